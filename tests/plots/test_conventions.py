"""What every plot promises, on boundaries too."""

import sys
import warnings

import matplotlib
import numpy as np
import pytest

import eub_pm as eub
from eub_pm import plots
from tests.plots.support import fit_to, fitted, legend_text, new_axes, simulate

OF_RESULTS = (plots.funnel, plots.profile_likelihood, plots.residual_qq)
OF_TABLES = (plots.prob_effect, plots.direct_to_shrunk, plots.ranked_intervals)


def awkward_fit(case):
    data = simulate("poisson", 20)
    counts = {
        "no effects": data["n"],
        "nu = 0": data["n"].where(data["n"] > 60, 0),
        "fractional": data["y"] * 0.37,
    }
    with warnings.catch_warnings(action="ignore", category=eub.EubWarning):
        return fit_to(data.assign(y=counts[case]), "poisson", "y ~ 1")


def assert_all_in_view(ax):
    marks = [each.get_offsets() for each in ax.collections if hasattr(each, "get_sizes")]
    marks = [each for each in marks if np.any(each)]  # a band has one offset, of zero
    marks += [line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"]
    for values, view in zip(np.concatenate(marks).T, (ax.get_xlim(), ax.get_ylim()), strict=True):
        assert min(view) - 1e-9 <= values.min() <= values.max() <= max(view) + 1e-9


@pytest.mark.parametrize("case", ["no effects", "nu = 0", "fractional"])
def test_awkward_fits_draw_in_view_without_pyplot_or_style(case, monkeypatch):
    fit = awkward_fit(case)
    assert case in (fit.boundary, "fractional")
    table, style = fit.estimates(cmse="naive"), dict(dict.items(matplotlib.rcParams))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delattr(matplotlib, "pyplot", raising=False)
    for functions, given in ((OF_RESULTS, fit), (OF_TABLES, table)):
        for plot in functions:
            ax = new_axes()
            assert plot(given, ax=ax) is ax
            ax.figure.draw_without_rendering()
            assert_all_in_view(ax)
    assert dict(dict.items(matplotlib.rcParams)) == style


def test_profile_says_when_there_are_no_effects():
    ax = plots.profile_likelihood(awkward_fit("no effects"), ax=new_axes())
    assert legend_text(ax)[1:] == ["Maximum: no area effects (ν infinite)"]


def test_a_posterior_is_drawn_at_its_central_parameters():
    rows = fitted("normal")[0]
    model = eub.Model("y ~ 1", rows, variance=1 / rows["n"])
    posterior = model.integrate(random_seed=1, progressbar=False)
    ax = plots.profile_likelihood(posterior, ax=new_axes())
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[posterior.nu, posterior.p]])
    centre = plots.funnel(posterior, ax=new_axes()).lines[0].get_ydata()[0]
    assert centre == pytest.approx(posterior.beta.iloc[0], abs=0.01)
    assert np.isfinite(plots.quantile_residuals(posterior)).all()


def test_without_axes_a_new_figure_is_made_and_not_shown(monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", lambda *_, **__: pytest.fail("show was called"))
    current = pyplot.subplots()[1]
    ax = plots.ranked_intervals(fitted("poisson")[2].estimates(cmse="naive"))
    assert ax.figure is not current.figure
    assert len(ax.get_yticklabels()) == 60
    for each in (ax, current):
        pyplot.close(each.figure)
