"""Deciding which columns hold numbers, and which mark is their decimal one."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from eub_pm._util.errors import DataError, quoting, warn
from eub_pm._util.notes import Topic
from eub_pm.tables.cells.columns import MISSING_WORDS
from eub_pm.tables.files.cells import Column, mask, matches
from eub_pm.tables.files.draft import Draft

_OTHER = {".": ",", ",": "."}
_SPACES, _APOSTROPHES = " \xa0\u202f\u2009", "'’"
_GROUPERS = {",": ",", ".": ".", " ": _SPACES, "'": _APOSTROPHES, "": ""}
_FLAGS = "decimal= (--decimal) or thousands= (--thousands)"
_DOUBT = "In column {column!r}, {example!r} could have a decimal or a thousands mark"

DECIMAL_GUESSED = Topic(
    "decimal_guessed", f"{_DOUBT}. It was read as {{reading}}. If that is wrong, set {_FLAGS}."
)


@dataclass(frozen=True)
class Marks:
    """The decimal and thousands marks that the user named, where None leaves one open."""

    decimal: str | None
    thousands: str | None

    @classmethod
    def from_options(cls, decimal: str | None, thousands: str | None) -> Marks:
        """Check the two options, and fill in a decimal mark that `thousands` implies."""
        thousands = " " if thousands == "space" else thousands
        if decimal not in (None, *_OTHER):
            raise DataError(f"decimal= (--decimal) must be '.' or ',', not {decimal!r}.")
        if thousands not in (None, *_GROUPERS):
            raise DataError(
                "thousands= (--thousands) must be a comma, a point, a space, an apostrophe or "
                f"empty, not {thousands!r}."
            )
        if decimal and decimal == thousands:
            raise DataError(f"{_FLAGS} must change: they cannot both be {decimal!r}.")
        return cls(decimal or _OTHER.get(thousands or ""), thousands)

    def groupers(self, decimal: str) -> str:
        """Return the characters that may stand between thousands, given a decimal mark."""
        if self.thousands is None:
            return _OTHER[decimal] + _SPACES + _APOSTROPHES
        return _GROUPERS[self.thousands].replace(decimal, "")

    def pattern(self, decimal: str) -> str:
        """Return the regular expression of a number written with a decimal mark."""
        groupers, point = self.groupers(decimal), re.escape(decimal)
        whole = r"\d+" + (rf"|[1-9]\d{{0,2}}([{groupers}]\d{{3}})+" if groupers else "")
        if "," in groupers:
            whole += r"|[1-9]\d?(,\d\d)+,\d{3}"  # Indian lakhs and crores
        digits = rf"(({whole})({point}\d*)?|{point}\d+)([eE][+\-]?\d+)?"
        return rf"^[+\-−]?({digits}|(?i:inf|infinity))$"


class _Readings:
    """What the cells of one column could be, under each decimal mark."""

    def __init__(self, column: Column, marks: Marks) -> None:
        self.column = column
        cells = column.cells
        self.fits = {mark: matches(cells, marks.pattern(mark)) | column.stored for mark in _OTHER}
        # Cells such as 1.5 fit one mark only. Cells such as 1.234 fit both, and differ.
        self.votes = {m: int((self.fits[m] & ~self.fits[_OTHER[m]]).sum()) for m in _OTHER}
        both = cells.filter(self.fits["."] & self.fits[","] & ~column.stored)
        self.doubtful = both.filter(matches(both, "[.,]"))
        numeric = self.fits["."] | self.fits[","]
        self.is_text = not numeric.any() or matches(cells, r"^[+\-]?0\d+([.,]\d+)?$").any()
        self.missing = np.zeros(len(cells), bool)
        words = pc.ascii_lower(cells.filter(~numeric))
        self.missing[~numeric] = mask(pc.is_in(words, pa.array(sorted(MISSING_WORDS))))

    @property
    def has_comma(self) -> bool:
        """Whether some number has a comma, which may bear on the points of other columns."""
        return not self.is_text and bool(self.votes[","] or matches(self.doubtful, ",").any())

    def evidence(self) -> set[str]:
        """Return the decimal mark that this column proves, if it is all numbers."""
        proven = (m for m in _OTHER if self.votes[m] and (self.fits[m] | self.missing).all())
        return set() if self.is_text else set(proven)

    def looks_grouped(self, mark: str) -> bool:
        """Tell whether the doubtful cells all have `mark`, and stand among small whole numbers.

        Decimals rounded to three places are whole once in a thousand; counts are below 1,000 often.
        """
        cells = self.column.cells
        small = int(matches(cells, r"^[+\-−]?[1-9]\d{0,2}$").sum())
        ungrouped = matches(cells, r"^[+\-−]?\d{4}").any() and not self.column.stored.any()
        return small >= 3 and not ungrouped and bool(matches(self.doubtful, f"[{mark}]").all())


def to_table(draft: Draft, marks: Marks, usual: str | None = None) -> pd.DataFrame:
    """Give each column its type. `usual` is the decimal mark of the file's publisher, if known."""
    columns = draft.columns
    typed = dict(draft.open_columns())
    readings = {j: _Readings(_narrow(c), marks) for j, c in typed.items() if not c.is_plain}
    has_doubt = draft.separator != "," or marks.decimal == ","
    if has_doubt or any(each.has_comma for each in readings.values()):
        readings |= {j: _Readings(c, marks) for j, c in typed.items() if c.is_plain}
    evidence = {mark for each in readings.values() for mark in each.evidence()}
    series = []
    for j, column in enumerate(columns):
        if j not in typed:
            series.append(_as_text(column.cells))
        elif j not in readings:
            series.append(_plain_numbers(column.cells))
        elif readings[j].is_text:
            series.append(_without_numbers(column.cells))
        else:
            decimal = marks.decimal or _choose_decimal(
                readings[j], evidence, draft.separator, usual
            )
            series.append(_with_numbers(readings[j], marks, decimal))
    return pd.DataFrame(dict(enumerate(series))).set_axis([c.name for c in columns], axis=1)


def _narrow(column: Column) -> Column:
    """Respell numbers typed in the full-width digits of East Asian keyboards."""
    if mask(pc.string_is_ascii(column.cells)).all():
        return column
    wide = matches(column.cells, r"^[０-９．，＋－−\d.,+\-]+$")
    cells = pc.if_else(wide, pc.utf8_normalize(column.cells, "NFKC"), column.cells)
    return replace(column, cells=cells)


def _choose_decimal(
    readings: _Readings, evidence: set[str], separator: str | None, usual: str | None
) -> str:
    """Take the column's own word for it; failing that, the rest of the file's."""
    votes = readings.votes
    decimal = "," if votes[","] > votes["."] else "."
    if not len(readings.doubtful) or (votes[decimal] and not votes[_OTHER[decimal]]):
        return decimal
    with_comma = readings.doubtful.filter(matches(readings.doubtful, ","))
    example = (with_comma if len(with_comma) else readings.doubtful)[0].as_py()
    facts = {"column": readings.column.name, "example": example}
    custom = "," if separator == ";" else "."
    if not votes[decimal]:
        # A publisher who writes decimal commas may write points in its English tables.
        if usual and evidence <= {usual} and (len(with_comma) or usual == "."):
            return usual
        if separator == "," and not len(with_comma):
            if evidence != {","}:
                return "."
        elif evidence == {custom}:
            return custom
        elif len(evidence) == 1:
            # One odd column, perhaps of codes, must not rescale this one unannounced.
            (decimal,) = evidence
        elif evidence or len(with_comma) or custom == ",":
            if not readings.looks_grouped(_OTHER[custom]):
                raise quoting(
                    f"{_DOUBT.format_map(facts)}. Say which with {_FLAGS}.", repr(example)
                )
            decimal = custom
    reading = example.replace(_OTHER[decimal], "").replace(",", ".")
    warn(DECIMAL_GUESSED.note(**facts, reading=reading))
    return decimal


def _plain_numbers(cells: pa.Array) -> pd.Series:
    empty = pc.equal(cells, "")
    if pc.any(empty).as_py():
        return pc.cast(pc.if_else(empty, None, cells), pa.float64()).to_pandas()
    are_whole = pc.all(pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-"))).as_py()
    return pc.cast(cells, pa.int64() if are_whole else pa.float64()).to_pandas()


def _as_text(cells: pa.Array) -> pd.Series:
    return pc.if_else(pc.equal(cells, ""), None, cells).to_pandas()


def _without_numbers(cells: pa.Array) -> pd.Series:
    if matches(cells, "^$").all():
        return pd.Series(np.full(len(cells), np.nan))
    if matches(cells, "^(?i:true|false|)$").all():
        flags = pd.Series(matches(cells, "^[tT]"))
        empty = matches(cells, "^$")
        return flags.astype("boolean").mask(empty) if empty.any() else flags
    return _as_text(cells)


def _with_numbers(readings: _Readings, marks: Marks, decimal: str) -> pd.Series:
    cells, fits = readings.column.cells, readings.fits[decimal]
    plain = cells
    local = fits & ~readings.column.stored
    if decimal == "," or matches(cells.filter(local), r"[^\d.eE\-]").any():
        plain = pc.replace_substring_regex(cells, rf"^\+|[_{marks.groupers(decimal)}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "−", "-")
        plain = pc.if_else(local, plain, cells)
    if not (fits | readings.missing).all():
        return _as_text(plain)
    if fits.all() and matches(plain, r"^-?\d{1,18}$").all():
        return pc.cast(plain, pa.int64()).to_pandas()
    values = pc.cast(pc.if_else(fits, plain, None), pa.float64()).to_pandas()
    # Whole numbers too long for a float are ids, and rounding would merge them.
    if (values.abs() >= 2**53).any() and matches(plain.filter(fits), r"^-?\d+$").all():
        return _as_text(plain)
    return values
