"""NUTS on the whole model, against the two stages of `fit`."""

import numpy as np
import pytest
from scipy import stats

import eub_pm as eub
from eub_pm._util import pymc_versions
from tests.engines.units.support import declare, population, surveyed


@pytest.fixture(scope="module")
def tables():
    census = population([50] * 30, area_sd=0.6, share_with_effect=0.3)
    return surveyed(census[census["area"] != "A07"], 6), census


def test_the_pymc_model_has_the_records_likelihood(tables):
    sample, model = tables[0], declare(*tables, "z ~ x")
    graph = model.pymc_model
    outputs = [graph.datalogp, *graph.replace_rvs_by_values([graph["expected_level"], graph["A"]])]
    evaluate = graph.compile_fn(
        outputs, inputs=graph.value_vars, mode=pymc_versions.interpreter(), on_unused_input="ignore"
    )

    def gap(slope, unit_sd):
        point = graph.initial_point() | {
            "slopes_std": np.array([slope]),
            "unit_sd_std_log__": np.log(unit_sd),
        }
        found, level, slab = evaluate(point)
        z, x = (sample[name] - sample[name].mean() for name in "zx")
        scale, total = z.std(ddof=0), 0.0
        for _, residual in (z - level[0] - slope * scale * x / x.std(ddof=0)).groupby(
            sample["area"]
        ):
            spike = (unit_sd * scale) ** 2 * np.eye(len(residual))
            densities = [stats.multivariate_normal(cov=spike + a).pdf(residual) for a in (0, slab)]
            total += np.log(np.mean(densities))  # the first point has p = 1/2
        return found - total

    assert gap(0.2, 0.5) == pytest.approx(gap(0.7, 0.9), abs=1e-8)

    with graph:
        pymc_versions.load("pymc").Potential("edit", -graph["unit_sd"])
    with pytest.raises(eub.DataError, match="has been edited"):
        model.fit()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(The effective sample size|R-hat|NUTS had)")
def test_nuts_agrees_with_fit(tables):
    model = declare(*tables, unit_id="unit", transform="log")
    sampled = model.sample(750, 400, 2, random_seed=1, cores=1, progressbar=False)
    quick = model.fit(1, draws=2000)
    for ours, nuts in zip(
        *((fit.estimates(), fit.indicator("share", 16).estimates()) for fit in (quick, sampled)),
        strict=True,
    ):
        assert ((ours["estimate"] - nuts["estimate"]).abs() < 0.25 * nuts["cmse"] ** 0.5).all()
        assert (ours["cmse"] / nuts["cmse"]).mean() == pytest.approx(1, abs=0.12)
    errors = sampled.summary().loc[quick.beta.index, "std_error"]
    assert ((quick.beta - sampled.beta).abs() < 0.4 * errors).all()
    assert sampled.p == pytest.approx(quick.p, abs=0.06)
    assert list(pymc_versions.group(sampled.idata, "posterior")["term"]) == list(quick.beta.index)
