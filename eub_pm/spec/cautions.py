"""Input that can be fitted, but is probably not what the user meant."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.families import Family
from eub_pm.spec.term_syntax import Call, quoted
from eub_pm.tables.cells.columns import MISSING_WORDS, name_key

NO_OWN_LEVEL = Topic(
    "no_own_level",
    "Each copy of {term} averages zero, and nothing else in the formula lets the levels of "
    "{column!r} differ overall. Add C({written}), unless they are known not to.",
)
CATEGORY_AT_AN_END = Topic(
    "category_at_an_end",
    "All counts are {end} in category {levels} of {term}. Its coefficient has no finite estimate, "
    "and the error bars of its areas are too narrow. Merge it with another category.",
    "All counts are {end} in the group {levels}, so its intervals are too narrow.",
)
MISSING_AS_CATEGORY = Topic(
    "missing_as_category",
    "{term} has the value {levels}, which was fitted as a category of its own. If it means "
    "missing, fill it in.",
)
CATEGORIES_ALIKE = Topic(
    "categories_alike",
    "{term} has categories that differ only in case or spaces ({levels}), and were fitted apart. "
    "If they are the same, spell them alike.",
)
RATES_FOR_COUNTS = Topic(
    "rates_for_counts",
    "Column {column!r} looks like rates, but family {family!r} wants counts. If they are rates, "
    "multiply them by the {size}.",
    "The figures that were taken for counts look like rates. If they are, the estimates are wrong.",
)

STRATUM_AS_LINE = Topic(
    "stratum_as_line",
    "The stratum {column!r} holds numbers, so it enters the formula as one straight line. For a "
    "level of its own at each of its {count} values, write C({written}).",
    blind=True,
)

_FEWEST_FOR_CORRELATION = 20
_VARIED_SIZES = 4
"""How many times the lowest decile of the sizes the highest must be, for counts to follow them."""
_UNRELATED = 0.2
"""A rank correlation of response and size that is too low for counts."""


def at_ends(family: Family, z: np.ndarray, n: np.ndarray) -> dict[str, np.ndarray]:
    """Describe each end of the support, and mark the areas whose direct estimate lies there."""
    words = ("zero", f"equal to the {family.size_label}")
    direct = family.direct(z, n)
    return {word: direct == end for word, end in zip(words, family.support, strict=True)}


def categories_at_an_end(
    family: Family, z: np.ndarray, n: np.ndarray, groupings: Mapping[str, list[pd.Series]]
) -> list[Note]:
    """Warn of categories whose coefficient runs off to infinity."""
    notes = []
    for end, reached in at_ends(family, z, n).items():
        for term, factors in groupings.items() if reached.any() else ():
            keys = [np.asarray(values) for values in factors]
            every = pd.Series(reached).groupby(keys, sort=False).all()
            cells = every.index[every].to_frame().astype(str).itertuples(index=False)
            if levels := [":".join(cell) for cell in cells]:
                found = CATEGORY_AT_AN_END.note(end=end, levels=first_few(levels), term=term)
                notes.append(found)
                # The interactions of this term would only repeat the news.
                reached = reached & ~pd.Series(reached).groupby(keys).transform("all").to_numpy()
    return notes


def stray_categories(groupings: Mapping[str, list[pd.Series]]) -> list[Note]:
    """Warn of categories that are probably missing values, or second spellings of another."""
    notes = []
    single = {term: factors[0] for term, factors in groupings.items() if len(factors) == 1}
    for term, values in single.items():
        levels = pd.Index([level for level in values.unique() if isinstance(level, str)])
        keys = levels.map(name_key)
        # "None" is an ordinary answer, as to a question on qualifications.
        if len(absent := levels[keys.isin(MISSING_WORDS - {"none"})]):
            notes.append(MISSING_AS_CATEGORY.note(term=term, levels=first_few(absent)))
        if len(alike := levels[keys.duplicated(keep=False)]):
            notes.append(CATEGORIES_ALIKE.note(term=term, levels=first_few(alike)))
    return notes


def rates_for_counts(family: Family, z: np.ndarray, n: np.ndarray, name: str) -> list[Note]:
    """Warn of a response that looks like rates where the family wants counts."""
    if not family.counts or not z.any() or np.mean(z[z > 0] % 1 != 0) < 0.5:
        return []
    if z.max() > 1 and not _unrelated_to_size(z, n):
        return []
    return [RATES_FOR_COUNTS.note(column=name, family=family.name, size=family.size_label)]


def _unrelated_to_size(z: np.ndarray, n: np.ndarray) -> bool:
    """Fractional counts grow with the size of the area; rates do not."""
    sizes_vary = np.quantile(n, 0.9) > _VARIED_SIZES * np.quantile(n, 0.1)
    if not sizes_vary or np.ptp(z) == 0 or len(z) < _FEWEST_FOR_CORRELATION:
        return False
    ranks = [pd.Series(values).rank().to_numpy() for values in (n, z)]
    return bool(np.corrcoef(*ranks)[0, 1] < _UNRELATED)


def strata_as_lines(
    strata: Sequence[pd.Series], terms: Collection[str], calls: Sequence[Call]
) -> list[Note]:
    """Point out a stratum of codes, such as age groups 1 to 18, that is fitted as a slope."""
    lines = set(map(name_key, terms))
    bent = {name_key(call.arguments[0].strip("`")) for call in calls if call.kind != "ar1"}
    return [
        STRATUM_AS_LINE.note(column=str(column.name), count=count, written=quoted(column.name))
        for column in strata
        if name_key(column.name) in lines - bent and (count := column.nunique()) > 2
    ]


def copies_without_levels(calls: Sequence[Call], covariates: Collection[str]) -> list[Note]:
    """Warn of a term with `by` whose copies all have to share one overall level."""
    with_levels = {name_key(name) for name in covariates}
    with_levels |= {name_key(name) for call in calls for name in call.arguments}
    return [
        NO_OWN_LEVEL.note(term=call.text, column=name, written=quoted(name))
        for call in calls
        if call.kind != "ar1"  # its series are not centred
        for name in call.by
        if name_key(name) not in with_levels
    ]
