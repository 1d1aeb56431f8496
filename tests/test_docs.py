"""The manual's code runs, and its links and reference are whole."""

import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import eub_pm as eub
from tests.shared_data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)", re.MULTILINE)


def script(page):
    """One program for a page: its Python blocks, and the `$` lines of its console blocks."""
    steps = []
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            steps.append(code)
            continue
        for command in COMMAND.findall(code):
            shell = ["bash", "-eo", "pipefail", "-c", command]
            steps.append(f"import subprocess; subprocess.run({shell!r}, check=True)")
    return "\n".join(steps)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=lambda p: p.name)
def test_the_code_runs(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "-c", script(page)],
        cwd=tmp_path,
        env={**os.environ, "PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to #{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_shows_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text()
    shown = set(re.findall(r"^::: eub_pm\.(\w+)$", reference, re.MULTILINE))
    in_prose = {"DataError", "EubWarning", "__version__"}
    assert set(eub.__all__) - shown == in_prose
    assert [name for name in in_prose if f"`{name}`" not in reference] == []


def test_everything_public_has_a_docstring():
    public = {name: getattr(eub, name) for name in eub.__all__ if name != "__version__"}
    public |= {name: getattr(eub.plots, name) for name in eub.plots.__all__}
    for holder in (eub.Model, eub.Fit, eub.Posterior, eub.Stack, eub.Atlas):
        names = (name for name in dir(holder) if not name.startswith("_"))
        public |= {f"{holder.__name__}.{name}": getattr(holder, name) for name in names}
    assert [name for name, each in public.items() if each and not inspect.getdoc(each)] == []


def test_the_command_lines_page_is_current():
    tool = runpy.run_path(str(ROOT / "docs" / "tools" / "cli_page.py"))
    written = tool["PAGE"].read_text(encoding="utf-8")
    assert written == tool["text"](), "Run: python docs/tools/cli_page.py"
