"""Input that can be fitted, but is probably not what the user meant."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm.families import Family
from eub_pm.tables.cells.columns import MISSING_WORDS, name_key


def at_ends(family: Family, z: np.ndarray, n: np.ndarray) -> dict[str, np.ndarray]:
    """Describe each end of the support, and mark the areas whose direct estimate lies there."""
    words = ("zero", f"equal to the {family.size_label}")
    direct = family.direct(z, n)
    return {word: direct == end for word, end in zip(words, family.support, strict=True)}


def categories_at_an_end(
    family: Family, z: np.ndarray, n: np.ndarray, groupings: Mapping[str, list[pd.Series]]
) -> list[str]:
    """Warn of categories whose coefficient runs off to infinity."""
    notes = []
    for end, reached in at_ends(family, z, n).items():
        for term, factors in groupings.items() if reached.any() else ():
            keys = [np.asarray(values) for values in factors]
            every = pd.Series(reached).groupby(keys, sort=False).all()
            cells = every.index[every].to_frame().astype(str).itertuples(index=False)
            if levels := [":".join(cell) for cell in cells]:
                notes.append(
                    f"All counts are {end} in category {first_few(levels)} of {term}. Its "
                    "coefficient has no finite estimate, and the error bars of its areas are too "
                    "narrow. Merge it with another category."
                )
                # The interactions of this term would only repeat the news.
                reached = reached & ~pd.Series(reached).groupby(keys).transform("all").to_numpy()
    return notes


def stray_categories(groupings: Mapping[str, list[pd.Series]]) -> list[str]:
    """Warn of categories that are probably missing values, or second spellings of another."""
    notes = []
    single = {term: factors[0] for term, factors in groupings.items() if len(factors) == 1}
    for term, values in single.items():
        levels = pd.Index([level for level in values.unique() if isinstance(level, str)])
        keys = levels.map(name_key)
        # "None" is an ordinary answer, as to a question on qualifications.
        if len(absent := levels[keys.isin(MISSING_WORDS - {"none"})]):
            notes.append(
                f"{term} has the value {first_few(absent)}, which was fitted as a category of its "
                "own. If it means missing, fill it in."
            )
        if len(alike := levels[keys.duplicated(keep=False)]):
            notes.append(
                f"{term} has categories that differ only in case or spaces ({first_few(alike)}), "
                "and were fitted apart. If they are the same, spell them alike."
            )
    return notes


def rates_for_counts(family: Family, z: np.ndarray, n: np.ndarray, name: str) -> list[str]:
    """Warn of a response that looks like rates where the family wants counts."""
    if not family.counts or not z.any() or np.mean(z[z > 0] % 1 != 0) < 0.5:
        return []
    # Fractional counts grow with the size of the area; rates do not.
    size, response = pd.Series(n).rank().to_numpy(), pd.Series(z).rank().to_numpy()
    varied = np.ptp(response) > 0 and np.quantile(n, 0.9) > 4 * np.quantile(n, 0.1)
    unrelated = varied and len(z) >= 20 and np.corrcoef(size, response)[0, 1] < 0.2
    if z.max() > 1 and not unrelated:
        return []
    return [
        f"Column {name!r} looks like rates, but family {family.name!r} wants counts. If they are "
        f"rates, multiply them by the {family.size_label}."
    ]
