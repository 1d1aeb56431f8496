"""The unit-level model: beside samplics, and on a census of ten million.

The peer may live in an environment of its own, whose interpreter is named by EUB_PM_PEER_PYTHON.
Times are of the processor.
"""

import json
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.measure import Row, in_new_process, run, show

LINE = 14.0
FORMULA = "y ~ x1 + x2 + x3 + kind"


def people(rows, areas, rng, effects):
    area = rng.integers(areas, size=rows)
    x, kind = rng.normal(size=(rows, 3)), rng.integers(4, size=rows)
    z = 3 + x @ [0.3, -0.2, 0.1] + 0.1 * kind + effects[area] + rng.normal(0, 0.5, rows)
    columns = {f"x{k + 1}": x[:, k] for k in range(3)}
    kinds = np.array(["owner", "renter", "social", "other"])[kind]
    return pd.DataFrame({"area": area, **columns, "kind": kinds, "y": np.exp(z)})


def unit_peer(rows=50_000, areas=50, repeats=3):
    """Poverty rates with their MSE, at emdi's defaults: 50 simulations in each of 50 refits."""
    import eub_pm as eub

    work = f"poverty rates and their errors against samplics, a census of {rows:,}"
    rng = np.random.default_rng(0)
    census = people(rows, areas, rng, rng.normal(0, 0.2, areas)).sort_values("area")
    census = census.reset_index(drop=True).reset_index(names="unit")
    sample = census.groupby("area").head(20)

    def ours():
        started = time.process_time()
        options = {"unit_id": "unit", "transform": "log", "p": 1}
        fit = eub.UnitModel(FORMULA, sample, census.drop(columns="y"), "area", **options).fit(1)
        return fit.indicator("share", LINE).estimates(), time.process_time() - started

    table, _ = ours()
    fast = [ours()[1] for _ in range(repeats)]
    design = pd.get_dummies(census[["x1", "x2", "x3", "kind"]], drop_first=True).to_numpy(float)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "census.npz")
        sampled = census.index.isin(sample.index)
        np.savez(path, x=design, y=census["y"], area=census["area"], sampled=sampled, line=LINE)
        python = os.environ.get("EUB_PM_PEER_PYTHON", sys.executable)
        script = Path(__file__).with_name("units_peer.py")
        try:
            runs = [json.loads(run(python, "-P", script, path).stdout) for _ in range(repeats)]
        except RuntimeError as error:
            yield Row(work, None, detail=str(error).strip().splitlines()[-1])
            return
    slow = [each["seconds"] for each in runs]
    gap = np.abs(np.mean([each["estimate"] for each in runs], axis=0) - table["estimate"]).max()
    detail = (
        f"{show(min(fast))} to {show(max(fast))} against {show(min(slow))} to {show(max(slow))} in "
        f"{repeats} runs; the rates differ by up to {gap:.3f}"
    )
    yield Row(work, statistics.median(slow) / statistics.median(fast), "× faster", 20, None, detail)


def estimate_census(folder, figures):
    import eub_pm as eub

    sample, seconds = pd.read_parquet(Path(folder, "sample.parquet")), {}

    def timed(name, work):
        started = time.process_time()
        found = work()
        seconds[name] = time.process_time() - started
        return found

    eub.UnitModel(FORMULA, sample, sample, "area", p=1).fit(1, draws=50)  # imports and compiles
    path = Path(folder, "census.parquet")
    model = timed("checking", lambda: eub.UnitModel(FORMULA, sample, path, "area"))
    fit = timed("auto", lambda: model.auto(random_seed=1))
    for name in figures:
        timed(name, lambda name=name: fit.indicator(name, LINE if name == "share" else None))
    return seconds


def large_census(areas=500):
    """The rows come in no order, so every block has every area."""
    import pyarrow
    from pyarrow import parquet

    for millions, figures in ((2, ["share"]), (10, ["share", "median"])):
        rng = np.random.default_rng(0)
        effects = rng.normal(0, 0.2, areas)
        with tempfile.TemporaryDirectory() as folder:
            sample = people(20 * areas, areas, rng, effects)
            sample.to_parquet(Path(folder, "sample.parquet"))
            schema = pyarrow.Schema.from_pandas(sample.drop(columns="y"))
            with parquet.ParquetWriter(Path(folder, "census.parquet"), schema) as writer:
                for _ in range(millions):
                    block = people(10**6, areas, rng, effects)
                    writer.write_table(pyarrow.Table.from_pandas(block, schema))
            seconds, peak = in_new_process(estimate_census, folder, figures)
        detail = ", ".join(f"{name} {show(value)}" for name, value in seconds.items())
        work = f"a census of {millions} million rows in {areas} areas, from Parquet"
        yield Row(work, peak / 1e9, " GB", None, 2, detail)
