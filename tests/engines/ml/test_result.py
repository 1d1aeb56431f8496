"""What a fit shows, and how it behaves as an object."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_hess

from tests import oracle
from tests.cases import model_of, synthetic


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_standard_errors_invert_the_information(family):
    data = synthetic(family, 200)
    z, n, x = (data[name].to_numpy() for name in ("y", "n", "x"))
    fit = model_of(family, data).fit()
    hessian = approx_hess(
        np.array([*fit.beta, fit.nu, fit.p]),
        lambda at: oracle.log_density(family, z, n, at[0] + at[1] * x, *at[2:]).sum(),
    )
    errors = fit.summary()["std_error"]
    expected = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    assert errors[["Intercept", "x", "nu", "p"]].tolist() == pytest.approx(expected, rel=1e-3)
    assert ("A" in errors) == (family == "normal")
    if family == "normal":
        assert errors["A"] == pytest.approx(expected[2] / fit.nu**2, rel=1e-3)


def test_the_summary_reads_in_a_terminal_and_a_notebook():
    data = synthetic("poisson").rename(columns={"x": "<b>x"})
    fit = model_of("poisson", data, "y ~ `<b>x`").fit()
    for shown in (repr(fit), fit._repr_html_()):
        assert "Poisson-gamma model, uncertain prior" in shown
        assert f"log-likelihood {fit.loglik:.3f}   AIC {fit.aic:.3f}   BIC {fit.bic:.3f}" in shown
    assert "<b>" not in fit._repr_html_()


def test_a_fit_cannot_be_changed_and_survives_pickling():
    fit = model_of("binomial", synthetic("binomial"), "y ~ center(x)").fit()
    table = fit.estimates(bootstrap=20, random_seed=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.loglik = 0
    beta, scratch = fit.beta, fit.estimates("naive")
    beta[:], scratch.loc[:, "direct"] = 0, 0
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.estimates(bootstrap=20, random_seed=1), table)
    new = {"x": [0.5]}
    pd.testing.assert_frame_equal(copy.predict(new, cmse="naive"), fit.predict(new, cmse="naive"))


def test_the_library_prints_nothing(capsys):
    model_of("poisson", synthetic("poisson")).fit().estimates(random_seed=1)
    assert capsys.readouterr().out == ""
