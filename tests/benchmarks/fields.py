"""Maps and panels: against a rough prototype, NUTS and mgcv, and as they grow."""

import importlib.util
import logging
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import eub_pm as eub
from tests.benchmarks.measure import Row, in_new_process, in_turns, run, seconds, show, warm_seconds
from tests.benchmarks.peers import NOT_INSTALLED
from tests.engines.ep.support import lattice, read
from tests.shared_data import shared_path

MAPS = {"germany_oral": ("district", "expected", 0), "us_homicides": ("fips", "exposure", 500)}
"""The columns of ids and sizes, and the rank of mgcv's smooth (0 for all of it)."""


class Mapped:
    def __init__(self, name):
        logging.getLogger("eub_pm").setLevel("WARNING")
        self.area, self.size, self.rank = MAPS[name]
        data, self.pairs = read(name), read(f"{name}_neighbours")
        self.data = data[data["year"] == 1990] if "year" in data else data
        self.y, self.n = (self.data[column].to_numpy(float) for column in ("y", self.size))
        ids = pd.Index(self.data[self.area])
        self.i, self.j = (ids.get_indexer(self.pairs[end]) for end in ("area", "neighbour"))

    def fit(self):
        options = {"exposure": self.size, "area": self.area, "neighbours": self.pairs}
        return eub.Model(f"y ~ spatial({self.area})", self.data, "poisson", **options).fit()

    def table(self):
        return self.fit().estimates()

    def against(self, peer, name, theirs, estimates):
        """Compare the times, if the peer's estimates are near ours."""
        work, table = f"map, fit and table against {peer}, {name}", self.table()
        gap = np.median(np.abs(estimates - table["estimate"]) / np.sqrt(table["cmse"]))
        if gap > 0.5:
            return Row(work, None, detail=f"the estimates differ by a median {gap:.2f} SD")
        ours = warm_seconds(self.table)
        return Row(
            work, theirs / ours, "× faster", 10, None, f"{show(ours)} against {show(theirs)}"
        )


def prototype():
    path = shared_path("reference/field_prototype.py")
    with tempfile.TemporaryDirectory() as folder:
        # Numba keeps its cache beside the source, which is read-only where it lies.
        sys.path.insert(0, str(Path(shutil.copy(path, folder)).parent))
        rough, case = importlib.import_module(path.stem), Mapped("us_homicides")

        def theirs():
            links = sparse.coo_matrix((np.ones(len(case.i)), (case.i, case.j)), (len(case.y),) * 2)
            terms = [rough.intrinsic(links + links.T)]
            rough.fit("poisson", case.y, case.n, np.ones((len(case.y), 1)), terms, tol=1e-2)

        for work, ours, target in (("`fit()`", case.fit, 0.7), ("fit and table", case.table, 3)):
            took, base = in_turns(ours, theirs, 5)
            detail = f"{show(took)} against {show(base)}"
            unit = "× a plain EP fit in NumPy"
            yield Row(f"map, {work}, us_homicides", took / base, unit, None, target, detail)


def _bym2(case):
    import pymc as pm
    import pytensor.tensor as pt

    m = len(case.y)
    links = sparse.coo_matrix((np.ones(len(case.i)), (case.i, case.j)), (m, m)).toarray()
    links += links.T
    variances = np.diag(np.linalg.inv(np.diag(links.sum(axis=1)) - links + 1 / m)) - 1 / m
    with pm.Model() as model:
        field = pm.ZeroSumNormal("field", 100, shape=m)
        pm.Potential("smooth", -0.5 * pt.sum((field[case.i] - field[case.j]) ** 2))
        sigma, share = pm.Exponential("sigma", np.log(100)), pm.Beta("share", 0.5, 0.5)
        effect = pt.sqrt(share / np.exp(np.log(variances).mean())) * field
        effect += pt.sqrt(1 - share) * pm.Normal("own", shape=m)
        level = pm.Normal("level", np.log(case.y.sum() / case.n.sum()), 2)
        rate = pm.Deterministic("rate", pt.exp(level + sigma * effect))
        pm.Poisson("y", case.n * rate, observed=case.y)
    return model


def bym2():
    for name in MAPS:
        if not importlib.util.find_spec("nutpie"):
            yield Row(f"BYM2 by nutpie, {name}", None, detail="nutpie is not installed")
            continue
        import nutpie

        case, drawn = Mapped(name), []
        compiled = nutpie.compile_pymc_model(_bym2(case), var_names=["rate"])
        options = {"draws": 2000, "chains": 4, "cores": 1, "seed": 1, "progress_bar": False}
        took = seconds(lambda: drawn.append(nutpie.sample(compiled, **options)))  # noqa: B023
        rates = drawn[0].posterior["rate"].mean(("chain", "draw")).to_numpy()
        yield case.against("BYM2 by nutpie", name, took, rates)


def mgcv():
    for name in MAPS:
        case, done = Mapped(name), None
        if shutil.which("Rscript"):
            with tempfile.TemporaryDirectory() as folder:
                data, pairs = Path(folder, "data.csv"), Path(folder, "pairs.csv")
                pd.DataFrame({"y": case.y, "n": case.n}).to_csv(data)
                pd.DataFrame({"i": case.i + 1, "j": case.j + 1}).to_csv(pairs)
                command = ["Rscript", Path(__file__).with_suffix(".R"), data, pairs, str(case.rank)]
                done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if done is None or done.returncode == NOT_INSTALLED:
            yield Row(f"mgcv, {name}", None, detail="R with mgcv is not installed")
            continue
        done.check_returncode()
        took, *rates = map(float, done.stdout.split())
        yield case.against("mgcv", name, took, np.array(rates))


def fit_lattice(side):
    def work(side):
        rng, (row, column) = np.random.default_rng(1), np.divmod(np.arange(side**2), side)
        rate = np.exp(0.3 * np.sin(row / 9) + 0.3 * np.cos(column / 13))
        rate *= np.where(rng.random(side**2) < 0.2, rng.gamma(8, 1 / 8, side**2), 1)
        data = pd.DataFrame({"id": range(side**2), "y": rng.poisson(10 * rate), "n": 10.0})
        options = {"exposure": "n", "area": "id", "neighbours": lattice(side, side)}
        fit = eub.Model("y ~ spatial(id)", data, "poisson", **options).fit()
        assert fit.converged
        return fit.estimates()

    work(20)
    return seconds(partial(work, side))


def fit_panel():
    data, pairs = read("spain_lung_panel"), read("spain_colorectal_neighbours")
    formula = "y ~ spatial(municipality) + trend(year) + ar1(year, municipality)"
    options = {"exposure": "expected", "area": "municipality", "time": "year", "neighbours": pairs}

    def work():
        with warnings.catch_warnings(action="ignore", category=eub.EubWarning):  # one island
            fit = eub.Model(formula, data, "poisson", **options).fit()
        assert fit.converged
        return fit.estimates()

    Mapped("germany_oral").table()
    return seconds(work)


def large_maps():
    (small, _), (large, peak) = (in_new_process(fit_lattice, side) for side in (95, 300))
    work, detail = "map, fit and table, a lattice of 90,000", f"{show(large)} against {show(small)}"
    yield Row(work, large / small, "× the time of 9,025", at_most=25, detail=detail)
    yield Row("its peak memory", peak / 1e9, " GB", at_most=1.5)
    took, peak = in_new_process(fit_panel)
    work = "spain_lung_panel, 79,070 rows, three terms: peak memory"
    yield Row(work, peak / 1e9, " GB", at_most=4, detail=f"fit and table take {show(took)}")


def second_process():
    code = "from tests.benchmarks.fields import *; case = Mapped('germany_oral'); "
    code += "logging.getLogger('eub_pm').setLevel('INFO'); case.table(); "
    *_, done = (run(sys.executable, "-c", code) for _ in range(2))
    compiled = done.stderr.count("Compiling")
    yield Row("a map in a second process", compiled, " functions compiled", at_most=0)
