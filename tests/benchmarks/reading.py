"""Reading a clean file, against the first release, whose reader checked far less."""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.measure import Row, release, run, show
from tests.shared_data import ROOT, shared_path

FIRST_RELEASE = "54befca"
TIMING = """
import sys, timeit
from eub_pm import read_table
print(min(timeit.repeat(lambda: read_table(sys.argv[1]), number=1, repeat=4)))
"""


def read_with(package, path):
    return float(run(sys.executable, "-c", TIMING, path, cwd=package).stdout)


def reading():
    rng, rows = np.random.default_rng(1), 500_000
    large = {"area": [f"E{k:08}" for k in range(rows)], "y": rng.poisson(9, rows)}
    large |= {name: rng.normal(size=rows).round(4) for name in ("x1", "x2", "x3")}
    with tempfile.TemporaryDirectory() as folder:
        earlier, simulated = release(FIRST_RELEASE, folder), Path(folder, "500,000 rows.csv")
        pd.DataFrame(large).to_csv(simulated, index=False)
        for path in (shared_path("data/us_homicides.csv"), simulated):
            rounds = [[read_with(package, path) for package in (ROOT, earlier)] for _ in range(3)]
            now, then = map(statistics.median, zip(*rounds, strict=True))
            detail, unit = f"{show(now)} against {show(then)}", f"× the time at {FIRST_RELEASE}"
            yield Row(f"reading {path.stem}", now / then, unit, at_most=1.2, detail=detail)
