"""Finding the areas, times and strata that are sums of others, wherever their rows stand.

Each key in turn is laid out against all the other keys, so that a level has one figure for each
place where it occurs. A guess at which levels make up which is then tested in every place at once.
Small numbers often add up by chance, so a match counts only if chance is unlikely to have given
one in as many guesses.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from eub_pm.tables.cells.crosstab import FLOATING, PERTURBED, Crosstab
from eub_pm.tables.cells.hierarchy import groups_by_id, parents_by_code, shapes_of
from eub_pm.tables.cells.ids import as_index, spelling
from eub_pm.tables.cells.spellings import combined
from eub_pm.tables.cells.totals import FALSE_ALARMS, adding_up, resolution

_MOST_TIERS = 6
"""A table may hold a nation, its regions, their districts and so on, up to so many tiers."""
_MOST_REGRESSED = 120
_PLACES_REGRESSED = 300
_MOST_SEARCHED = 400_000
"""The number of pairs of a total and a first row that are tried in the search for blocks."""
_MOST_GROUPED = 200_000
"""Among more areas than this, only the totals beside their parts or of everything are sought."""
_MOST_COMBINED = 15
_MOST_TIED = 50
"""More areas than this of one size show a common figure, and are not searched for a total."""
_MOST_TESTED = 5000
_SIEVE = 100

Key: TypeAlias = pd.Series | pd.Index


@dataclass(frozen=True)
class Sums:
    """Masks of the rows that are sums of other rows."""

    areas: np.ndarray
    """The rows of areas that are made up of other areas."""
    levels: dict[Hashable, np.ndarray]
    """By column, the rows of any times and strata that are made up of others."""
    unplaced: bool = False
    """Whether the other rows still add up to twice the largest total, or more."""

    @property
    def rows(self) -> np.ndarray:
        """The rows that are sums of either kind."""
        return np.any([self.areas, *self.levels.values()], axis=0)


def find_sums(
    amounts: Sequence[np.ndarray],
    area: Sequence[Key],
    within: Sequence[Key] = (),
    groupings: Sequence[Key] = (),
    precision: np.ndarray | None = None,
) -> Sums:
    """Find the rows that are sums of other rows.

    Parameters
    ----------
    amounts : sequence of ndarray
        The columns that a total adds up, with the count last. NaN stands for an unknown value.
    area : sequence of Series
        The parts of each row's id.
    within : sequence of Series
        What tells the rows of an area apart: the time and the strata.
    groupings : sequence of Series
        Other columns, which may say to which region an area belongs.
    precision : ndarray, optional
        For estimates that do not add up, the inverse of each one's variance, which roughly does.
    """
    ids = combined([pd.factorize(part)[0] for part in area])
    first_rows = np.unique(ids, return_index=True)[1]
    is_searched = len(first_rows) <= _MOST_GROUPED
    texts = [_texts(key, first_rows) for key in area] if is_searched else []
    by_code = np.zeros(len(ids), bool)
    size = precision if precision is not None else next(iter(amounts), None)
    if size is not None and texts:
        sizes = np.bincount(ids, np.nan_to_num(np.asarray(size, float))) / np.bincount(ids)
        by_code = parents_by_code(texts, sizes)[ids]
    columns = [np.asarray(each, dtype=float) for each in amounts]
    if any((each < 0).any() or np.isinf(each).any() for each in columns):
        return Sums(by_code, {})
    columns = [each for each in columns if (each > 0).any()]
    if not columns:
        return Sums(by_code, {})
    steps = [resolution(each) for each in columns]
    others = [pd.factorize(key, use_na_sentinel=False)[0] for key in within]

    levels = {}
    for at, key in enumerate(within):
        places = combined([ids, *others[:at], *others[at + 1 :]])
        # A pooled period or "all causes" adds up the cases, but may repeat the population.
        figures = Crosstab.lay_out(columns, steps, others[at], places)
        found = _among_few(figures)
        if len(columns) > 1:
            found |= _among_few(figures.of_amount(len(columns) - 1))
        if found.any():
            levels[key.name] = found[others[at]]

    places = combined(others) if others else np.zeros(len(ids), int)
    figures = Crosstab.lay_out(columns, steps, ids, places)
    if is_searched:
        groups = [g for key in groupings if (g := _codes(key, first_rows)) is not None]
        found, unplaced = _among_areas(figures, texts, groups, by_code[first_rows])
    else:
        found, unplaced = _beside_their_parts(figures), False
    rows = found[ids]
    if others:
        # An area may be a total at one time only.
        rows |= adding_up(columns)
        rest = [each[~rows] for each in columns]
        rows[~rows] = _largest_of_each_place(rest, steps, places[~rows])
    return Sums(rows, levels, unplaced)


def _texts(key: Key, rows: np.ndarray) -> pd.Index:
    return spelling(as_index(pd.Series(key.array).iloc[rows]))


def _codes(key: Key, rows: np.ndarray) -> np.ndarray | None:
    """Return each area's group, unless the column cannot be one of regions."""
    try:
        codes, groups = pd.factorize(pd.Series(key.array).iloc[rows], use_na_sentinel=False)
    except (TypeError, NotImplementedError):
        return None
    return codes if 1 < len(groups) <= len(rows) / 2 + 1 else None


class _Match(NamedTuple):
    """Some levels that add up to others, and the chance of that by luck."""

    totals: np.ndarray
    parts: np.ndarray
    chance: float


def _among_few(figures: Crosstab) -> np.ndarray:
    """Mark the levels that are sums of any others, by regressing each on the smaller ones."""
    marked = np.zeros(len(figures), bool)
    if len(figures) < 3:
        return marked
    order = np.argsort(figures.sizes(), kind="stable")
    if len(figures) <= _MOST_REGRESSED:
        fullest = np.argsort(-figures.values.sum(axis=0), kind="stable")
        for rank, level in enumerate(order):
            smaller = order[:rank][~marked[order[:rank]]]
            marked[level] = len(smaller) > 1 and _is_a_sum(figures, level, smaller, fullest)
    largest, rest = order[-1:], order[:-1][~marked[order[:-1]]]
    marked[largest] |= len(rest) > 1 and figures.chance(largest, rest) < FALSE_ALARMS
    return marked


def _is_a_sum(figures: Crosstab, level: int, smaller: np.ndarray, fullest: np.ndarray) -> bool:
    usable = fullest[~(figures.absent[level] | figures.unknown[level])[fullest]]
    usable = usable[: 20 * _PLACES_REGRESSED]
    usable = usable[~figures.unknown[np.ix_(smaller, usable)].any(axis=0)][:_PLACES_REGRESSED]
    if len(usable) <= len(smaller):
        return False
    # On the scale of a count's noise, so that no amount drowns the others.
    scale = np.sqrt(figures.values[level, usable] + figures.steps[usable])
    design = (figures.values[np.ix_(smaller, usable)] / scale).T
    shares = np.linalg.lstsq(design, figures.values[level, usable] / scale, rcond=None)[0]
    parts = smaller[shares > 0.5]
    guesses = 2.0 ** len(smaller)
    return len(parts) > 1 and figures.chance(np.array([level]), parts) * guesses < FALSE_ALARMS


def _among_areas(
    figures: Crosstab, texts: list[pd.Index], groups: list[np.ndarray], known: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Mark the areas that are sums, besides those `known`, and tell whether there must be more."""
    marked = known.copy()
    if len(figures) < 3:
        return marked, False
    if figures.values.shape[1] > len(figures):
        marked |= _among_few(figures)
    for codes in [*groups, *groups_by_id(texts)]:
        marked |= _totals_of_groups(figures, codes)
    shapes = combined([pd.factorize(shapes_of(text))[0] for text in texts])
    nation = np.array([figures.sizes().argmax()])

    def counts_twice() -> bool:
        """Tell whether the nation has been found, and the rest add up to several of it."""
        rest = np.flatnonzero(~marked)
        tiers = range(2, _MOST_TIERS) if marked[nation].all() and len(rest) else ()
        return any(figures.chance(nation, rest, times) < 1 for times in tiers)

    for _ in range(_MOST_TIERS):
        rest = np.flatnonzero(~marked)
        if len(rest) < 3:
            break
        own = figures.take(rest)
        found = _beside_their_parts(own)
        if not found.any():
            found = _whole_of_tiers(own)
        if not found.any():
            found = _upper_tier(
                own, shapes[rest], [codes[rest] for codes in groups], counts_twice()
            )
        if not found.any():
            found = _among_the_largest(own, counts_twice())
        if not found.any():
            found = _totals_of_blocks(own)
        if not found.any():
            break
        marked[rest[found]] = True
    return marked, counts_twice()


def _beside_their_parts(figures: Crosstab) -> np.ndarray:
    """Mark the totals that stand just above or below their parts, over all places together."""
    columns = []
    for amount in np.unique(figures.amounts):
        own = figures.of_amount(amount)
        full = ~own.absent.any(axis=0)
        if full.any():
            known = ~own.unknown[:, full].any(axis=1)
            columns.append(np.where(known, own.values[:, full].sum(axis=1), np.nan))
    return adding_up(columns) if columns else np.zeros(len(figures), bool)


def _whole_of_tiers(figures: Crosstab) -> np.ndarray:
    """Mark the largest area if the others add up to it once, or once for each tier of them."""
    levels = np.arange(len(figures))
    largest = levels == figures.sizes().argmax()
    if len(figures) > 3:
        chances = (
            figures.chance(levels[largest], levels[~largest], times, is_chosen=False)
            for times in range(1, _MOST_TIERS)
        )
        if min(chances) * _MOST_TIERS < FALSE_ALARMS:
            return largest
    return np.zeros(len(figures), bool)


def _upper_tier(
    figures: Crosstab, shapes: np.ndarray, groups: list[np.ndarray], must_exist: bool
) -> np.ndarray:
    """Mark a tier of regions: a few areas to which the others add up.

    They may be the first or last rows, the largest, or have ids of their own shape or a column
    that says what they are.
    """
    levels = np.arange(len(figures))
    lead = figures.values[:, figures.leading_column]
    guesses = []
    orders = [levels, levels[::-1], np.argsort(-lead, kind="stable")]
    running = [np.cumsum(lead[order]) for order in orders]
    for tiers in range(2, _MOST_TIERS - 1):
        share = lead.sum() / tiers
        for order, sums in zip(orders, running, strict=True):
            count = np.abs(sums - share).argmin() + 1
            guesses.append((order[:count], tiers))
        for codes in (shapes, *groups):
            # Two tiers have the same sum, and the upper has the fewer areas.
            misses = np.abs(np.bincount(codes, lead) - share) / (PERTURBED * share + 1e-300)
            nearest = np.lexsort((np.bincount(codes), misses.clip(1)))[0]
            guesses.append((np.flatnonzero(codes == nearest), tiers))
    marked = np.zeros(len(figures), bool)
    for totals, tiers in guesses:
        if 1 < len(totals) <= len(figures) / (tiers + 1):
            chance = figures.chance(totals, np.delete(levels, totals), tiers - 1)
            if chance * len(guesses) < (1 if must_exist else FALSE_ALARMS):
                marked[totals] = True
                break
    return marked


def _among_the_largest(figures: Crosstab, must_exist: bool) -> np.ndarray:
    """Mark a tier of regions that nothing sets apart, by trying every set of the largest areas."""
    marked = np.zeros(len(figures), bool)
    columns = [figures.leading_column, *figures.screening_columns]
    values = figures.values[:, columns]
    largest = np.argsort(-values[:, 0], kind="stable")[: min(_MOST_COMBINED, len(figures) // 2)]
    # Bit k of a position in these sums says whether the k-th largest area is in the set.
    sums = np.zeros(1)
    for area in largest:
        sums = np.concatenate([sums, sums + values[area, 0]])
    half = values.sum(axis=0) / 2
    slack = figures.slack(len(figures))[columns] + FLOATING * half
    sets = np.flatnonzero(np.abs(sums - half[0]) <= slack[0])
    members = (sets[:, None] >> np.arange(len(largest))) & 1 == 1
    members = members[(np.abs(members @ values[largest] - half) <= slack).all(axis=1)]
    if len(members) == 1 and members.sum() > 1:
        totals = largest[members[0]]
        chance = figures.chance(totals, np.delete(np.arange(len(figures)), totals))
        marked[totals] = chance * len(sums) < (1 if must_exist else FALSE_ALARMS)
    return marked


def _totals_of_groups(figures: Crosstab, codes: np.ndarray) -> np.ndarray:
    """Mark the areas that are the sum of a group, whether they stand in it or elsewhere."""
    columns = [figures.leading_column, *figures.screening_columns]
    values, counts = figures.values[:, columns], np.bincount(codes)
    sums = np.column_stack([np.bincount(codes, column) for column in values.T])
    slack = figures.slack(int(counts.max()))[columns] + FLOATING * sums
    has_parts = (counts > 1) & (sums[:, 0] > 0)
    by_size, by_group, ends = figures.by_size, np.argsort(codes, kind="stable"), np.cumsum(counts)

    def members(group: int) -> np.ndarray:
        return by_group[ends[group] - counts[group] : ends[group]]

    largest = np.zeros(len(counts), int)
    largest[codes[by_size]] = by_size
    is_half = (np.abs(2 * values[largest] - sums) <= slack + PERTURBED * sums).all(axis=1)
    inside = []
    for group in np.flatnonzero(is_half & has_parts & (counts > 2))[:_MOST_TESTED]:
        total, parts = largest[[group]], members(group)[members(group) != largest[group]]
        inside.append(_Match(total, parts, figures.chance(total, parts)))

    first = np.searchsorted(values[by_size, 0], sums[:, 0] - slack[:, 0])
    last = np.searchsorted(values[by_size, 0], sums[:, 0] + slack[:, 0], side="right")
    outside = []
    has_equals = (last > first) & (last - first <= _MOST_TIED)
    for group in np.flatnonzero(has_parts & has_equals)[:_MOST_TESTED]:
        equals = by_size[first[group] : last[group]]
        equals = equals[(np.abs(values[equals] - sums[group]) <= slack[group]).all(axis=1)]
        equals = equals[codes[equals] != group]
        # A region with one district ties with it. More ties than that show a common figure.
        if 0 < len(equals) <= 2:
            total = equals[:1]
            outside.append(_Match(total, members(group), figures.chance(total, members(group))))

    groups = int(has_parts.sum())
    marked = np.zeros(len(figures), bool)
    marked[_convincing(inside, groups, 1)] = True
    marked[_convincing(outside, groups, len(figures))] = True
    return marked


def _convincing(matches: list[_Match], groups: int, guesses: int) -> list[int]:
    """Return the totals that are unlikely alone, or all of them if there are too many for luck.

    There were so many `guesses` for each of so many `groups`.
    """
    chances = np.array([match.chance for match in matches]) * guesses
    is_sure = chances * groups < FALSE_ALARMS
    fair = chances < 0.1
    count = int(fair.sum())
    if count > 1 and 2 * count >= groups:
        # At most 2 ** groups sets of groups could have matched.
        joint = np.log(chances[fair].clip(1e-300)).sum() + groups * np.log(2)
        is_sure |= fair & (joint < np.log(FALSE_ALARMS))
    return [int(match.totals[0]) for match, sure in zip(matches, is_sure, strict=True) if sure]


def _totals_of_blocks(figures: Crosstab) -> np.ndarray:
    """Mark the areas that are the sum of a block of rows anywhere in the table."""
    column = figures.leading_column
    lead = figures.values[:, column]
    running = np.concatenate([[0], np.cumsum(lead)])
    slack = figures.slack(len(lead))[column] + FLOATING * running[-1]
    searched = np.argsort(-lead, kind="stable")[: min(_MOST_SEARCHED // len(lead), len(lead) // 2)]
    # The other columns rule out most blocks, and do so cheaply through their running sums.
    checked = figures.screening_columns
    if len(checked) < 2:
        return np.zeros(len(figures), bool)
    others = np.vstack([np.zeros(len(checked)), np.cumsum(figures.values[:, checked], axis=0)])
    leeway = figures.slack(len(lead))[checked] + FLOATING * others[-1]

    candidates = searched[lead[searched] > 0]
    if not len(candidates):
        return np.zeros(len(figures), bool)
    which, starts, stops = _blocks_adding_to(lead[candidates], running, slack)
    totals = candidates[which]
    misses = np.abs(others[stops] - others[starts] - figures.values[:, checked][totals])
    fits = (misses <= leeway).all(axis=1) & (stops - starts > 1)
    fits &= (totals < starts) | (totals >= stops)
    matches, tried = [], Counter[int]()
    for total, start, stop in zip(totals[fits], starts[fits], stops[fits], strict=True):
        tried[total] += 1
        if tried[total] <= _MOST_TIERS:
            own, parts = np.array([total]), np.arange(start, stop)
            matches.append(_Match(own, parts, figures.chance(own, parts)))
    return _in_chains(matches, len(searched), len(figures))


def _blocks_adding_to(
    targets: np.ndarray, running: np.ndarray, slack: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which target, the start and the stop of each block that adds up to one of them."""
    # Searching for every pair of a target and a start is slow. Counted in units of the slack, and
    # modulo some size, most pairs can be seen to end where no running sum does.
    size = _SIEVE * len(running) + 1
    of_running, of_targets = ((each / slack).astype(np.int64) % size for each in (running, targets))
    is_near_a_sum = np.zeros(size, bool)
    is_near_a_sum[(of_running + np.arange(-2, 2)[:, None]) % size] = True
    may_end = np.tile(is_near_a_sum, 2).take(of_targets[:, None] + of_running[:-1])
    which, starts = np.divmod(np.flatnonzero(may_end), len(running) - 1)
    wanted = running[starts] + targets[which]
    stops = np.searchsorted(running, wanted - slack).clip(max=len(running) - 1)
    adds_up = np.abs(running[stops] - wanted) <= slack
    return which[adds_up], starts[adds_up], stops[adds_up]


def _in_chains(matches: list[_Match], searched: int, length: int) -> np.ndarray:
    """Mark the totals of blocks that are unlikely alone, or together with those they adjoin."""
    marked = np.zeros(length, bool)
    best_chain: dict[int, tuple[float, list[int]]] = {}
    for match in sorted(matches, key=lambda match: match.parts[0]):
        start, stop = int(match.parts[0]), int(match.parts[-1]) + 1
        # The first block may start anywhere, and the next must start where it stops.
        before, totals = min((float(length), []), best_chain.get(start, (np.inf, [])))
        chance = before * searched * match.chance
        totals = [*totals, int(match.totals[0])]
        best_chain[stop] = min((chance, totals), best_chain.get(stop, (np.inf, [])))
        marked[totals] |= chance < FALSE_ALARMS
    return marked


def _largest_of_each_place(
    columns: list[np.ndarray], steps: list[float], places: np.ndarray
) -> np.ndarray:
    """Mark the rows that are the sum of all others at their own time, in their own stratum."""
    marked = np.zeros(len(places), bool)
    if not len(places):
        return marked
    lead = np.nan_to_num(columns[0])
    counts, sums = np.bincount(places), np.bincount(places, lead)
    is_half = np.abs(2 * lead - sums[places]) <= 2 * PERTURBED * lead + steps[0]
    for row in np.flatnonzero(is_half & (lead > 0) & (counts[places] > 3))[:_PLACES_REGRESSED]:
        rows = np.flatnonzero(places == places[row])
        levels = np.arange(len(rows))
        own = Crosstab.lay_out([each[rows] for each in columns], steps, levels, 0 * levels)
        chance = own.chance(levels[rows == row], levels[rows != row])
        marked[row] = chance * len(counts) < FALSE_ALARMS
    return marked
