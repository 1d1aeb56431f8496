"""Figures as publishers write them: with flags, with signs of units, or replaced by symbols."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Topic
from eub_pm._util.progress import announce
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.cells.signs import CURRENCY, SYMBOL, UNIT
from eub_pm.tables.cells.suppressed import means_no_data
from eub_pm.tables.files.cells import Column, among, matches
from eub_pm.tables.files.draft import Draft

DASHES = ("-", "–", "—", "−", "－")

_SPACE = "[ \xa0\u202f\u2009]"
_DIGITS = rf"(?:\d+(?:[.,'’]\d+|{_SPACE}\d{{3}})*|[.,]\d+)"
NUMBER = rf"[+\-−]?{_DIGITS}(?:[eE][+\-]?\d+)?"
# Letters that statistical offices use as flags. Not k, m and the like, which multiply.
_LETTERS = "(?:[abcdefprsuz]{1,3}|[EFPRU])"
_MARKS = r"[*†‡§#!^¹²³⁰⁴-⁹⁽⁾ᵃᵇᶜᵈᵉᵖʳ]+|\([A-Za-z]{1,2}\)|\[\w{1,2}\]|\((?i:unreliable|provisional)\)"
_FLAG_ONCE = rf"{_SPACE}*(?:{_MARKS})|{_SPACE}+{_LETTERS}|{_SPACE}+\d\)"
_FLAG = f"(?:{_FLAG_ONCE})+"
# In these, "52,300" is thousands.
_COMMA_GROUPED = ("$", "US$", "A$", "USD", "£", "GBP", "¥", "￥", "円", "₹")
_SIGNED = (
    rf"^(?P<minus>[+\-−(]?)(?P<before>{CURRENCY}|){_SPACE}*(?P<number>{NUMBER})"
    rf"{_SPACE}*(?P<after>{UNIT}|)(?P<close>\)?)$"
)
# What stands in for a figure: a bound, a range, a symbol, or a word for "not shown".
_WITHHELD = re.compile(
    rf"[<>≤≥]=? ?{NUMBER}%?|{NUMBER} ?(?:[+\-]|(?:-|–|to) ?{NUMBER})|[\W_]{{1,5}}"
    r"|[(\[]?(?i:[a-z]|n\.?[adp]\.?|n/a|nan|null|none|low)[)\]]?|#[A-Z/0!?]+"
    r"|(?i:(suppr|unreliable|withheld|missing|confidential|masked|redacted|censored|unknown"
    r"|unavailable|not? |(fewer|less) than|too few|geheim|secret).*)"
)
_MARKED_NUMBER = re.compile(
    rf"(?:{SYMBOL} ?)?{NUMBER}(?:{_FLAG_ONCE}| ?(?:%|{SYMBOL})| [A-Za-z@|]{{1,6}})?"
)
_PLAIN = r"^-?[\d.,]*\d$"
_LONGEST = 60  # No figure is longer, and the patterns are never tried on more.

SYMBOLS_READ = Topic("symbols_read", "Read {symbols} as {meaning} in {cells}.")
FLAGS_LEFT_OUT = Topic(
    "flags_left_out",
    "Kept the number and left out the flag after it in {cells} of column {columns}: {examples}.",
)
UNIT_LEFT_OUT = Topic(
    "unit_left_out", "Column {column!r} is in {unit}: {cell!r} was read as {value}."
)
UNITS_MIXED = Topic(
    "units_mixed",
    "Column {column!r} was left as text, because its numbers are not all in one unit ({examples}). "
    "Write them alike.",
)
DASHES_UNREAD = Topic(
    "dashes_unread",
    "Column {columns} has {dash!r} in {cells}, which some publishers write for zero and others for "
    "a missing figure, so it was left as text. If it is missing, say missing={dash!r} "
    "(--missing={dash}). If it is zero, write 0, or name a layout in which it is, such as "
    "layout='genesis' (--layout).",
)


def is_withheld(cell: str) -> bool:
    """Tell whether a cell stands in for a figure, as "<5", "X" and "Suppressed" do."""
    return len(cell) <= _LONGEST and bool(
        _WITHHELD.fullmatch(cell) or (cell and means_no_data(cell))
    )


def holds_figures(column: Column, symbols: Collection[str] = ()) -> bool:
    """Tell a column of figures, some or all of them withheld, from one of labels or codes."""
    cells = column.cells.filter(pc.not_equal(column.cells, ""))
    plain = matches(cells, _PLAIN)
    numbers, words = int(plain.sum()), 0
    # The commonest texts settle it, however many names a column of labels has.
    texts, counts = pc.value_counts(cells.filter(~plain)).flatten()
    top = pc.array_sort_indices(counts, order="descending")[:500]
    for cell, count in zip(texts.take(top).to_pylist(), counts.take(top).to_pylist(), strict=True):
        if len(cell) <= _LONGEST and _MARKED_NUMBER.fullmatch(cell):
            numbers += count
        elif cell not in symbols and not is_withheld(cell):
            words += count
    return len(cells) > 0 and (not words or numbers > words) and not _are_codes(cells)


def _are_codes(cells: pa.Array) -> bool:
    return bool(matches(cells, r"^0\d+$").any())


def read_symbols(draft: Draft, meanings: Callable[[str], Mapping[str, str]]) -> None:
    """Replace symbols among figures. `meanings` gives, for a column's name, "0" or "" for each."""
    found: dict[str, Counter[str]] = {"0": Counter(), "": Counter()}
    for j, column in draft.open_columns():
        symbols = meanings(column.name)
        present = column.cells.filter(among(column.cells, symbols)).to_pylist()
        if present and holds_figures(column, symbols):
            for symbol, count in Counter(present).items():
                draft.rewrite(j, among(column.cells, [symbol]), symbols[symbol])
                found[symbols[symbol]][symbol] += count
    for meaning, counts in found.items():
        if counts:
            draft.changes.append(
                SYMBOLS_READ.note(
                    symbols=first_few(counts, 8),
                    meaning=meaning or "missing",
                    cells=plural(counts.total(), "cell"),
                )
            )


def remove_flags_and_units(draft: Draft, flag: str | None, decimal: str | None) -> None:
    """Take the flags and the signs of units off numbers, and name the dashes among them.

    `flag` is the pattern of an agency's own flags, which may follow every number of a column.
    `decimal` is the decimal mark, if the user gave one.
    """
    places = [j for j, column in draft.open_columns() if _may_be_marked(column)]
    _remove_flags(draft, places, flag)
    _remove_unit_signs(draft, places, decimal)
    _ask_about_dashes(draft, places)


def _may_be_marked(column: Column) -> bool:
    if column.is_plain:
        return False
    cells = column.cells
    rest = cells.filter(~matches(cells, r"^-?[\d.,]*(\de[+\-])?\d+$|^$"))
    return bool(matches(rest, r"^([^A-Za-z]|[A-Z]{1,2}\$|[A-Z]{3} ?\d)").any())


def _remove_flags(draft: Draft, places: list[int], flag: str | None) -> None:
    """Keep the number in cells such as "18.9 e" and "52*"."""
    pattern = rf"^({NUMBER})(?:{_FLAG}{f'|{flag}' if flag else ''})$"
    # Straight after a whole number, a letter is more often part of a code, as in "12b".
    attached = r"^([+\-−]?\d+[.,]\d+)[eprEPR]$"
    names, examples = [], []
    for j in places:
        column = draft.columns[j]
        cells = column.cells
        flagged = matches(cells, pattern) | matches(cells, attached)
        if not flagged.any():
            continue
        bare = pc.replace_substring_regex(cells, pattern, r"\1")
        bare = pc.replace_substring_regex(bare, attached, r"\1")
        # "3*", "4*" and "5*" alone may be classes.
        evident = flag or matches(cells, rf"^{NUMBER}$|^\d+[.,]\d").any()
        if evident and holds_figures(Column(column.name, bare, column.stored)):
            draft.rewrite(j, flagged, bare)
            names.append(column.name)
            examples += cells.filter(flagged).to_pylist()
    if names:
        draft.changes.append(
            FLAGS_LEFT_OUT.note(
                cells=plural(len(examples), "cell"),
                columns=first_few(names),
                examples=first_few(dict.fromkeys(examples), 3),
            )
        )


def _remove_unit_signs(draft: Draft, places: list[int], decimal: str | None) -> None:
    """Keep the numbers of a column in which all carry one sign, such as "8%" or "$52,300"."""
    for j in places:
        column = draft.columns[j]
        if not matches(column.cells, UNIT).any():
            continue
        fits = matches(column.cells, _SIGNED)
        parts = pc.extract_regex(pc.if_else(fits, column.cells, "0"), _SIGNED)
        minus, before, number, after, close = parts.flatten()
        signs = pc.binary_join_element_wise(before, after, "")
        # Accountants put a loss in brackets.
        fits &= among(minus, ["("]) == among(close, [")"])
        signed = fits & ~among(signs, [""])
        if not signed.any():
            continue
        plain = pc.binary_join_element_wise(pc.replace_substring(minus, "(", "-"), number, "")
        plain = pc.if_else(signed, plain, column.cells)
        if not holds_figures(Column(column.name, plain, column.stored)):
            continue
        kinds = pc.unique(signs.filter(fits & ~matches(column.cells, r"^0([.,]0+)?$"))).to_pylist()
        if len(kinds) == 1:
            if kinds[0] in _COMMA_GROUPED and decimal is None and draft.separator != ";":
                grouped = matches(plain, r"^-?[1-9]\d{0,2}(,\d{3})+$")
                plain = pc.if_else(grouped, pc.replace_substring(plain, ",", ""), plain)
            draft.rewrite(j, signed, plain)
            first = int(signed.argmax())
            cell, value = column.cells[first].as_py(), plain[first].as_py()
            announce(UNIT_LEFT_OUT.note(column=column.name, unit=kinds[0], cell=cell, value=value))
        else:
            examples = [column.cells.filter(fits & among(signs, [k]))[0].as_py() for k in kinds[:3]]
            draft.changes.append(UNITS_MIXED.note(column=column.name, examples=first_few(examples)))


def _ask_about_dashes(draft: Draft, places: list[int]) -> None:
    """Name the dashes among figures, which no rule can settle."""
    found = {
        column.name: column.cells.filter(dashes).to_pylist()
        for column in (draft.columns[j] for j in places)
        if (dashes := among(column.cells, DASHES)).any()
        and matches(column.cells, f"^{NUMBER}$").any()
        and holds_figures(column)
    }
    if cells := [cell for each in found.values() for cell in each]:
        draft.changes.append(
            DASHES_UNREAD.note(
                columns=first_few(found), dash=cells[0], cells=plural(len(cells), "cell")
            )
        )
