"""The tables of flags and ranks, from the posterior of the estimates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import check_probability, warn
from eub_pm._util.notes import worded
from eub_pm._util.options import OVERALL
from eub_pm._util.parallel import Stream, stream
from eub_pm.posterior.columns import Request, chances
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.figures import Figures
from eub_pm.posterior.marginals import Joint
from eub_pm.posterior.ranking import q_values, rank_summary
from eub_pm.posterior.request import TableRequest
from eub_pm.posterior.thresholds import far_threshold, thresholds

HIGHER = "higher"
LOWER = "lower"
UNCLEAR = "unclear"


def flags(
    result: Estimand, fdr: float, request: TableRequest, min_probability: float = 0.0
) -> pd.DataFrame:
    """Flag the rows above the threshold or, with none, those that have an effect.

    `direction` says which rows are higher or lower than the threshold or, with none, than their
    synthetic mean. The expected share of such statements that are false is at most `fdr`, within
    each stratum, and none is made that is less likely than `min_probability`.
    """
    fdr = check_probability("fdr", fdr)
    least = check_probability("min_probability", min_probability, ends=True)
    if request.threshold is None and not request.overall:
        default = result.default_threshold()
        number = default if isinstance(default, float) else None
        request = replace(request, threshold=number, overall=default == OVERALL)
    figures = result.figures()
    compared = thresholds(result, figures, request)
    source = _posterior(result, request)
    if compared.values is None:
        found = result.area_effects(request)
        return _flag_table(figures, found["effect"], fdr, least, compared.attrs, found["upward"])
    found = chances(source, compared.values, request)
    table = _flag_table(figures, found["above"], fdr, least, compared.attrs)
    if request.threshold is not None:
        notes = far_threshold(figures, request.threshold, found["estimate"], found["above"])
        table.attrs["warnings"] = worded(notes)
        for note in notes:
            warn(note)
    return table


def flags_of_table(
    result: Estimand, table: pd.DataFrame, fdr: float, min_probability: float = 0.0
) -> pd.DataFrame:
    """Return `flags` against a table's own threshold, from its column `prob_exceed`."""
    fdr = check_probability("fdr", fdr)
    least = check_probability("min_probability", min_probability, ends=True)
    compared = {name: table.attrs[name] for name in ("threshold", "overall") if name in table.attrs}
    return _flag_table(result.figures(), table["prob_exceed"].to_numpy(), fdr, least, compared)


def _flag_table(
    figures: Figures,
    probability: np.ndarray,
    fdr: float,
    least: float,
    compared: dict[str, Any],
    upward: np.ndarray | None = None,
) -> pd.DataFrame:
    """Tabulate the chances of being above a threshold or, given `upward`, of an area effect."""
    strata = replace(figures.keys, time=None).peers(figures.labels)
    q_value = q_values(probability, strata)
    flagged = (q_value <= fdr) & (probability >= least)
    if upward is None:
        direction = directions(probability, fdr, least, strata)
    else:
        direction = _directions_of_effects(probability, upward, fdr, least, strata)
        direction[~flagged] = UNCLEAR
    columns = {"probability": probability, "q_value": q_value, "flagged": flagged}
    table = pd.DataFrame(columns | {"direction": direction}, index=figures.labels.copy())
    table.attrs = {
        "fdr": fdr,
        "min_probability": least,
        **compared,
        **figures.keys.recorded(),
        "warnings": [],
    }
    return table


def directions(
    above: np.ndarray, fdr: float, min_probability: float = 0.0, strata: np.ndarray | None = None
) -> np.ndarray:
    """Say which rows are higher or lower than a figure, given their chances of being above it.

    Each list holds the false discovery rate by itself, and so both do together. A long list of
    certainties could afford a row that is more likely on the other side; that is left out.
    """

    def listed(chance: np.ndarray) -> np.ndarray:
        return (q_values(chance, strata) <= fdr) & (chance > 0.5) & (chance >= min_probability)

    return _named(listed(above), listed(1 - above))


def _directions_of_effects(
    effect: np.ndarray, upward: np.ndarray, fdr: float, least: float, strata: np.ndarray
) -> np.ndarray:
    # A statement is false if there is no effect, and also if the effect has the other sign.
    higher = effect * upward
    lower = effect - higher
    likelier = np.maximum(higher, lower)
    listed = (q_values(likelier, strata) <= fdr) & (likelier >= least)
    return _named(listed & (higher > lower), listed & (higher < lower))


def _named(higher: np.ndarray, lower: np.ndarray) -> np.ndarray:
    direction = np.full(len(higher), UNCLEAR, object)
    direction[higher] = HIGHER
    direction[lower] = LOWER
    return direction


def _posterior(result: Estimand, request: Request) -> Joint:
    source = result.published(None, request.progressbar)
    for note in result.posterior_notes():
        warn(note)
    return source


def with_flags(table: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Join the columns of `flags` to the estimates of the same rows, keeping both sets of attrs."""
    joined = table.assign(**{str(name): column.to_numpy() for name, column in found.items()})
    joined.attrs = table.attrs | {
        "fdr": found.attrs["fdr"],
        "min_probability": found.attrs.get("min_probability", 0.0),
        "flag_threshold": OVERALL if "overall" in found.attrs else found.attrs["threshold"],
        "warnings": worded([*table.attrs.get("warnings", ()), *found.attrs.get("warnings", ())]),
    }
    if "overall" in found.attrs:
        joined.attrs["overall"] = found.attrs["overall"]
    return joined


def ranks(result: Estimand, request: Request, seed: int) -> pd.DataFrame:
    """Rank the areas from lowest to highest, within each time and stratum."""
    figures = result.figures()
    peers = figures.keys.peers(figures.labels)
    if figures.clock is not None and not figures.keys.strata:
        peers = figures.clock  # the order in which a seed has always broken the ties
    rng = stream(seed, Stream.RANKS)
    found = rank_summary(_posterior(result, request), request, rng, peers)
    table = pd.DataFrame(found, figures.labels.copy(), ["rank", "rank_lower", "rank_upper"])
    table = table.astype({"rank_lower": int, "rank_upper": int})
    table.attrs = figures.keys.recorded()
    return table
