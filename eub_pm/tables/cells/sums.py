"""Finding the areas, times and strata that are sums of others, wherever their rows stand.

Each key in turn is laid out against all the other keys, so that a level has one figure for each
place where it occurs. A guess at which levels make up which is then tested in every place at once.
Small numbers often add up by chance, so a match counts only if chance is unlikely to have given
one in as many guesses.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm.tables.cells.ids import as_index, spelling
from eub_pm.tables.cells.spellings import combined
from eub_pm.tables.cells.totals import FALSE_ALARMS, adding_up, resolution

_MOST_TIERS = 6
"""A table may hold a nation, its regions, their districts and so on, up to so many tiers."""
_MOST_FIGURES = 4_000_000
"""A layout is cut to this size. Its fullest places say all that the rest would."""
_MOST_REGRESSED = 120
_PLACES_REGRESSED = 300
_MOST_SEARCHED = 400_000
"""The number of pairs of a total and a first row that are tried in the search for blocks."""
_MOST_GROUPED = 200_000
"""Among more areas than this, only the totals beside their parts or of everything are sought."""
_LONGEST_PREFIX = 12
_COLUMNS_SCREENED = 4
_MOST_TESTED = 5000
_FLOATING = 1e-12
_PERTURBED = 2e-3
"""The share by which a publisher's total may miss the sum of its parts, if they are many."""

Key = pd.Series | pd.Index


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
    """
    nowhere = np.zeros(len(area[0]), bool)
    columns = [np.asarray(each, dtype=float) for each in amounts]
    if any((each < 0).any() or np.isinf(each).any() for each in columns):
        return Sums(nowhere, {})
    columns = [each for each in columns if (each > 0).any()]
    if not columns:
        return Sums(nowhere, {})
    steps = [resolution(each) for each in columns]
    ids = combined([pd.factorize(part)[0] for part in area])
    others = [pd.factorize(key, use_na_sentinel=False)[0] for key in within]

    levels = {}
    for at, key in enumerate(within):
        places = combined([ids, *others[:at], *others[at + 1 :]])
        # A pooled period or "all causes" adds up the cases, but may repeat the population.
        figures = _Figures.lay_out(columns, steps, others[at], places)
        found = _among_few(figures)
        if len(columns) > 1:
            found |= _among_few(figures.of_amount(len(columns) - 1))
        if found.any():
            levels[key.name] = found[others[at]]

    places = combined(others) if others else np.zeros(len(ids), int)
    figures = _Figures.lay_out(columns, steps, ids, places)
    if len(figures) > _MOST_GROUPED:
        found, unplaced = _beside_their_parts(figures), False
    else:
        first_rows = np.unique(ids, return_index=True)[1]
        texts = [_texts(key, first_rows) for key in area]
        groups = (_codes(key, first_rows) for key in groupings)
        found, unplaced = _among_areas(figures, texts, [g for g in groups if g is not None])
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


@dataclass(frozen=True)
class _Figures:
    """A row for each level of one key, and a column for each amount in each place."""

    values: np.ndarray
    """0 where the level has no row, or the value is unknown."""
    unknown: np.ndarray
    absent: np.ndarray
    steps: np.ndarray
    """For each column, the unit to which its values are rounded."""
    amounts: np.ndarray
    """For each column, which amount it is of."""

    @classmethod
    def lay_out(
        cls, columns: list[np.ndarray], steps: list[float], levels: np.ndarray, places: np.ndarray
    ) -> _Figures:
        height, width = levels.max() + 1, places.max() + 1
        most = max(_MOST_FIGURES // (height * len(columns)), 1)
        if width > most:
            fullest = np.argsort(-np.bincount(places), kind="stable")[:most]
            kept = np.isin(places, fullest)
            columns, levels = [each[kept] for each in columns], levels[kept]
            places, width = pd.factorize(places[kept])[0], most
        cells = levels * width + places

        def spread(weights: np.ndarray | None) -> np.ndarray:
            return np.bincount(cells, weights, height * width).reshape(height, width)

        return cls(
            np.hstack([spread(np.nan_to_num(each)) for each in columns]),
            np.hstack([spread(np.isnan(each)) > 0 for each in columns]),
            np.tile(spread(None) == 0, len(columns)),
            np.repeat(steps, width),
            np.repeat(np.arange(len(columns)), width),
        )

    def __len__(self) -> int:
        return len(self.values)

    def of_amount(self, amount: int) -> _Figures:
        """Return the columns of one amount."""
        own = self.amounts == amount
        cells = (each[:, own] for each in (self.values, self.unknown, self.absent))
        return _Figures(*cells, self.steps[own], self.amounts[own])

    def take(self, rows: np.ndarray) -> _Figures:
        """Return some of the levels."""
        cells = (each[rows] for each in (self.values, self.unknown, self.absent))
        return _Figures(*cells, self.steps, self.amounts)

    def sizes(self) -> np.ndarray:
        """Return each level's mean of the first amount, over the places where it has a row."""
        own = self.amounts == self.amounts[0]
        return self.values[:, own].sum(axis=1) / (~self.absent[:, own]).sum(axis=1).clip(1)

    def leading_column(self) -> int:
        """Return the column to search in: of those with the fewest gaps, the most detailed."""
        gaps = (self.unknown | self.absent).sum(axis=0)
        return int(np.lexsort((-self.values.sum(axis=0) / self.steps, gaps))[0])

    def slack(self, parts: int) -> np.ndarray:
        """Return how far rounding may take a sum of so many parts from its total, by column."""
        return np.where(self.steps == 1, 0.0, self.steps * np.sqrt(parts + 1.0))

    def chance(self, totals: np.ndarray, parts: np.ndarray, times: int = 1) -> float:
        """Return the chance that `parts` add up to so many `times` the `totals` by luck alone.

        It is infinite if they do not add up.
        """
        total, summed = times * self.values[totals].sum(axis=0), self.values[parts].sum(axis=0)
        compared = ~self.absent[totals].all(axis=0) & ~self.unknown[totals].any(axis=0)
        compared &= ~self.absent[parts].all(axis=0)
        known = compared & ~self.unknown[parts].any(axis=0)
        excess = total - summed
        exact = times * self.slack(len(parts)) + _FLOATING * total
        for slack in (exact, exact + _PERTURBED * total):
            if (compared & (excess < -slack)).any() or (known & (excess > slack)).any():
                continue
            # Parts that are all of one size add up whichever are taken.
            varied = np.ptp(self.values[parts], axis=0) > 0
            # By luck, a count would miss by its square root, and a size by about one part.
            room = np.maximum(3 * np.sqrt(total * self.steps), self._stride(parts))
            window = 2 * slack + self.steps
            telling = known & varied & (room > window)
            ratios = window[telling] / room[telling]
            # A size that is repeated in every place is one coincidence, not many.
            fresh = ~pd.Index(total[telling] + 1j * self.amounts[telling]).duplicated()
            return float(np.prod(ratios[fresh]))
        return np.inf

    def screening_columns(self) -> np.ndarray:
        """Return a few complete columns, which rule out most guesses cheaply."""
        complete = np.flatnonzero(~(self.unknown | self.absent).any(axis=0))
        count = min(len(complete), _COLUMNS_SCREENED)
        return complete[np.linspace(0, len(complete) - 1, count).astype(int)]

    def _stride(self, parts: np.ndarray) -> np.ndarray:
        """Return how far one part more or less moves a sum: less, if the parts are much alike."""
        values = self.values[parts]
        return np.minimum(values.mean(axis=0), 3 * values.std(axis=0) * np.sqrt(len(parts)))


class _Match(NamedTuple):
    """Some levels that add up to others, and the chance of that by luck."""

    totals: np.ndarray
    parts: np.ndarray
    chance: float


def _among_few(figures: _Figures) -> np.ndarray:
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


def _is_a_sum(figures: _Figures, level: int, smaller: np.ndarray, fullest: np.ndarray) -> bool:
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
    figures: _Figures, texts: list[pd.Index], groups: list[np.ndarray]
) -> tuple[np.ndarray, bool]:
    """Mark the areas that are sums of others, and tell whether there must be more."""
    marked = np.zeros(len(figures), bool)
    if len(figures) < 3:
        return marked, False
    if figures.values.shape[1] > len(figures):
        marked |= _among_few(figures)
    for codes in [*groups, *_groups_by_id(texts)]:
        marked |= _totals_of_groups(figures, codes)
    shapes = combined([pd.factorize(_shapes(text))[0] for text in texts])
    nation = np.array([figures.sizes().argmax()])
    for _ in range(_MOST_TIERS):
        rest = np.flatnonzero(~marked)
        if len(rest) < 3:
            break
        own = figures.take(rest)
        found = _beside_their_parts(own)
        if not found.any():
            found = _whole_of_tiers(own)
        if not found.any():
            found = _upper_tier(own, shapes[rest], [codes[rest] for codes in groups])
        if not found.any():
            found = _totals_of_blocks(own)
        if not found.any():
            break
        marked[rest[found]] = True
    rest = np.flatnonzero(~marked)
    tiers = range(2, _MOST_TIERS) if marked[nation].all() and len(rest) else ()
    return marked, any(figures.chance(nation, rest, times) < 1 for times in tiers)


def _beside_their_parts(figures: _Figures) -> np.ndarray:
    """Mark the totals that stand just above or below their parts, over all places together."""
    columns = []
    for amount in np.unique(figures.amounts):
        own = figures.of_amount(amount)
        full = ~own.absent.any(axis=0)
        if full.any():
            known = ~own.unknown[:, full].any(axis=1)
            columns.append(np.where(known, own.values[:, full].sum(axis=1), np.nan))
    return adding_up(columns) if columns else np.zeros(len(figures), bool)


def _whole_of_tiers(figures: _Figures) -> np.ndarray:
    """Mark the largest area if the others add up to it once, or once for each tier of them."""
    levels = np.arange(len(figures))
    largest = levels == figures.sizes().argmax()
    if len(figures) > 3:
        chances = (
            figures.chance(levels[largest], levels[~largest], times)
            for times in range(1, _MOST_TIERS)
        )
        if min(chances) * _MOST_TIERS < FALSE_ALARMS:
            return largest
    return np.zeros(len(figures), bool)


def _upper_tier(figures: _Figures, shapes: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Mark a tier of regions: a few areas to which the others add up.

    They may be the first or last rows, the largest, or have ids of their own shape or a column
    that says what they are.
    """
    levels = np.arange(len(figures))
    lead = figures.values[:, figures.leading_column()]
    guesses = []
    for tiers in range(2, _MOST_TIERS - 1):
        share = lead.sum() / tiers
        for order in (levels, levels[::-1], np.argsort(-lead, kind="stable")):
            count = np.abs(np.cumsum(lead[order]) - share).argmin() + 1
            guesses.append((order[:count], tiers))
        for codes in (shapes, *groups):
            # Two tiers have the same sum, and the upper has the fewer areas.
            misses = np.abs(np.bincount(codes, lead) - share) / (_PERTURBED * share + 1e-300)
            nearest = np.lexsort((np.bincount(codes), misses.clip(1)))[0]
            guesses.append((np.flatnonzero(codes == nearest), tiers))
    marked = np.zeros(len(figures), bool)
    for totals, tiers in guesses:
        if 1 < len(totals) <= len(figures) / (tiers + 1):
            chance = figures.chance(totals, np.delete(levels, totals), tiers - 1)
            if chance * len(guesses) < FALSE_ALARMS:
                marked[totals] = True
                break
    return marked


def _shapes(texts: pd.Index) -> np.ndarray:
    """Return the pattern of each id, such as "a99" for "E06"."""
    text = "\0".join(texts).translate(str.maketrans("012345678", "9" * 9))
    shapes = np.array(re.sub(r"[^\W\d]+", "a", text).split("\0"), object)
    return shapes if len(shapes) == len(texts) else np.zeros(len(texts), int)


def _groups_by_id(texts: list[pd.Index]) -> Iterator[np.ndarray]:
    """Yield the groups that the ids' first parts or first characters make."""
    parts = [pd.factorize(text)[0] for text in texts]
    for count in range(1, len(parts)):
        yield combined(parts[:count])
    if len(parts) > 1:
        return
    ids = texts[0].to_numpy(object).astype(f"U{_LONGEST_PREFIX}")
    if all(map(str.isdecimal, texts[0])) and len(set(map(len, texts[0]))) == 2:
        # Codes that were read as numbers have lost their leading zeros.
        ids = np.char.zfill(ids, int(np.char.str_len(ids).max()))
    characters = ids.astype(f"U{_LONGEST_PREFIX}").view(np.uint32).reshape(len(ids), -1)
    codes, before = np.zeros(len(ids), int), 1
    for column in characters.T:
        codes = combined([codes, column.astype(int)])
        count = codes.max() + 1
        if count > len(ids) / 2:
            return
        if count > before:
            yield codes
        before = count


def _totals_of_groups(figures: _Figures, codes: np.ndarray) -> np.ndarray:
    """Mark the areas that are the sum of a group, whether they stand in it or elsewhere."""
    columns = [figures.leading_column(), *figures.screening_columns()]
    values, counts = figures.values[:, columns], np.bincount(codes)
    sums = np.column_stack([np.bincount(codes, column) for column in values.T])
    slack = figures.slack(counts.max())[columns] + _FLOATING * sums
    has_parts = (counts > 1) & (sums[:, 0] > 0)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(counts))
    by_size = np.argsort(values[:, 0], kind="stable")

    largest = np.zeros(len(counts), int)
    largest[codes[by_size]] = by_size
    is_half = (np.abs(2 * values[largest] - sums) <= slack + _PERTURBED * sums).all(axis=1)
    inside = []
    for group in np.flatnonzero(is_half & has_parts & (counts > 2))[:_MOST_TESTED]:
        total, parts = largest[[group]], members[group][members[group] != largest[group]]
        inside.append(_Match(total, parts, figures.chance(total, parts)))

    first = np.searchsorted(values[by_size, 0], sums[:, 0] - slack[:, 0])
    last = np.searchsorted(values[by_size, 0], sums[:, 0] + slack[:, 0], side="right")
    outside = []
    for group in np.flatnonzero(has_parts & (last > first))[:_MOST_TESTED]:
        equals = by_size[first[group] : last[group]]
        equals = equals[(np.abs(values[equals] - sums[group]) <= slack[group]).all(axis=1)]
        equals = equals[codes[equals] != group]
        # A region with one district ties with it. More ties than that show a common figure.
        if 0 < len(equals) <= 2:
            total = equals[:1]
            outside.append(_Match(total, members[group], figures.chance(total, members[group])))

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


def _totals_of_blocks(figures: _Figures) -> np.ndarray:
    """Mark the areas that are the sum of a block of rows anywhere in the table."""
    column = figures.leading_column()
    lead = figures.values[:, column]
    running = np.concatenate([[0], np.cumsum(lead)])
    slack = figures.slack(len(lead))[column] + _FLOATING * running[-1]
    searched = np.argsort(-lead, kind="stable")[: min(_MOST_SEARCHED // len(lead), len(lead) // 2)]
    # The other columns rule out most blocks, and do so cheaply through their running sums.
    checked = figures.screening_columns()
    if len(checked) < 2:
        return np.zeros(len(figures), bool)
    others = np.vstack([np.zeros(len(checked)), np.cumsum(figures.values[:, checked], axis=0)])
    leeway = figures.slack(len(lead))[checked] + _FLOATING * others[-1]

    matches = []
    for total in searched[lead[searched] > 0]:
        stops = np.searchsorted(running, running[:-1] + lead[total] - slack).clip(max=len(lead))
        starts = np.flatnonzero(np.abs(running[stops] - running[:-1] - lead[total]) <= slack)
        stops = stops[starts]
        misses = np.abs(others[stops] - others[starts] - figures.values[total, checked])
        fits = (misses <= leeway).all(axis=1) & (stops - starts > 1)
        fits &= (total < starts) | (total >= stops)
        for start, stop in list(zip(starts[fits], stops[fits], strict=True))[:_MOST_TIERS]:
            totals, parts = np.array([total]), np.arange(start, stop)
            matches.append(_Match(totals, parts, figures.chance(totals, parts)))
    return _in_chains(matches, len(searched), len(figures))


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
    is_half = np.abs(2 * lead - sums[places]) <= 2 * _PERTURBED * lead + steps[0]
    for row in np.flatnonzero(is_half & (lead > 0) & (counts[places] > 3))[:_PLACES_REGRESSED]:
        rows = np.flatnonzero(places == places[row])
        levels = np.arange(len(rows))
        own = _Figures.lay_out([each[rows] for each in columns], steps, levels, 0 * levels)
        chance = own.chance(levels[rows == row], levels[rows != row])
        marked[row] = chance * len(counts) < FALSE_ALARMS
    return marked
