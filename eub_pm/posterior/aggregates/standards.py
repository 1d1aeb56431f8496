"""Standard populations, and matching one to the levels of a stratum."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.posterior.figures import Figures
from eub_pm.tables.cells.ages import Bands, is_called_age, read_bands, written_band
from eub_pm.tables.cells.ids import as_index, locate

PART_OF_STANDARD = Topic(
    "part_of_standard",
    "The data cover only {stratum} {covered}, which is {share:.0%} of {standard}. Its weights are "
    "rescaled to that part, so do not compare these figures with ones for the whole.",
    "The figures are standardised over {stratum} {covered} only, and cannot be compared with "
    "figures for everybody.",
    blind=True,
)


class StandardPopulation(NamedTuple):
    """People by age band. The last band is open."""

    title: str
    starts: tuple[int, ...]
    people: tuple[float, ...]


def _by_fives(last: int, *, infants_apart: bool = False) -> tuple[int, ...]:
    return (0, 1, *range(5, last + 1, 5)) if infants_apart else tuple(range(0, last + 1, 5))


# fmt: off
STANDARDS = {
    "us2000": StandardPopulation(
        "the 2000 US standard population",
        _by_fives(85, infants_apart=True),
        (13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851,
         72118, 62716, 48454, 38793, 34264, 31773, 26999, 17842, 15508),
    ),
    "esp2013": StandardPopulation(
        "the 2013 European standard population",
        _by_fives(95, infants_apart=True),
        (1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000,
         7000, 6500, 6000, 5500, 5000, 4000, 2500, 1500, 800, 200),
    ),
    "esp1976": StandardPopulation(
        "the 1976 European standard population",
        _by_fives(85),
        (8000, 7000, 7000, 7000, 7000, 7000, 7000, 7000, 7000,
         7000, 7000, 6000, 5000, 4000, 3000, 2000, 1000, 1000),
    ),
    "who2000": StandardPopulation(
        "the WHO world standard population for 2000 to 2025",
        _by_fives(100),
        (8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370,
         4550, 3720, 2960, 2210, 1520, 910, 440, 150, 40, 5),
    ),
    "segi": StandardPopulation(
        "Segi's world standard population",
        _by_fives(85),
        (12000, 10000, 9000, 9000, 8000, 8000, 6000, 6000, 6000,
         6000, 5000, 4000, 4000, 3000, 2000, 1000, 500, 500),
    ),
}
# fmt: on
_OWN_TITLE = "the given standard population"


class MatchedStandard(NamedTuple):
    """A standard, set against one stratum. Levels finer than its bands share a class."""

    stratum: str
    title: str
    classes: np.ndarray
    """Each row's class."""
    names: list[str]
    weights: np.ndarray
    """Of each class, summing to 1."""
    notes: tuple[Note, ...]


def matched(
    rows: Figures, standard: str | Mapping[Hashable, float], kept: Sequence
) -> MatchedStandard:
    """Find the stratum that a standard is for, and the weight of each of its levels."""
    if isinstance(standard, str):
        population = STANDARDS[_name(standard)]
        starts = np.array(population.starts, float)
        ends = np.append(starts[1:], math.inf)
        labels = tuple(map(written_band, starts, ends))
        stratum = age_stratum(rows, kept, "standard=")
        bands = Bands(labels, starts, ends)
        return _by_band(rows, stratum, population.title, bands, np.array(population.people, float))
    people = _checked_weights(standard)
    free = _free_strata(rows, kept, "standard=")
    given = as_index(pd.Series(list(standard), dtype=object))
    found = {name: locate(as_index(_levels(rows, name)), given) for name in free}
    for name, position in found.items():
        if (position >= 0).all():
            return _by_level(rows, name, position, people)
    own_bands = read_bands(standard)
    if own_bands is not None and _age_strata(rows, free):
        if own_bands.overlaps():
            raise DataError(f"The standard's bands {first_few(own_bands.overlaps()[0])} overlap.")
        return _by_band(rows, age_stratum(rows, kept, "standard="), _OWN_TITLE, own_bands, people)
    nearest = max(free, key=lambda name: (found[name] >= 0).mean())
    unmatched = _levels(rows, nearest)[found[nearest] < 0]
    raise DataError(
        f"The standard has no weight for {nearest} {first_few(unmatched)}. Give one for every "
        f"level; it has {first_few(list(standard))}."
    )


def age_stratum(rows: Figures, kept: Sequence, purpose: str) -> str:
    """Return the one stratum, among those not `kept` as keys, whose levels are age bands."""
    free = _free_strata(rows, kept, purpose)
    ages = _age_strata(rows, free)
    if len(ages) == 1:
        return ages[0]
    if ages:
        raise DataError(f"{purpose} needs one stratum of ages, but {first_few(ages)} could be.")
    if held := _age_strata(rows, [name for name in rows.keys.strata if name in kept]):
        raise DataError(f"{purpose} sums over {held[0]!r}, so that cannot be one of the groups.")
    name = next((name for name in free if is_called_age(name)), free[0])
    levels = _levels(rows, name)
    unread = [level for level in levels if read_bands([level]) is None]
    raise DataError(
        f"{purpose} needs a stratum of age bands, such as '0', '1-4' and '85+', but {name!r} has "
        f"{first_few(unread or levels)}. Write the bands so, in a column whose name says 'age'."
    )


def _name(standard: str) -> str:
    check_choice("standard", standard.casefold(), STANDARDS)
    return standard.casefold()


def _levels(rows: Figures, stratum: str) -> pd.Index:
    return pd.Index(pd.factorize(rows.labels.get_level_values(stratum))[1])


def _free_strata(rows: Figures, kept: Sequence, purpose: str) -> list[str]:
    if not rows.keys.strata:
        raise DataError(f"{purpose} needs rows by age. Give the model strata= (--stratum).")
    free = [name for name in rows.keys.strata if name not in kept]
    if not free:
        raise DataError(
            f"{purpose} sums over a stratum, but {first_few(rows.keys.strata)} is one of the "
            "groups. Leave it out of them."
        )
    return free


def _age_strata(rows: Figures, names: Sequence[str]) -> list[str]:
    """Return the strata that hold ages. Bare numbers could be any codes, unless they say so."""
    readings = {name: read_bands(_levels(rows, name)) for name in names}
    ages = [
        name
        for name, bands in readings.items()
        if bands is not None and (is_called_age(name) or not bands.are_bare_numbers)
    ]
    return [name for name in ages if is_called_age(name)] or ages


def _checked_weights(standard: Mapping[Hashable, float]) -> np.ndarray:
    bad = [
        level
        for level, weight in standard.items()
        if not isinstance(weight, numbers.Real) or not 0 <= float(weight) < math.inf
    ]
    if bad:
        raise DataError(f"The standard's weight for {first_few(bad)} must be a number, 0 or more.")
    people = np.array(list(standard.values()), float)
    if not people.any():
        raise DataError("The standard has no positive weight.")
    return people


def _by_level(
    rows: Figures, stratum: str, position: np.ndarray, people: np.ndarray
) -> MatchedStandard:
    codes, levels = pd.factorize(rows.labels.get_level_values(stratum))
    names = list(map(str, levels))
    return _rescaled(stratum, _OWN_TITLE, codes, names, people[position], people, first_few(names))


def _by_band(
    rows: Figures, stratum: str, title: str, standard: Bands, people: np.ndarray
) -> MatchedStandard:
    """Match bands that are unions of the standard's, or that together make up one of them."""
    codes, levels = pd.factorize(rows.labels.get_level_values(stratum))
    own = read_bands(levels)
    assert own is not None
    if overlaps := own.overlaps():
        raise DataError(f"The bands {first_few(overlaps[0])} of {stratum!r} overlap.")
    holds = (own.low[:, None] <= standard.low) & (standard.high <= own.high[:, None])
    lies_in = (standard.low <= own.low[:, None]) & (own.high[:, None] <= standard.high)
    is_union = np.array([_tiles(standard, row, own, k) for k, row in enumerate(holds)])
    is_tiled = np.array([_tiles(own, row, standard, k) for k, row in enumerate(lies_in.T)])
    is_piece = (lies_in & is_tiled).any(axis=1) & ~is_union
    if (unmatched := ~is_union & ~is_piece).any():
        raise DataError(
            f"{stratum} {first_few(levels[unmatched])} cannot be matched to {title}, whose bands "
            f"are {first_few(standard.labels, 25)}. Use bands that join or split those, or give "
            "standard= a weight for each level."
        )
    covers = np.where(is_union[:, None], holds, lies_in)
    distinct, classes = np.unique(covers, axis=0, return_inverse=True)
    names = [" or ".join(map(str, levels[classes == k])) for k in range(len(distinct))]
    covered = written_band(own.low.min(), own.high.max())
    if gaps := own.gaps():
        covered += f" without {', '.join(written_band(*gap) for gap in gaps)}"
    return _rescaled(stratum, title, classes[codes], names, distinct @ people, people, covered)


def _tiles(small: Bands, chosen: np.ndarray, large: Bands, which: int) -> bool:
    """Tell whether the `chosen` small bands make up one large band exactly."""
    low, high = np.sort(small.low[chosen]), np.sort(small.high[chosen])
    if not len(low) or low[0] != large.low[which] or high[-1] != large.high[which]:
        return False
    return bool((low[1:] == high[:-1]).all())


def _rescaled(
    stratum: str,
    title: str,
    classes: np.ndarray,
    names: list[str],
    used: np.ndarray,
    people: np.ndarray,
    covered: str,
) -> MatchedStandard:
    share = float(used.sum() / people.sum())
    if share == 0:
        raise DataError(f"The standard gives no weight to any level of {stratum!r} in the data.")
    notes = []
    if not math.isclose(share, 1):
        notes.append(
            PART_OF_STANDARD.note(stratum=stratum, covered=covered, share=share, standard=title)
        )
    return MatchedStandard(stratum, title, classes, names, used / used.sum(), tuple(notes))
