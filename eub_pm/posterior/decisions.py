"""The tables of flags and ranks, from the posterior of the estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_probability, warn
from eub_pm._util.options import OVERALL
from eub_pm._util.parallel import stream
from eub_pm.posterior.columns import Columns, Request, tabulate
from eub_pm.posterior.mixture import Joint, Source
from eub_pm.posterior.overall import chances_above, far_threshold
from eub_pm.posterior.ranking import q_values, rank_summary
from eub_pm.posterior.result import Result
from eub_pm.posterior.table import TableRequest, thresholds

HIGHER, LOWER, UNCLEAR = "higher", "lower", "unclear"


def _posterior(result: Result, request: Request) -> Joint:
    source = result.posterior(None, request.progressbar)
    for note in result.posterior_notes():
        warn(note)
    return source


def flags(result: Result, fdr: float, request: TableRequest) -> pd.DataFrame:
    """Flag the rows above the threshold or, with none, those that have an effect.

    `direction` says which rows are higher or lower than the threshold or, with none, than their
    synthetic mean. The expected share of such statements that are false is at most `fdr`.
    """
    fdr, areas = check_probability("fdr", fdr), result.areas
    cuts, compared = thresholds(result, areas.labels, request)
    if cuts is None and result.problem.p == 1:
        raise DataError(
            "With p=1 every area has an effect by assumption. Estimate p, or give a threshold, "
            "such as threshold='overall' (--threshold overall)."
        )
    source, notes = _posterior(result, request), []
    if cuts is None:
        found = tabulate(_effects, source, source.shape, request, "Flags")
        probability = found["effect"]
        higher = probability * found["upward"]
        # A statement is false if there is no effect, and also if the effect has the other sign.
        listed = q_values(np.maximum(higher, probability - higher)) <= fdr
        direction = _named(listed & (2 * higher > probability), listed & (2 * higher < probability))
    else:
        probability, mean = chances_above(source, cuts, request)
        direction = directions(probability, fdr)
        if request.threshold is not None:
            notes = far_threshold(areas, request.threshold, mean, probability)
    q_value = q_values(probability)
    flagged = q_value <= fdr
    if cuts is None:
        direction[~flagged] = UNCLEAR
    columns = {"probability": probability, "q_value": q_value, "flagged": flagged}
    table = pd.DataFrame(columns | {"direction": direction}, index=areas.labels.copy())
    table.attrs = {"fdr": fdr, **compared, "warnings": notes}
    for note in notes:
        warn(note)
    return table


def directions(above: np.ndarray, fdr: float) -> np.ndarray:
    """Say which rows are higher or lower than a figure, given their chances of being above it.

    Each list holds the false discovery rate by itself, and so both do together. A long list of
    certainties could afford a row that is more likely on the other side; that is left out.
    """
    higher, lower = ((q_values(chance) <= fdr) & (chance > 0.5) for chance in (above, 1 - above))
    return _named(higher, lower)


def _named(higher: np.ndarray, lower: np.ndarray) -> np.ndarray:
    return np.array([UNCLEAR, HIGHER, LOWER], object)[higher + 2 * lower]


def _effects(source: Source) -> Columns:
    """Return the probability of an effect and, given one, that it is upward."""
    mixture = source.mixture()
    below, total = np.zeros((2, mixture.shares.shape[1]))
    for share, part in zip(mixture.shares, mixture.parts, strict=True):
        family, slabs = part.family, part.slabs
        with np.errstate(divide="ignore", invalid="ignore"):
            centre = np.clip(part.transform.threshold(part.synthetic), *family.support)
            each = family.cdf(centre, slabs.mean, slabs.precision)
        below += share * np.where(slabs.weight > 0, slabs.weight * each, 0.0).sum(axis=0)
        total += share * slabs.weight.sum(axis=0)
    upward = 1 - np.divide(below, total, out=np.full(len(total), 0.5), where=total > 0)
    return {"effect": mixture.prob_effect, "upward": upward}


def with_flags(table: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Join the columns of `flags` to the estimates of the same rows, keeping both sets of attrs."""
    joined = table.assign(**{str(name): column.to_numpy() for name, column in found.items()})
    warnings = [*table.attrs.get("warnings", ()), *found.attrs.get("warnings", ())]
    joined.attrs = table.attrs | {
        "fdr": found.attrs["fdr"],
        "flag_threshold": OVERALL if "overall" in found.attrs else found.attrs["threshold"],
        "warnings": list(dict.fromkeys(warnings)),
    }
    if "overall" in found.attrs:
        joined.attrs["overall"] = found.attrs["overall"]
    return joined


def ranks(result: Result, request: Request, seed: int) -> pd.DataFrame:
    """Rank the areas from lowest to highest, within each time if there are several."""
    areas, time = result.areas, result.areas.structure.time
    within = (
        [np.arange(len(areas.z))]
        if time is None
        else [np.flatnonzero(time == each) for each in np.unique(time)]
    )
    found = rank_summary(_posterior(result, request), request, stream(seed, 3), within)
    table = pd.DataFrame(found, areas.labels.copy(), ["rank", "rank_lower", "rank_upper"])
    return table.astype({"rank_lower": int, "rank_upper": int})
