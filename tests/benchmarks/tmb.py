"""Maps against TMB's Laplace approximation of the BYM model, on one core."""

import logging
import shutil
import statistics
import subprocess
import tempfile
import time
import warnings
from typing import NamedTuple

import eub_pm as eub
from tests.benchmarks.measure import Row, run, show
from tests.engines.ep.support import read
from tests.shared_data import shared_path

ROUNDS = 5
TRIES = 3
"""As in the peer's script, a time is the least of so many."""


class Map(NamedTuple):
    area: str
    exposure: str
    covariates: str
    target: float


MAPS = {
    "scotland_lip": Map("district", "expected", "aff", 0.33),
    "germany_oral": Map("district", "expected", "1", 1.5),
    "us_homicides": Map("fips", "exposure", "deprivation + pop_structure + divorce", 5),
    "spain_colorectal": Map("municipality", "expected", "1", 4),
}


def ours(name):
    """Return the number of areas, and the CPU seconds to declare, fit and make the table."""
    case, data, pairs = MAPS[name], read(name), read(f"{name}_neighbours")
    data = data[data["year"] == 1990] if "year" in data else data
    formula = f"y ~ {case.covariates} + spatial({case.area})"
    options = {"exposure": case.exposure, "area": case.area, "neighbours": pairs}
    times = []
    for _ in range(1 + TRIES):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=eub.EubWarning):  # islands
            fit = eub.Model(formula, data, "poisson", **options).fit()
            fit.estimates()
        times.append(time.process_time() - start)
        assert fit.converged
    return len(data), min(times[1:])


def theirs(folder):
    """Return the CPU seconds of each map, by name."""
    lines = run("Rscript", "bym.R", shared_path("data"), cwd=folder).stdout.splitlines()
    found = (line.split() for line in lines)
    return {words[0]: float(words[2]) for words in found if words and words[0] in MAPS}


def tmb():
    logging.getLogger("eub_pm").setLevel("WARNING")
    has_tmb = ["Rscript", "-e", "library(TMB)"]
    if not shutil.which("Rscript") or subprocess.run(has_tmb, capture_output=True).returncode:
        yield Row("TMB", None, detail="R with TMB is not installed")
        return
    with tempfile.TemporaryDirectory() as folder:
        # The script compiles its model beside itself.
        for name in ("bym.R", "bym.cpp"):
            shutil.copy(shared_path(f"reference/tmb/{name}"), folder)
        rounds = [(theirs(folder), {name: ours(name) for name in MAPS}) for _ in range(ROUNDS)]
    for name, case in MAPS.items():
        peer = [each[name] for each, _ in rounds]
        areas, own = zip(*(each[name] for _, each in rounds), strict=True)
        ratios = [slow / fast for slow, fast in zip(peer, own, strict=True)]
        detail = f"{show(statistics.median(own))} against {show(statistics.median(peer))}; "
        detail += f"the rounds gave {min(ratios):.3g} to {max(ratios):.3g}"
        work = f"map, fit and table against TMB, {areas[0]:,} areas"
        yield Row(work, statistics.median(ratios), "× its speed", case.target, None, detail)
