"""Tabulating fits, and the advice drawn from them."""

import re

import pytest

import eub_pm as eub
from eub_pm.assess.advice import advice, nested_fits
from tests.cases import model_of, real_model, synthetic


def test_the_papers_predictive_criteria_on_spain():
    fits = {"uncertain": None, "classical": 1}
    fits = {name: real_model("spain_poverty", p=p).fit() for name, p in fits.items()}
    table = eub.compare(fits, bootstrap=50, random_seed=1)
    criteria = (1000 * table[["pc_0.7", "pc_0.8", "pc_0.9"]]).round(3)
    assert criteria.to_numpy().tolist() == [[5.547, 5.419, 5.338], [5.610, 5.419, 5.185]]
    assert table["parameters"].tolist() == [5, 4]
    assert table["aic"].round(2).tolist() == [459.63, 457.74]
    mean = fits["classical"].estimates(bootstrap=50, random_seed=1)["cmse"].mean()
    assert table.loc["classical", "mean_cmse"] == mean


def test_other_formulas_and_row_orders_compare_but_other_data_do_not():
    data = synthetic("poisson")
    fit, shuffled = model_of("poisson", data).fit(), model_of("poisson", data[::-1], "y ~ 1").fit()
    assert list(eub.compare({"b": fit, "a": shuffled}, cmse="naive").index) == ["b", "a"]
    for other in (data[1:], data.assign(y=data["y"] + (data.index == 5)), data.assign(size=9)):
        with pytest.raises(eub.DataError, match="'a' and 'b' were fitted to different data"):
            eub.compare({"a": fit, "b": model_of("poisson", other).fit()})


def test_equal_sizes_leave_the_criterion_empty_with_a_note():
    fit = model_of("binomial", synthetic("binomial").assign(size=60)).fit()
    table = eub.compare({"only": fit}, 0.5, cmse="naive")
    assert table["pc_0.5"].isna().all()
    assert "no area is above that quantile" in repr(table)


def test_reml_fits_are_refused():
    with pytest.raises(eub.DataError, match="maximum likelihood"):
        eub.compare({"reml": real_model("milk", p=1).fit(reml=True)})


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("tokyo_mortality", r"Use the uncertain prior: about 15% .* 15\.3 lower"),
        ("spain_poverty", r"Classical empirical Bayes \(p = 1\) is enough.* 1\.9 higher"),
        ("eight_schools", "no clear area effects"),
    ],
)
def test_advice(name, words):
    assert re.search(words, advice(nested_fits(real_model(name).fit())))
