"""Write docs/cli.md from the commands' own help."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from eub_pm.cli import app

PAGE = Path(__file__).resolve().parents[1] / "cli.md"
OPENING = """\
<!-- Written by docs/tools/cli_page.py. Edit that, or the options' help. -->
# Command line

This is what `eub-pm COMMAND --help` shows. `python -m eub_pm.cli` is the same program.

The table goes to `--output`, or to standard output: aligned on a terminal, and as CSV in a pipe.
The findings, summary, progress and warnings go to standard error. An option that would have no
effect is refused, and so is one that takes one value and is given two. `area-table` also answers to
`aggregate`. `--scheduler` needs the `dask` extra, and eub_pm on every worker; NUTS always runs
locally.

| Exit code | Meaning |
|---|---|
| 0 | Done, perhaps with warnings or failed checks. `--json` lists the warnings for scripts. |
| 1 | With `--by`, some subsets failed and the others were written |
| 2 | Bad input or options; [one message](getting-data-in.md#refusals) names the cause |
| 130 | Interrupted |
"""


def _is_option(parameter: Any) -> bool:
    return parameter.opts[0].startswith("-")


def _row(parameter: Any) -> str:
    spelt = ", ".join(parameter.opts) if _is_option(parameter) else ""
    value = parameter.metavar or ("" if spelt else parameter.name.upper())
    meaning = parameter.help.replace("<", "&lt;")
    if parameter.required:
        meaning += " Required."
    elif parameter.default not in (None, ()) and parameter.default is not False:
        meaning += f" Default: `{parameter.default}`."
    cells = (f"`{' '.join(filter(None, (spelt, value)))}`", meaning)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _sections() -> Iterator[str]:
    """Describe each option once, under the first command that has it."""
    first_under: dict[str, str] = {}
    for name, command in typer.main.get_command(app).commands.items():
        if command.hidden:
            continue
        rows: list[str] = []
        shared: dict[str, list[str]] = {}
        for parameter in sorted(command.params, key=_is_option):
            row = _row(parameter)
            if _is_option(parameter) and first_under.setdefault(row, name) != name:
                shared.setdefault(first_under[row], []).append(f"`{parameter.opts[0]}`")
            else:
                rows.append(row)
        yield f"## {name}"
        yield command.help.strip()
        yield "\n".join(["| Argument | Meaning |", "|---|---|", *rows])
        for other, flags in shared.items():
            yield f"As for [{other}](#{other}): {', '.join(flags)}."


def text() -> str:
    """Return the page."""
    return "\n\n".join([OPENING.strip(), *_sections()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
