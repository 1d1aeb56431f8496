"""The lists of what may be published from a model that protects small counts.

A fit never sees a protected count, so what is computed from the fit alone is safe: its columns,
notes, checks and pictures. Whatever else reaches a writer may have seen one, and stays behind.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import pandas as pd

from eub_pm._util.errors import first_few, warn
from eub_pm._util.notes import Note, Topic, blind_only
from eub_pm.posterior.estimand import Estimand
from eub_pm.publish.glossary import COLUMNS
from eub_pm.publish.origin import declaration_of, fit_behind
from eub_pm.spec.areas import Areas

COLUMNS_WITHHELD = Topic(
    "protect.columns_withheld",
    "With protect= (--protect), only the columns that eub_pm makes or the model uses are "
    "written, so {columns} stayed out. If they are safe, write the table with eub.write_table.",
    blind=True,
)
WARNINGS_WITHHELD = Topic(
    "protect.warnings_withheld",
    "With protect= (--protect), extra_warnings are left out of the report, since warnings about a "
    "table can quote its cells.",
    blind=True,
)


def is_protected(result: Estimand) -> bool:
    """Tell whether the model behind some figures protects small counts."""
    fit = fit_behind(result)
    if fit is None:
        return result.figures().censored is not None  # the declaration is not at hand
    return declaration_of(fit.areas).protect is not None


def own_notes(result: Estimand) -> list[Note | str]:
    """Return the warnings that come from the fit alone."""
    return [*result.warnings, *result.posterior_notes()]


def open_columns(areas: Areas) -> list[Hashable]:
    """Name the columns of a model's table that its fit holds, and so has published already."""
    roles = [name for name in declaration_of(areas).roles.values() if isinstance(name, str)]
    return [*areas.groups.columns, *areas.covariates.columns, *roles]


def listed_columns(table: pd.DataFrame, others: Iterable[Hashable] = ()) -> pd.DataFrame:
    """Keep the columns that eub_pm makes and some `others`, and name those that are left out."""
    listed = table.columns.isin([*COLUMNS, *others])
    if not listed.all():
        warn(COLUMNS_WITHHELD.note(columns=first_few(table.columns[~listed])))
    return table.loc[:, listed]


def table_to_publish(
    result: Estimand, table: pd.DataFrame, id_column: Hashable | None = None
) -> pd.DataFrame:
    """Return as much of a table as may go out. `id_column` is one that a map is joined by."""
    if not is_protected(result):
        return table
    fit = fit_behind(result)
    others = list(result.figures().groups.columns) if fit is None else open_columns(fit.areas)
    kept = listed_columns(table, [*others, id_column]).copy(deep=False)
    kept.attrs = table.attrs | {"warnings": list(map(str, own_notes(result)))}
    return kept


def notes_to_publish(result: Estimand, notes: list[Note | str]) -> list[Note | str]:
    """Return those that may go out of some notes from outside the fit."""
    if not is_protected(result):
        return notes
    if any(isinstance(note, str) for note in notes):
        warn(WARNINGS_WITHHELD.note())
    return list(blind_only(notes))
