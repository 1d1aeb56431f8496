"""What is done for speed gives the answers of the long way."""

import numpy as np
import pytest

import eub_pm as eub
from eub_pm.engines.ep import integration, weighing
from eub_pm.posterior.columns import Request, described
from tests.engines.ep.support import read, simulated_map


def in_sds(table, reference):
    columns = ["estimate", "lower", "upper"]
    return np.abs([(table[x] - reference[x]) / np.sqrt(reference["cmse"]) for x in columns])


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + spatial(id)", {}),
        ("y ~ s(x) + spatial(id) + ar1(east, row)", {"p": "~ x"}),
        ("y ~ s(x) + spatial(id)", {"censored": (1, 5)}),
    ],
)
def test_values_swept_together_give_what_each_gives_alone(formula, options):
    result = simulated_map("poisson", 6, formula, **options).fit().result
    engine, thetas = result.solver.get(), result.integrated().nodes.theta[:4]
    start = engine.settle(thetas[0], engine.first_sites(thetas[0]))
    sites = engine.refit(start, thetas)
    together = engine.sweep(thetas, sites)
    for k, theta in enumerate(thetas):
        alone = engine.sweep(theta, sites._replace(damping=thetas, mismatch=thetas).of_some(k))
        assert together.evidence[k] == pytest.approx(alone.evidence, rel=1e-10)
        assert together.gap[k] == pytest.approx(alone.gap, rel=1e-6, abs=1e-10)
        assert together.matched.mean[k] == pytest.approx(alone.matched.mean, rel=1e-10)


@pytest.mark.parametrize("family", ["poisson", "poisson_shape", "binomial"])
def test_a_small_change_of_nu_and_p_is_foreseen(family):
    result = simulated_map(family, 10, p=0.3).fit().result
    engine, theta = result.solver.get(), result.fitted.theta[0]
    state = engine.settle(theta, engine.first_sites(theta))
    nu, p = engine.local(theta + np.array([0, 0.5, -0.5]))
    rough, exact = (engine.rematch(state, nu, p, roughly) for roughly in (True, False))
    moved, missed = (np.abs(each.mean - exact.mean).max() for each in (state.matched, rough))
    assert 0 < missed < 0.1 * moved


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_the_short_cuts_of_a_table_move_no_row(family):
    result = simulated_map(family, 22).fit().result
    nodes = result.integrated().nodes
    assert nodes.short_cuts
    quick, careful = (
        described(result.at_nodes(nodes._replace(short_cuts=each)), Request())
        for each in (True, False)
    )
    errors = in_sds(quick, careful)
    assert 0 < np.median(errors) < 1e-3
    assert errors.max() < 0.02


def test_points_on_the_axes_agree_with_many_scattered_ones(monkeypatch):
    """Not so where effects are very rare, as docs/method.md says."""
    options = {"exposure": "expected", "neighbours": read("germany_oral_neighbours")}
    model = eub.Model("y ~ spatial(district)", read("germany_oral"), "poisson", **options)
    fit = model.fit()
    few = fit.estimates()
    assert len(fit.result.integrated().nodes.weight) <= 6
    monkeypatch.setattr(integration, "_SCATTERED_POINTS", {1000: 400})
    monkeypatch.setattr(weighing, "_WIDER_BY_ROUND", (1.35, 1.35))  # to reach the tails
    careful = model.fit()
    errors = in_sds(few, careful.estimates())
    assert careful.result.integrated().ess > 200
    assert np.sqrt(np.mean(errors**2)) < 0.04
    assert errors[0].max() < 0.15


def test_thinning_keeps_the_heavy_points_and_the_whole_weight():
    weight = np.array([0.02, 0.4, 0.05, 0.0, 0.3, 0.08, 0.1, 0.05])
    kept = weighing.thinned(weight, 4)
    assert kept[[1, 4]].tolist() == [0.4, 0.3]
    assert np.sort(kept) == pytest.approx([0, 0, 0, 0, 0.15, 0.15, 0.3, 0.4])
    assert (weighing.thinned(weight, 7) == weight).all()
