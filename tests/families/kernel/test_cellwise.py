"""NumPy code compiled into one loop, against NumPy running the same code."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import special

from eub_pm.families import FAMILIES
from eub_pm.families.kernel import cellwise as module
from eub_pm.families.kernel.cellwise import cellwise, leaves
from tests.engines.ep.support import simulated_map

AWKWARD = np.array([0.0, -0.0, 1, -1, 0.3, -2.5, 1e-310, 1e300, 710, -750, np.inf, -np.inf, np.nan])


class Pair(NamedTuple):
    stack: np.ndarray
    weight: np.ndarray
    absent: None = None


@pytest.fixture
def traced(monkeypatch):
    """List each function that is traced, with whether it got a loop."""
    calls, compiled = [], module._compiled

    def spy(function, *rest):
        loop = compiled(function, *rest)
        calls.append((function.__name__, loop is not None))
        return loop

    monkeypatch.setattr(module, "_compiled", spy)
    return calls


def every_operation(a, b):
    larger = a > b
    return (
        (a + b, a - b, a * b, a / b, -a, np.abs(a), np.copysign(a, b), a**2, a**3),
        (np.sqrt(a), np.exp(a), np.expm1(a), np.log(a), np.log1p(a), special.ndtr(a)),
        (np.maximum(a, b), np.minimum(a, b), a.clip(-1.0, np.inf)),
        np.where(np.isnan(b), a, 7.0),
        tuple(np.where(each, a, 7.0) for each in (a < b, a <= b, a >= b, a == b)),
        (np.where(larger & (a < 1), a, b), np.where(~larger | (a == 1), a, b)),
    )


def test_each_operation_is_numpys_even_at_infinity_and_nan(traced):
    a, b = AWKWARD[:, None], AWKWARD
    found = leaves(cellwise(cell_axes=2)(every_operation)(a, b))
    assert traced == [("every_operation", True)]
    with np.errstate(all="ignore"):
        expected = leaves(every_operation(*np.broadcast_arrays(a, b)))
    np.testing.assert_allclose(found, expected, rtol=1e-14)


def pooled(pair, power):
    spread = pair.stack - pair.stack.max(axis=1)[:, None]
    spread *= pair.weight
    spread[0] += np.array([1.0, 2.0, 3.0])[:, None]
    return Pair(np.stack([spread[1], spread[0]]), np.exp(spread).sum(axis=0).sum(axis=0) ** power)


@pytest.mark.parametrize("rows", [0, 1, 7, 64, 65, 1000])
@pytest.mark.parametrize("layout", ["C", "F", "reversed", "unaligned"])
def test_leading_axes_and_tuples_are_kept_whatever_the_layout(rows, layout, traced):
    stack = np.random.default_rng(0).normal(size=(2, 3, rows))
    stack = {
        "C": stack,
        "F": np.asfortranarray(stack),
        "reversed": stack[::-1, :, ::-1],
        "unaligned": np.frombuffer(b" " + stack.tobytes(), offset=1).reshape(stack.shape),
    }[layout]
    pair = Pair(stack, np.arange(rows) % 3)
    found, expected = cellwise()(pooled)(pair, 2), pooled(pair, 2)
    assert traced == [("pooled", True)]
    assert type(found) is Pair
    assert found.absent is None
    np.testing.assert_allclose(found.stack, expected.stack, rtol=1e-13, atol=1e-15, strict=True)
    np.testing.assert_allclose(found.weight, expected.weight, rtol=1e-13, strict=True)


def test_a_cells_digits_do_not_depend_on_its_place():
    curve = cellwise(cell_axes=2)(lambda x: np.log1p(np.exp(x)) * x + 1 / x)
    x = np.random.default_rng(0).normal(size=210)
    assert curve(x).tolist() == [curve(x[k : k + 1])[0] for k in range(len(x))]
    assert curve(x).tolist() == curve(x.reshape(30, 7)).ravel().tolist()


def test_new_numbers_and_sizes_compile_nothing(traced):
    scaled = cellwise()(lambda family, x, by: family.mean(x) * by)
    for rows in (3, 50):
        found = scaled(type(FAMILIES["poisson"])(), np.zeros(rows), np.float64(rows))
        assert found.tolist() == [rows] * rows
    assert len(traced) == 1


@pytest.mark.parametrize(
    "function",
    [np.tanh, lambda x: x.cumsum(), lambda x: x if x[0] > 0 else -x, lambda x: x + np.arange(3)],
)
def test_what_cannot_be_compiled_is_left_to_numpy(function, traced):
    x = np.array([-1.0, 0.5, 2.0])
    assert cellwise()(function)(x).tolist() == function(x).tolist()
    assert [has_loop for _, has_loop in traced] == [False]


def test_arrays_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="broadcast"):
        cellwise()(lambda a, b: a + b)(np.zeros(3), np.zeros(4))


@pytest.mark.parametrize("name", FAMILIES)
def test_no_loop_of_a_map_falls_back_on_numpy(name, traced, monkeypatch):
    # Other tests have compiled these loops, so each is made to look new.
    kind = module._kind
    monkeypatch.setattr(module, "_kind", lambda value: (name, kind(value)))
    fit = simulated_map(name, 5).fit()
    fit.estimates()
    fit.ranks(random_seed=1)
    assert {"_placed", "_read", "_synthetic"} <= {function for function, _ in traced}
    assert [function for function, has_loop in traced if not has_loop] == []
