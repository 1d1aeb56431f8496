"""Bad input is refused with the column, the areas and a remedy.

`Model` checks its input once, so these hold for `fit`, `integrate` and `sample` alike.
"""

import re
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests import oracle
from tests.cases import model_of
from tests.spec.support import (
    areas,
    changed,
    count_families,
    either_inference,
    every_family,
    infer,
)


@contextmanager
def refused(*parts):
    """Expect a `DataError` whose message has these parts, in this order."""
    with pytest.raises(eub.DataError, match=".*".join(map(re.escape, parts))):
        yield


@every_family
@pytest.mark.parametrize(
    ("column", "value", "problem", "remedy"),
    [
        ("x", np.nan, "is missing", "fill them in"),
        ("x", "n/a", "is missing", "fill them in"),
        ("region", None, "is missing", "fill them in"),
        ("region", " ", "is missing", "fill them in"),
        ("size", np.nan, "is missing", "treat the area as not sampled"),
        ("size", -1, "is negative", "Correct"),
        ("y", np.inf, "is infinite", "Correct"),
        ("size", np.inf, "is infinite", "Correct"),
        ("x", -np.inf, "is infinite", "Correct"),
        ("y", "<5", "has text ('<5')", "on_text='unsampled' (--on-text unsampled)"),
        ("size", "<5", "has text ('<5')", "on_text='unsampled' (--on-text unsampled)"),
        ("x", "<5", "has text ('<5')", "C(x) if it is a category"),
        ("size", 1e60, "too extreme", "Change its units"),
    ],
)
def test_bad_cells(family, column, value, problem, remedy):
    data = changed(areas(family), [2, 11], **{column: value})
    with refused(repr(column), problem, "for id 'a2', 'a11'.", remedy):
        model_of(family, data, "y ~ x + region")


@every_family
def test_only_the_first_few_areas_are_listed(family):
    with refused("id 'a0', 'a1', 'a2', 'a3', 'a4' and 25 more."):
        model_of(family, areas(family).assign(x=np.nan))


@every_family
def test_an_area_with_no_sample_still_needs_its_covariates(family):
    with refused("'x' is missing for id 'a2'"):
        model_of(family, changed(areas(family), [2], x=np.nan, y=np.nan))


@count_families
def test_impossible_counts(family):
    with refused("'y' is negative for id 'a2'", "leave unknown counts empty"):
        model_of(family, changed(areas(family), [2], y=-1))
    with refused("'y' is positive with zero", "for id 'a2'", "empty the count"):
        model_of(family, changed(areas(family), [2], y=3, size=0))


def test_successes_above_trials():
    with refused("'y' is above the trials for id 'a2'", "swapped"):
        model_of("binomial", changed(areas("binomial"), [2], y=11, size=10))


@pytest.mark.parametrize("option", ["variance", "se"])
@pytest.mark.parametrize(
    ("value", "parts"),
    [(0, ["is zero for id 'a2'", "--on-zero-variance unsampled"]), (-1, ["is negative"])],
)
def test_variances_and_standard_errors_must_be_positive(option, value, parts):
    with refused("'size'", *parts):
        eub.Model("y ~ x", changed(areas("normal"), [2], size=value), area="id", **{option: "size"})


@every_family
def test_ids_must_be_present_and_distinct(family):
    data = areas(family)
    with refused("'id' has duplicate area ids: 'a0'.", "its own id"):
        model_of(family, changed(data, [5, 6], id="a0"))
    with refused("'id' has no area id for row '6'", "Fill it in"):
        model_of(family, changed(data, [5], id=None))
    with refused("The index has duplicate area ids", "area="):
        model_of(family, pd.concat([data, data]), area=None)


@every_family
def test_collinear_terms(family):
    data = areas(family).assign(twice=lambda d: 2 * d["x"] + 1e6, same=7.0, word="a")
    with refused("'twice' is collinear with 'x' in", "Drop one"):
        model_of(family, data, "y ~ x + n + twice")
    with refused("'same' is collinear with 'Intercept' in"):
        model_of(family, data, "y ~ x + same")
    with refused("word has only one category ('a')", "Drop the term"):
        model_of(family, data, "y ~ x + word")


@every_family
def test_terms_collinear_only_in_the_sampled_areas(family):
    data = changed(areas(family).assign(copy=lambda d: d["x"]), [0], copy=9.0, y=np.nan)
    with refused("'copy' is collinear with 'x' in the sampled areas"):
        model_of(family, data, "y ~ x + copy")


@every_family
@pytest.mark.parametrize("region", ["south", "east"], ids=["other level", "baseline"])
def test_an_empty_cell_of_an_interaction(family, region):
    data = areas(family).assign(zone=np.repeat(["a", "b"], 15))
    data = changed(data, data["region"] == region, zone="a")
    with refused("region[T.south]:zone[T.b]", "merge categories"):
        model_of(family, data, "y ~ region * zone")


@every_family
def test_a_category_found_only_in_areas_with_no_sample(family):
    data = changed(areas(family), [4], region="west", y=np.nan)
    with refused("region has a category that no sampled area has ('west') for id 'a4'", "merge"):
        model_of(family, data, "y ~ region")


@every_family
@either_inference
def test_new_areas_are_checked_too(family, inference):
    result = infer(model_of(family, areas(family), "y ~ x + region"), inference)
    new = pd.DataFrame({"id": ["p", "q"], "x": [0.0, 1.0], "region": "east"})
    with refused("region has a category that no sampled area has ('west') for id 'q'", "merge"):
        result.predict(changed(new, [1], region="west"))
    with refused("'x' is missing for id 'q'"):
        result.predict(changed(new, [1], x=np.nan))
    with refused("'x' should hold numbers but has text ('high')"):
        result.predict(new.assign(x="high"))
    with refused("no column 'x'"):
        result.predict(new.drop(columns="x"))


@every_family
@pytest.mark.parametrize(("p", "parameters"), [(None, 4), (1, 3), (0, 2)])
def test_there_must_be_more_sampled_areas_than_parameters(family, p, parameters):
    data = areas(family)
    model_of(family, changed(data, data.index[parameters + 1 :], y=np.nan), p=p)
    with refused(f"Too few sampled areas: {parameters}, for {parameters} parameters", "add areas"):
        model_of(family, changed(data, data.index[parameters:], y=np.nan), p=p)


@every_family
def test_nothing_to_fit(family):
    with refused("no rows"):
        model_of(family, areas(family)[:0])
    with refused("No area has a sample", "'y'", "'size'"):
        model_of(family, areas(family).assign(y=np.nan))


@count_families
def test_all_counts_zero(family):
    with refused("All counts in column 'y' are zero", "pool more periods"):
        model_of(family, changed(areas(family).assign(y=0.0), [0], y=np.nan))


def test_all_counts_equal_to_the_trials():
    with refused("All counts in column 'y' are equal to the trials"):
        model_of("binomial", areas("binomial").eval("y = size"))


@every_family
def test_a_misspelt_name_gets_the_nearest(family):
    data, size = areas(family), oracle.SIZE_OPTION[family]
    for options, wanted in [
        ({"formula": "y ~ regoin"}, "region"),
        ({"formula": "y ~ C(regoin)"}, "region"),
        ({"formula": "yy ~ x"}, "y"),
        ({"formula": "y ~ lgo(size)"}, "log"),
        ({size: "sise"}, "size"),
        ({"area": "ids"}, "id"),
        ({"family": family[1:]}, family),
        ({size[:-1]: "size"}, size),
        ({"on_text": "unsample"}, "unsampled"),
    ]:
        with refused(f"Did you mean {wanted!r}?"):
            model_of(family, data, **options)


def test_a_misspelt_option_of_any_step_gets_the_nearest():
    model = model_of("poisson", areas("poisson"))
    fit = model.fit()
    for step, options, wanted in [
        (model.fit, {"method": "acelerated"}, "accelerated"),
        (model.fit, {"maxiter": 5}, "max_iter"),
        (model.integrate, {"draw": 500}, "draws"),
        (fit.estimates, {"cmse": "niave"}, "naive"),
        (fit.estimates, {"boostrap": 5}, "bootstrap"),
    ]:
        with refused(f"Did you mean {wanted!r}?"):
            step(**options)


@every_family
def test_the_size_argument_must_suit_the_family(family):
    data, own = areas(family), oracle.SIZE_OPTION[family]
    for other in set(oracle.SIZE_OPTION.values()) - {own}:
        with refused(f"{other}= belongs to family", f"{family!r} takes {own}= (--{own})"):
            eub.Model("y ~ x", data, family, **{other: "size"})
    with refused(f"needs {own}= (--{own})"):
        eub.Model("y ~ x", data, family)


def test_a_variance_and_a_standard_error_together():
    with refused("not both"):
        model_of("normal", areas("normal"), se="size")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "such as 'y ~ x'"),
        ("~ x", "one response"),
        ("y / size ~ x", "inside I()"),
        ("y ~ 0", "at least one term"),
        ("y ~ x +", "cannot be used"),
        ("y ~ x + y", "'y' on both sides"),
        ("y ~ x + x^2", "write I(x**2)"),
        ("y ~ log(n)**2", "write I(log(n)**2)"),
        ("y ~ I(x^2)", "a power is written with **"),
        ("y ~ sqrt(n)", "Write np.sqrt"),
        ("y ~ log(x)", "'log(x)' is not finite for id 'a0'"),
        ("y ~ as.factor(region)", "write C(column)"),
        ("y ~ x + offset(log(n))", "exposure="),
        ("y ~ x + (1 | id)", "area="),
        ("y ~ .", "Name each covariate"),
        ("y ~ own home", "backticks: `own home`"),
        ("y ~ aged-65", "backticks: `aged-65`"),
    ],
)
def test_slips_in_a_formula(formula, message):
    data = areas("poisson").assign(**{"own home": 1.0, "aged-65": 1.0})
    with refused(message):
        model_of("poisson", data, formula)


def test_a_power_of_a_sum_still_means_its_interactions():
    fit = model_of("poisson", areas("poisson"), "y ~ (x + n)**2").fit()
    assert list(fit.beta.index) == ["Intercept", "x", "n", "x:n"]


def test_a_term_that_depends_on_other_rows_cannot_predict():
    with refused("depends on the other rows", "'a3'", "center(x)"):
        model_of("poisson", changed(areas("poisson"), [3], y=np.nan), "y ~ I(x - x.mean())")
