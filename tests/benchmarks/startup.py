"""Whole commands, against the imports that they cannot avoid."""

import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.benchmarks.measure import Row, cpu_seconds_of_children, in_turns, release, run, show
from tests.shared_data import ROOT, shared_path

EUB_PM = str(Path(sys.executable).with_name("eub-pm"))
BEFORE_TUNING = "d9b5a45"
IMPORTING = """
import atexit, contextlib, gc, importlib
gc.set_threshold(1_000_000)  # as the command does
atexit.register(gc.freeze)
for name in {names}:
    with contextlib.suppress(Exception):  # the list has the imports that failed, too
        importlib.import_module(name)
"""


def fit_spain(trials="n", file=None):
    file = file or shared_path("data/spain_poverty.csv")
    options = ["--formula", "y ~ female + employed", "--family", "binomial", "--trials", trials]
    return [EUB_PM, "fit", str(file), *options, "--area", "province", "--seed", "1"]


def against_import(work, command, module, target):
    took, base = in_turns(command, partial(run, sys.executable, "-c", f"import {module}"), 7)
    detail = f"{show(took)} against {show(base)}"
    return Row(work, took / base, f"× `import {module}`", at_most=target, detail=detail)


def fit_with_cache(folder):
    run(*fit_spain(), PYTENSOR_FLAGS=f"base_compiledir={folder}")


def commands():
    for work, command, code in (
        ("`eub-pm --help`", [EUB_PM, "--help"], 0),
        ("an error in the file", fit_spain(file="absent.csv"), 2),
        ("an error in a column name", fit_spain(trials="size"), 2),
    ):
        imports = run(*command, expect=code, PYTHONPROFILEIMPORTTIME="1").stderr
        loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
        assert "typer" in loaded
        assert not {"pymc", "pytensor"} & loaded, f"{work} imports PyMC"
        yield against_import(work, partial(run, *command, expect=code), "pandas", 2)

    # A cache of its own, since PyTensor reads the whole of a cache, whatever else has filled it.
    with tempfile.TemporaryDirectory() as folder:
        warm = partial(fit_with_cache, Path(folder, "warm"))
        yield against_import("`eub-pm fit` on Spain, cache warm", warm, "pymc", 2)

        def cold():
            fit_with_cache(tempfile.mkdtemp(dir=folder))

        yield against_import("the same, cache empty", cold, "pymc", 6)


def readme_arguments(folder, report=True):
    example = ROOT / "eub_pm" / "example"
    return [
        *("fit", example / "map.csv", "--formula", "deaths ~ deprivation + spatial(district)"),
        *("--family", "poisson", "--exposure", "expected", "--area", "district"),
        *("--neighbours", example / "boundaries.geojson", "-o", Path(folder, "estimates.csv")),
        *(("--report", Path(folder, "report.html")) if report else ()),
    ]


def with_caches_in(folder, *arguments, cwd=ROOT, **environment):
    """Run Python on the package that lies in `cwd`."""
    caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": str(folder)}
    return run(sys.executable, *arguments, cwd=cwd, **caches, **environment)


def readme(folder, report=True, **options):
    return with_caches_in(folder, "-m", "eub_pm.cli", *readme_arguments(folder, report), **options)


def in_cpu_seconds(*jobs, repeats):
    rounds = [[cpu_seconds_of_children(job) for job in jobs] for _ in range(repeats)]
    return map(statistics.median, zip(*rounds, strict=True))


def imports_alone(folder, report):
    """Return a job that imports what the README's command does, and nothing more."""
    lines = readme(folder, report, PYTHONPROFILEIMPORTTIME="1").stderr.splitlines()
    names = [line.split("|")[-1].strip() for line in lines if line.startswith("import time")][1:]
    script = Path(folder, f"imports_{report}.py")
    script.write_text(IMPORTING.format(names=names))
    return partial(with_caches_in, folder, script, PYTHONPATH=str(ROOT))


def readme_command():
    with tempfile.TemporaryDirectory() as folder:
        earlier = release(BEFORE_TUNING, folder)

        def first_run(package):
            readme(tempfile.mkdtemp(dir=folder), cwd=package)

        now, then = in_cpu_seconds(partial(first_run, ROOT), partial(first_run, earlier), repeats=3)
        work, detail = "the README's command, the first time", f"{show(now)} against {show(then)}"
        yield Row(work, now / then, f"× that at {BEFORE_TUNING}", at_most=2 / 3, detail=detail)
        for report, work in ((True, "the same, warm"), (False, "the same, with no report")):
            jobs = partial(readme, folder, report), imports_alone(folder, report)
            took, base = in_cpu_seconds(*jobs, repeats=5)
            yield Row(
                work, took / base, "× its imports", detail=f"{show(took)} against {show(base)}"
            )
