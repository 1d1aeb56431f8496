#!/usr/bin/env python3
"""Set up an environment inside the checkout, and run the tests in it. Needs only Python.

Arguments that are not listed here go to pytest, or name benchmarks.
"""

import argparse
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENTS = ROOT / ".venvs"
BIN = "Scripts" if os.name == "nt" else "bin"
LINTERS = (["ruff", "check"], ["ruff", "format", "--check"], ["lint-imports"], ["mypy"])
BESIDE_GROUP = {
    "test": ["--editable", ".[dask,maps,nutpie]"],
    "benchmark": ["--editable", "."],
    # The site reads the docstrings without importing them; ruff lays out its signatures.
    "docs": ["ruff"],
}


def call(*command, **options):
    done = subprocess.run([str(part) for part in command], cwd=ROOT, text=True, **options)
    if done.returncode:
        sys.exit(done.returncode)
    return done.stdout


def find_uv():
    folder = ENVIRONMENTS / "uv"
    if not any((folder / BIN).glob("uv*")):
        venv.create(folder, with_pip=True)
        call(folder / BIN / "python", "-m", "pip", "install", "--quiet", "uv")
    return folder / BIN / "uv"


def prepare(python, group):
    """Return the interpreter of an environment with one dependency group and what it needs."""
    uv = find_uv()
    found = call(uv, "python", "find", "--no-project", python, stdout=subprocess.PIPE).strip()
    script = "import sys; print('%d.%d' % sys.version_info[:2])"
    version = call(found, "-c", script, stdout=subprocess.PIPE).strip()
    folder = ENVIRONMENTS / f"{group}-{version}"
    if not folder.exists():
        call(uv, "venv", "--quiet", "--python", found, folder)
    print(f"Installing into {folder.relative_to(ROOT)}", file=sys.stderr)
    install = [uv, "pip", "install", "--quiet", "--compile-bytecode", "--python", folder]
    call(*install, *BESIDE_GROUP[group], "--group", group, "--constraints", "requirements.lock")
    # An editable install has no bytecode of its own, and Python may be told not to write any.
    call(folder / BIN / "python", "-m", "compileall", "-q", "eub_pm")
    return folder / BIN / "python"


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--python", default=sys.executable, help="an interpreter, or a version")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--slow", action="store_true", help="run the slow tests instead")
    instead.add_argument("--exhaustive", action="store_true", help="run those too long for CI")
    instead.add_argument("--lint", action="store_true", help="check style, layers and types")
    instead.add_argument("--benchmarks", action="store_true", help="measure speed and memory")
    instead.add_argument("--validation", action="store_true", help="tabulate the real data sets")
    instead.add_argument("--docs", action="store_true", help="build the manual into dist/site")
    options, rest = parser.parse_known_args()
    group = "benchmark" if options.benchmarks else "docs" if options.docs else "test"
    python = prepare(options.python, group)
    if options.docs:
        call(python, "-m", "mkdocs", "build", "--config-file", ".mkdocs.yml", *rest)
    elif options.lint:
        for tool, *arguments in LINTERS:
            call(python.with_name(tool), *arguments)
    elif options.benchmarks or options.validation:
        call(python, "-m", "tests.benchmarks" if options.benchmarks else "tests.validation", *rest)
    else:
        marks = "slow and not exhaustive" if options.slow else "not slow"
        marks = "exhaustive" if options.exhaustive else marks
        workers = ["-n", "auto", "--maxprocesses", "4", "--dist", "loadfile"]
        # The workers fill the cores, so BLAS threads would only wait for each other.
        env = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ}
        call(python, "-m", "pytest", "-q", *workers, "-m", marks, *rest, env=env)


if __name__ == "__main__":
    main()
