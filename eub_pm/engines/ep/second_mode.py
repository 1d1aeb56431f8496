"""The scan of (ν, p) for a second mode: a few large area effects, or many small ones."""

from __future__ import annotations

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.engines.ep.coordinates import WorkingSpace
from eub_pm.engines.ep.propagation import CACHED_ROWS, Propagation, State
from eub_pm.engines.likelihood.components import summed_mix

_SLAB_WIDTHS, _P_LEVELS = 5, 7
_NARROWEST_SLAB = 0.1
"""As a share of the median sampling variance."""
_REAL_RISE = 0.05
_WORTH_A_SEARCH = -2.5
"""The least rise in log density, with the cavities held, at which another (ν, p) is tried."""
_OTHER_LOG_P, _OTHER_VARIANCE = 1.5, 0.25
"""Another kind of fit has a log p this far off, and at least this share of the variance."""
_FEW_ROWS = 2000
_ROUGH_ERROR, _ROUGH_SHARE = 1.0, 0.5
"""With more rows a width is first tried roughly. The error is under this, and this share."""


def _slab_widths(engine: Propagation, space: WorkingSpace, state: State) -> np.ndarray:
    """Return values of 1/ν from a slab that is lost in the noise to one that covers every row."""
    family, n = engine.problem.family, engine.problem.n
    direct = family.interior(engine.z, n)
    noise = np.median(1 / (n * family.variance(direct)))
    widest = max(np.max((family.link(direct) - state.cavities.mean) ** 2), noise)
    return np.geomspace(_NARROWEST_SLAB * noise, widest, _SLAB_WIDTHS) / space.sizes.unit_nu


def second_start(
    engine: Propagation, space: WorkingSpace, state: State, here: np.ndarray
) -> np.ndarray | None:
    """Return working coordinates from which to search again, if any seem as good as `here`."""
    layout, held, count = engine.layout, engine.problem.p, len(engine.z)
    if held == 0:
        return None
    widths = _slab_widths(engine, space, state)
    levels = np.array([held]) if held else np.geomspace(1 / count, 1, _P_LEVELS)
    variances = widths[:, None] * levels
    grid = np.tile(here, (*variances.shape, 1))
    grid[..., layout.log_nu], grid[..., layout.log_p] = np.log(variances), np.log(levels)
    grid = grid.clip(*space.box)
    p = engine.local(space.theta(grid[0]))[1]

    all_slab = np.tile(state.theta, (len(widths), 1))
    all_slab[:, layout.log_nu], all_slab[:, layout.log_p] = -np.log(widths), 0.0
    # A point that is no better is worth a search only if it is another kind of fit.
    other_p = np.abs(grid[..., layout.log_p] - here[layout.log_p]) > _OTHER_LOG_P
    other_kind = other_p & (variances > _OTHER_VARIANCE * np.exp(here[layout.log_nu]))
    needed = np.where(other_kind, _WORTH_A_SEARCH, _REAL_RISE)

    rise = np.empty(variances.shape)
    for some in blocks(len(widths), _FEW_ROWS // count):
        if count > _FEW_ROWS and engine.problem.windows is None:
            rise[some] = _rises(engine, state, all_slab[some], p, roughly=True)
            at_best = rise[some] + _ROUGH_ERROR + _ROUGH_SHARE * np.abs(rise[some])
            if (at_best < needed[some]).all():
                continue
        rise[some] = _rises(engine, state, all_slab[some], p, roughly=False)
    promising = rise > needed
    return grid[promising][rise[promising].argmax()] if promising.any() else None


def _rises(
    engine: Propagation, state: State, thetas: np.ndarray, p: np.ndarray, roughly: bool
) -> np.ndarray:
    """Return the change in log density at the ν of each of `thetas`, and each of the rows' `p`."""
    log_evidence = engine.rematch(state, *engine.local(thetas), roughly).log_evidence
    runs = blocks(len(engine.z), CACHED_ROWS)
    total = np.sum([summed_mix(log_evidence[..., rows], p[:, rows]) for rows in runs], axis=0)
    return total - state.log_density.sum()
