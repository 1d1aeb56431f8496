"""Each term's prior against its textbook covariance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import eub_pm as eub
from tests.spec.terms.support import build, extended, precision, row_covariance

PAIRS = [("a", "b"), ("b", "c"), ("c", "d"), ("b", "d"), ("e", "f"), ("x", "z"), ("g", "g")]
PANEL = pd.DataFrame(
    {"id": [*"bbbaaagce"], "t": [2007, 2001, 2003, 2001, 2005, 2013, 2003, 2005, 2007]}
).assign(x=[0.3, 1.2, 0.1, 5.0, 2.2, 3.1, 0.7, 4.4, 1.9], g=[*"uvuvuvwww"])


def only_field(structure, inputs=None):
    (term,) = structure.terms
    return term.field(structure.inputs if inputs is None else inputs)


def test_spatial_is_the_laplacian_of_each_part_that_has_a_row():
    field = only_field(build("spatial(id)", PANEL, PAIRS))
    assert list(field.levels) == [*"abcdefg"]
    adjacency = pd.DataFrame(0.0, field.levels, field.levels)
    for i, j in PAIRS[:5]:
        adjacency.loc[i, j] = adjacency.loc[j, i] = 1
    expected = np.linalg.pinv(np.diag(adjacency.sum()) - adjacency.to_numpy())
    expected[-1, -1] = 1
    rows = field.levels.get_indexer(PANEL["id"])
    np.testing.assert_allclose(row_covariance(field), expected[np.ix_(rows, rows)], atol=1e-12)
    assert list(field.component) == [0, 0, 0, 0, 1, 1, -1]


def test_trend_is_centred_brownian_motion():
    times = np.unique(PANEL["t"])
    steps = (times - times[0]) / 2
    centring = np.eye(len(times)) - 1 / len(times)
    expected = centring @ np.minimum.outer(steps, steps) @ centring
    rows = np.searchsorted(times, PANEL["t"])
    found = row_covariance(only_field(build("trend(t)", PANEL)))
    np.testing.assert_allclose(found, expected[np.ix_(rows, rows)], atol=1e-12)


def test_ar1_has_correlation_rho_to_the_gap_within_an_id():
    field, t, ids = only_field(build("ar1(t, id)", PANEL)), PANEL["t"].to_numpy(), PANEL["id"]
    expected = 0.7 ** (abs(t[:, None] - t) / 2) * np.equal.outer(*[ids.to_numpy(object)] * 2)
    np.testing.assert_allclose(row_covariance(field, 0.7), expected, atol=1e-12)
    half_log_det = np.linalg.slogdet(precision(field, 0.7))[1] / 2
    assert field.log_root_determinant(0.7) == pytest.approx(half_log_det)
    assert field.levels[0] == ("a", 2001)


def test_ar1_takes_a_symbolic_rho():
    import pytensor
    import pytensor.tensor as pt

    field, rho = only_field(build("ar1(t, id)", PANEL)), pt.dscalar()
    value = field.log_root_determinant(rho)
    outputs = [*field.weights(rho), pytensor.grad(value, rho)]
    a, b, slope = pytensor.function([rho], outputs, mode="FAST_COMPILE")(0.6)
    np.testing.assert_allclose([a, b], field.weights(0.6))
    rise = field.log_root_determinant(0.6 + 1e-6) - field.log_root_determinant(0.6 - 1e-6)
    assert slope == pytest.approx(rise / 2e-6, rel=1e-6)


def test_groups_and_nested_groups_share_a_value():
    structure = build("(1 | g/id)", PANEL)
    assert [term.text for term in structure.terms] == ["(1 | g)", "(1 | g:id)"]
    for term, key in zip(structure.terms, (PANEL["g"], PANEL["g"] + PANEL["id"]), strict=True):
        same = np.equal.outer(*[key.to_numpy(object)] * 2)
        np.testing.assert_array_equal(row_covariance(term.field(structure.inputs)), same)


def test_a_spline_with_its_line_is_the_textbook_p_spline():
    rng = np.random.default_rng(0)
    x = np.r_[0, 7, rng.uniform(0, 7, 60)]
    y = np.sin(x) + rng.normal(0, 0.1, len(x))
    z = only_field(build("s(x)", {"x": 1e6 + 10 * x})).z
    line = np.c_[np.ones(len(x)), x]
    np.testing.assert_allclose(line.T @ z, 0, atol=1e-8)
    assert np.square(z).sum(axis=1).mean() == pytest.approx(1)

    basis = BSpline.design_matrix(x, np.arange(-3.0, 11), 3).toarray()
    differences = np.diff(np.eye(10), 2, axis=0)
    penalised = basis.T @ basis + 0.5 * differences.T @ differences
    expected = basis @ np.linalg.solve(penalised, basis.T @ y)
    curved = basis @ np.linalg.pinv(differences)
    curved -= line @ np.linalg.lstsq(line, curved)[0]
    ridge = 0.5 / np.square(curved).sum(axis=1).mean() * np.diag([0, 0] + [1] * 8)
    design = np.c_[line, z]
    found = design @ np.linalg.solve(design.T @ design + ridge, design.T @ y)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_spline_goes_on_straight_with_a_warning():
    structure = build("s(log(x))", PANEL)
    (term,) = structure.terms
    assert term.line_column == "log(x)"
    new, _ = extended(structure, {"x": 5 * np.exp([-1e-6, 0, 1, 2])})
    z = term.field(new.inputs).z
    np.testing.assert_allclose(z[3] - z[2], z[2] - z[1], atol=1e-10)
    np.testing.assert_allclose(z[2] - z[1], (z[1] - z[0]) / 1e-6, atol=1e-4)
    assert "straight line for '2', '3'" in str(new.warnings[0])
    points, matrix = term.display(structure.inputs)
    np.testing.assert_allclose(matrix[-1], z[1])
    np.testing.assert_allclose(term.line(structure.inputs), points - np.log(PANEL["x"]).mean())


@pytest.mark.parametrize("text", ["spatial(id)", "trend(t)", "ar1(t, id)", "(1 | g)", "s(x)"])
def test_neither_new_rows_nor_their_order_change_the_prior(text):
    pairs = PAIRS if "spatial" in text else None
    structure = pickle.loads(pickle.dumps(build(text, PANEL, pairs)))
    expected = row_covariance(only_field(structure), 0.7)
    rows = {"id": [*"adx", "new"], "t": ["1990", "2002", "2020", "2003"], "x": 9.0, "g": [*"uakk"]}
    found = row_covariance(only_field(structure, extended(structure, rows)[1]), 0.7)
    np.testing.assert_allclose(found[:9, :9], expected, atol=1e-10)
    backwards = row_covariance(only_field(build(text, PANEL[::-1], pairs)), 0.7)
    np.testing.assert_allclose(backwards[::-1, ::-1], expected, atol=1e-10)
    unsampled = pd.concat([PANEL.assign(y=1), PANEL[:1].assign(t=2030, x=20, g="k")])
    found = row_covariance(only_field(build(text, unsampled, pairs)), 0.7)
    np.testing.assert_allclose(found[:9, :9], expected, atol=1e-10)


def test_new_rows_find_their_area_however_its_id_is_stored():
    pairs, frame = [("01", "02"), ("02", "03"), ("03", "04")], {"id": ["01", "02", "03", "01"]}
    structure = build("spatial(id) + (1 | id)", frame, pairs)
    new, inputs = extended(structure, {"id": [2, 4, 9]})
    assert list(new.graph.ids[new.node]) == ["02", "04", 9]
    assert "'9', taken to be islands" in str(new.warnings[0])
    z = structure.terms[1].field(inputs).z.toarray()
    np.testing.assert_array_equal(z[4], z[1])
    ids = ["01", "02", "03"]
    matrix = pd.DataFrame(np.eye(3, k=1), ids, ids)
    with pytest.raises(eub.DataError, match="The map has no area '9'"):
        extended(build("spatial(id)", frame, matrix), {"id": [2, 9]})


def test_covariates_of_p_and_nu_are_standardised_on_the_sampled_rows():
    frame = PANEL.assign(y=[1] * 8 + [None])
    structure = build("1", frame, p="~ log(x)", nu="nu ~ g")
    logs = np.log(PANEL["x"].to_numpy())
    np.testing.assert_allclose(structure.p_design[:, 0], (logs - logs[:8].mean()) / logs[:8].std())
    assert structure.p_scale == pytest.approx([logs[:8].std()])
    assert structure.nu_terms == ("g[T.v]", "g[T.w]")
    assert not structure.is_plain
    np.testing.assert_allclose(
        extended(structure, PANEL[3:4])[0].nu_design, structure.nu_design[3:4]
    )
    assert build("x", frame, p="~ 1").is_plain


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("spatial(id)", {}, "neighbours="),
        ("trend(one)", {}, "two or more times"),
        ("trend(id)", {}, "cannot place 'b'"),
        ("trend(gaps)", {}, "'gaps' is missing for row '0'"),
        ("ar1(t, x)", {}, "two or more values"),
        ("ar1(x, t)", {"time": "t"}, "takes 'x' for the time"),
        ("(1 | one)", {}, "only one group"),
        ("(1 | x)", {}, "group of its own"),
        ("s(g)", {}, "one column of numbers"),
        ("s(t // 2004)", {}, "at least 4 distinct"),
        ("1", {"p": "x"}, "must be a number from 0 to 1, or a formula"),
        ("1", {"p": "~ 0 + x"}, "always has an intercept"),
        ("1", {"p": "~ s(x)"}, "ordinary covariates only"),
        ("1", {"nu": 3}, "must be a formula"),
        ("1", {"nu": "~ one"}, "In nu ~ one: .*collinear"),
        ("1", {"nu": "~ xx"}, "no column 'xx'"),
        ("1", {"nu": "~ x", "response": ["x"]}, "cannot also explain itself"),
    ],
)
def test_refusals(right, options, message):
    with pytest.raises(eub.DataError, match=message):
        build(right, PANEL.assign(one=1, gaps=[None, *range(8)]), **options)
