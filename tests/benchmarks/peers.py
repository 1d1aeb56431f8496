"""Classical fits against other packages, each of which must reach the same answer."""

import importlib.util
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np

import eub_pm as eub
from tests import oracle
from tests.benchmarks.measure import Row, in_turns, show, warm_seconds
from tests.shared_data import dataset, shared_path

TOKYO = "professional + own_home + aged_65_plus + unemployment"
COUNTS = {"scotland_lip": "aff", "tokyo_mortality": TOKYO, "germany_oral": "1"}
NOT_INSTALLED = 3
SAME_LOGLIK = 1e-3


def classical(name, terms, family, size):
    options = {oracle.SIZE_OPTION[family]: size}
    return eub.Model(f"y ~ {terms}", dataset(name), family, p=1, **options)


def against(peer, name, model, loglik, theirs, target):
    """Compare with a peer, given as its fit to call or as the seconds that it took."""
    work = f"classical `fit()` against {peer}, {name}"
    if abs(loglik - model.fit().loglik) > SAME_LOGLIK:
        return Row(work, None, detail=f"log-likelihoods {loglik} and {model.fit().loglik} differ")
    if callable(theirs):
        ours, theirs = in_turns(model.fit, theirs, 101)
    else:
        ours = warm_seconds(model.fit, 51)
    return Row(
        work, theirs / ours, "× faster", target, None, f"{show(ours)} against {show(theirs)}"
    )


def against_r(peer, name, model, formula, family="", target=None):
    if shutil.which("Rscript"):
        script, data = Path(__file__).with_suffix(".R"), shared_path(f"data/{name}.csv")
        command = ["Rscript", script, peer, data, formula, family]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if done.returncode != NOT_INSTALLED:
            done.check_returncode()
            return against(peer, name, model, *map(float, done.stdout.split()), target)
    return Row(f"{peer}, {name}", None, detail=f"R with {peer} is not installed")


def r():
    spain = classical("spain_poverty", "female + employed", "binomial", "n")
    formula = "cbind(y, n - y) ~ female + employed"
    yield against_r("glmmTMB", "spain_poverty", spain, formula, "betabinomial", 30)
    for name, terms in COUNTS.items():
        model = classical(name, terms, "poisson_shape", "expected")
        formula = f"y ~ {terms} + offset(log(expected))"
        yield against_r("glmmTMB", name, model, formula, "nbinom2", 30)
        yield against_r("MASS", name, model, formula)
    terms = "irs_child_poverty + irs_nonfiler"
    states = classical("saipe_states_1999", terms, "normal", "var")
    yield against_r("metafor", "saipe_states_1999", states, f"y ~ {terms}")


def statsmodels():
    if not importlib.util.find_spec("statsmodels"):
        yield Row("statsmodels", None, detail="it is not installed")
        return
    from statsmodels.discrete.discrete_model import NegativeBinomial

    for name, terms in COUNTS.items():
        data = dataset(name)
        peer = NegativeBinomial.from_formula(f"y ~ {terms}", data, exposure=data["expected"])

        def fit(peer=peer):
            return peer.fit(disp=False, maxiter=200)

        model = classical(name, terms, "poisson_shape", "expected")
        with warnings.catch_warnings(action="ignore"):
            yield against("statsmodels", name, model, fit().llf, fit, 1)


def samplics():
    work = "classical fit and `bootstrap=0` table against samplics, us_county_poverty"
    if not importlib.util.find_spec("samplics"):
        yield Row(work, None, detail="samplics is not installed")
        return
    with warnings.catch_warnings(action="ignore"):
        from samplics.sae import EblupAreaModel
        from samplics.utils.types import FitMethod

    data = dataset("us_county_poverty")
    x, areas = data[["food_stamp_rate"]].to_numpy(), np.arange(len(data))

    # samplics 0.6 stops after two scoring steps, short of the maximum, so each of its runs starts
    # where the last one ended. That only helps its time.
    starts = [0.001]

    @np.errstate(divide="ignore")
    def peer():
        model = EblupAreaModel(method=FitMethod.ml)
        model.fit(data["y"].to_numpy(), x, areas, np.sqrt(data["var"].to_numpy()), starts[-1])
        model.predict(x, areas)
        starts.append(np.asarray(model.re_std).item())
        return np.array([model.area_est[area] for area in areas])

    def ours():
        model = eub.Model("y ~ food_stamp_rate", data, variance="var", p=1)
        with warnings.catch_warnings(action="ignore", category=eub.EubWarning):  # a limit below 0
            return model.fit().estimates(bootstrap=0)["estimate"].to_numpy()

    fast, slow = warm_seconds(ours, 15), warm_seconds(peer, 3)
    gap = np.abs(peer() - ours()).max()
    if gap > 1e-5:
        yield Row(work, None, detail=f"the estimates differ by up to {gap:.2g}")
        return
    yield Row(work, slow / fast, "× faster", 50, None, f"{show(fast)} against {show(slow)}")
