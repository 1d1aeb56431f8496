"""Python loops compiled as C++ and by Numba, against Python running them."""

from __future__ import annotations

import numpy as np
import pytest
from numba.core import caching

from eub_pm.families.kernel import scalar_loops
from eub_pm.families.kernel.scalar_source import Int32s, RealRows, Reals, in_c, u

STRIDE = 3


def running_sum(values: Reals, last: int) -> None:
    for k in range(last - 1, 0, -1):
        values[u(k - 1)] += values[u(k)]


def every_form(rows: RealRows, counts: Int32s) -> None:
    """Has a docstring too."""
    a, b = 1, 2
    for k in range(0, len(counts), STRIDE):
        a, b = b, a + b
        large = counts[k]
        large *= 2_000_000_000
        rows[0, k] = rows[1, k] = a / b
        if k == STRIDE or (k > 7 and k != 12):
            continue
        elif a <= b:
            rows[2, k] = large if k >= 1 else -min(a, max(b, 0))
        else:
            return
    while b > 4:
        b -= 7
    rows[2, 1] = b
    running_sum(rows[1], rows.shape[1])


def computed(function):
    rows = np.zeros((3, 14))
    function(rows, np.arange(14, dtype=np.int32))
    return rows


def refuse_to_write(self):
    raise PermissionError("Read-only file system")


@pytest.fixture(scope="module")
def loops():
    return scalar_loops.compiled([running_sum, every_form], "a test")


@pytest.fixture(scope="module")
def expected():
    rows = np.zeros((3, 14))
    every_form(rows, list(range(14)))
    return rows


def test_c_gives_what_python_does(loops, expected):
    assert not hasattr(loops.every_form, "py_func")
    assert computed(loops.every_form) == pytest.approx(expected, rel=1e-14)


def test_so_does_numba_where_no_cache_can_be_written(monkeypatch, expected, caplog):
    # Numba then finds no folder, as it does with a read-only install and home.
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse_to_write)
    monkeypatch.setattr(scalar_loops, "library", lambda *_: None)
    loops = scalar_loops.compiled([running_sum, every_form], "a test")
    assert computed(loops.every_form) == pytest.approx(expected, rel=1e-14)
    assert "NUMBA_CACHE_DIR" in caplog.text


@pytest.mark.parametrize("values", [np.zeros(4, int), np.zeros(8)[::2], np.zeros((4, 1))])
def test_an_array_of_another_kind_is_refused(loops, values):
    with pytest.raises(TypeError, match="running_sum needs values"):
        loops.running_sum(values, 4)


def with_a_slice(values: Reals) -> None:
    values[1:] = 0.0


def test_any_other_form_is_refused():
    with pytest.raises(SyntaxError, match="1: has no form in C"):
        in_c([with_a_slice])
