"""Taking the Gaussian terms out of a formula, and leaving the plain formula."""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import pandas as pd

from eub_pm._util.errors import DataError, suggest
from eub_pm.spec.terms import TERMS
from eub_pm.spec.terms.base import Role
from eub_pm.tables.cells.columns import find_column, has_column, name_key

_FUNCTIONS = {term.function: term for term in TERMS.values() if term.function}
_CALL = re.compile(rf"(?<![\w.])({'|'.join(_FUNCTIONS)})\s*\(")
_QUOTED = re.compile(r"""`[^`]*`|'(?:\\.|[^'])*'|"(?:\\.|[^"])*\"""")
_NAME = re.compile(r"""`([^`]*)`|Q\(\s*'([^']*)'\s*\)|Q\(\s*"([^"]*)"\s*\)|([^\W\d][\w.]*)""")
_KEYWORD = re.compile(r"(?P<name>\w+)\s*=(?!=)\s*(?P<value>.*)", re.DOTALL)
_NO_TERM_AT_ALL = re.compile(r"(1\s*[+]?\s*)?(0|-\s*1)")

Columns: TypeAlias = str | Sequence[str]
"""One column, or several that stand for each combination of their values."""


class Piece(NamedTuple):
    """A part of a formula, with the separator before it; the first part has none."""

    sign: str
    text: str


@dataclass(frozen=True)
class Call:
    """A Gaussian term as a formula writes it, before it has seen the data."""

    kind: str
    text: str
    arguments: tuple[str, ...]
    """Names of columns, with each part of a compound id; for a number, a piece of formula."""
    roles: tuple[Role, ...]
    by: tuple[str, ...] = ()
    """The columns for each combination of which the term has an independent copy."""
    restores_intercept: bool = False
    """Whether the plain formula was left empty, so that an intercept holds this term's level."""

    @classmethod
    def spatial(cls, area: Columns, by: Columns = ()) -> Call:
        """Write spatial(area)."""
        return cls._of_columns("spatial", [area], by)

    @classmethod
    def trend(cls, time: str, by: Columns = ()) -> Call:
        """Write trend(time)."""
        return cls._of_columns("trend", [time], by)

    @classmethod
    def ar1(cls, time: str, series: Columns, by: Columns = ()) -> Call:
        """Write ar1(time, series)."""
        return cls._of_columns("ar1", [time, series], by)

    @classmethod
    def groups(cls, group: Columns) -> Call:
        """Write (1 | group)."""
        names = _listed(group)
        return cls("groups", f"(1 | {_crossed(names)})", names, TERMS["groups"].roles * len(names))

    @classmethod
    def spline(cls, expression: str, by: Columns = ()) -> Call:
        """Write s(expression), where that is a piece of formula such as `quoted(column)`."""
        text = _written("s", [expression], _crossed(_listed(by)))
        return cls("spline", text, (_number(expression),), TERMS["spline"].roles, _listed(by))

    @classmethod
    def _of_columns(cls, kind: str, given: Sequence[Columns], by: Columns) -> Call:
        term = TERMS[kind]
        arguments = [_listed(argument) for argument in given]
        text = _written(str(term.function), list(map(_crossed, arguments)), _crossed(_listed(by)))
        return cls(kind, text, *_flattened(arguments, term.roles), _listed(by))

    @property
    def line(self) -> str | None:
        """The ordinary term that holds a spline's straight line."""
        return self.arguments[0] if self.roles == ("number",) else None

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of ids, times and levels that it names, with those of `by`."""
        return self.by if self.line is not None else (*self.arguments, *self.by)

    @property
    def identity(self) -> tuple[str, frozenset[str], frozenset[str]]:
        """What two calls share if they are the same term, however it is spelt."""
        return self.kind, frozenset(map(_key, self.arguments)), frozenset(map(_key, self.by))


def quoted(column: object) -> str:
    """Write a column's name as a formula must."""
    name = str(column)
    is_plain = re.fullmatch(r"[A-Za-z]\w*", name) and not keyword.iskeyword(name)
    return name if is_plain else f"`{name}`"


def same_name(one: str, other: str) -> bool:
    """Tell whether two pieces of formula differ only in how a column's name is typed."""
    return _key(one) == _key(other)


def split_terms(formula: str, frame: pd.DataFrame) -> tuple[str, tuple[Call, ...]]:
    """Separate a formula's Gaussian terms from the rest.

    Parameters
    ----------
    formula : str
        Such as "y ~ x + s(w) + spatial(id)".
    frame : DataFrame
        The table whose columns it names.

    Returns
    -------
    plain : str
        What `Formula.parse` takes: "y ~ x + w". A spline leaves its straight line behind. A
        formula with no Gaussian term, or that is no formula at all, comes back untouched.
    calls : tuple of Call
        The terms, for `Structure.build`.
    """
    if not isinstance(formula, str) or not has_terms(formula) or "~" not in _masked(formula):
        return formula, ()
    tilde = _masked(formula).index("~")
    left, right = formula[:tilde].strip(), formula[tilde + 1 :]
    if has_terms(left):
        raise DataError(f"In the formula {formula!r}, {left} belongs on the right of ~.")
    if _masked(right).count("(") != _masked(right).count(")"):
        raise DataError(f"The brackets of the formula {formula!r} do not pair up.")
    plain: list[Piece] = []
    calls: list[Call] = []
    for piece in split_pieces(right, "+-"):
        if not has_terms(piece.text):
            plain.append(piece)
            continue
        if piece.sign == "-":
            raise DataError(
                f"{piece.text} cannot be subtracted in a formula. Leave it out instead."
            )
        for call in _parse(piece.text, frame):
            _refuse_misuse(call, calls, left)
            calls.append(call)
            if call.line is not None:
                plain.append(Piece("+", call.line))
    for call in calls:
        if ("-", call.line) in plain:
            raise DataError(f"{call.text} needs its straight line. Remove - {call.line}.")
    rest = " ".join(f"{sign} {text}" for sign, text in plain if sign or text)
    rest = rest.strip().removeprefix("+").strip() or "1"
    if _NO_TERM_AT_ALL.fullmatch(rest):
        return f"{left} ~ 1", _with_intercept_restored(formula, calls)
    return f"{left} ~ {rest}", tuple(calls)


def _with_intercept_restored(formula: str, calls: list[Call]) -> tuple[Call, ...]:
    """Mark the term whose level "0 + term" leaves open, since an intercept will hold it."""
    for place, call in enumerate(calls):
        if TERMS[call.kind].intrinsic:
            return (*calls[:place], replace(call, restores_intercept=True), *calls[place + 1 :])
    raise DataError(
        f"The formula {formula!r} has nothing to set the overall level. Keep the intercept, or "
        "add a covariate."
    )


def has_terms(text: str) -> bool:
    """Tell whether a formula, or a piece of one, holds a Gaussian term."""
    masked = _masked(text)
    if _CALL.search(masked):
        return True
    # Inside a function's brackets, as in I(a | b), the bar is Python's "or".
    is_code: list[bool] = []
    for found in re.finditer(r"(\w\s*)?\(|[\[{}\])|]", masked):
        if found[0] == "|" and is_code and not any(is_code):
            return True
        if found[0] in ")]}":
            del is_code[-1:]
        elif found[0] != "|":
            is_code.append(found[0] != "(")
    return False


def _masked(text: str) -> str:
    """Blank out quoted names and strings, whose characters are not syntax."""
    return _QUOTED.sub(lambda found: "_" * len(found[0]), text)


def split_pieces(text: str, separators: str) -> Iterator[Piece]:
    """Yield the pieces between the separators that are outside brackets and quotes."""
    depth, start, sign = 0, 0, ""
    for place, character in enumerate(_masked(text)):
        depth += (character in "([{") - (character in ")]}")
        if depth == 0 and character in separators:
            yield Piece(sign, text[start:place].strip())
            start, sign = place + 1, character
    yield Piece(sign, text[start:].strip())


def _parts(text: str, separators: str) -> list[str]:
    return [piece.text for piece in split_pieces(text, separators)]


def _key(name: str) -> str:
    return name_key(name.strip("`"))


def _listed(columns: Columns) -> tuple[str, ...]:
    return (columns,) if isinstance(columns, str) else tuple(columns)


def _crossed(columns: Sequence[str]) -> str:
    return ":".join(map(quoted, columns))


def _written(function: str, arguments: Sequence[str], by: str) -> str:
    listed = ", ".join(arguments)
    return f"{function}({listed}, by={by})" if by else f"{function}({listed})"


def _flattened(
    arguments: Sequence[tuple[str, ...]], roles: Sequence[Role]
) -> tuple[tuple[str, ...], tuple[Role, ...]]:
    """List the columns of all the arguments, and beside them the role of each."""
    names = tuple(name for columns in arguments for name in columns)
    each = tuple(role for columns, role in zip(arguments, roles, strict=True) for _ in columns)
    return names, each


def _parse(piece: str, frame: pd.DataFrame) -> list[Call]:
    head, _, inside = piece.partition("(")
    head, inside = head.strip(), inside[:-1]
    closes_last = _parts(piece, ")") == [piece[:-1].strip(), ""]
    sides = _parts(inside, "|")
    if closes_last and head in _FUNCTIONS and not has_terms(inside):
        return [_function(head, inside, piece, frame)]
    if closes_last and not head and len(sides) > 1:
        return _groups(sides, piece, frame)
    raise DataError(
        f"In a formula, {piece} cannot be used: spatial(), trend(), ar1(), s() and (1 | group) "
        "must each stand alone, added with +. For a copy of one in each group, write it as in "
        "trend(year, by=sex)."
    )


def _function(name: str, inside: str, piece: str, frame: pd.DataFrame) -> Call:
    term = _FUNCTIONS[name]
    given = _parts(inside, ",")
    by: list[str] = []
    if (option := _KEYWORD.fullmatch(given[-1])) and option["name"] == "by":
        by = _parts(option["value"], ":")
        del given[-1]
    if len(given) != len(term.roles) or not all(given) or any(map(_KEYWORD.fullmatch, given)):
        raise DataError(f"{piece} has the wrong arguments. Write {term.usage}.")

    arguments: list[tuple[str, ...]] = []
    for argument, role in zip(given, term.roles, strict=True):
        if role == "number":
            arguments.append((_number(argument),))
        else:
            parts = _parts(argument, ":") if role == "id" else [argument]
            arguments.append(tuple(_column(part, piece, term.usage, frame) for part in parts))
    names, roles = _flattened(arguments, term.roles)
    copies = tuple(_column(part, piece, "by=a, or by=a:b for two", frame) for part in by)
    if len(set(map(_key, (*names, *copies)))) < len(names) + len(copies):
        raise DataError(f"{piece} names one column twice. Write {term.usage}.")
    return Call(term.kind, _written(name, given, ":".join(by)), names, roles, copies)


def _groups(sides: list[str], piece: str, frame: pd.DataFrame) -> list[Call]:
    term = TERMS["groups"]
    if len(sides) != 2 or sides[0] != "1":
        raise DataError(
            f"{piece} cannot be used: only the intercept can vary by group. Write {term.usage}. "
            "For a slope in each group, write x:C(group)."
        )
    calls: list[Call] = []
    given: list[str] = []
    for level in _parts(sides[1], "/"):
        given += _parts(level, ":")
        columns = tuple(_column(part, piece, term.usage, frame) for part in given)
        calls.append(Call(term.kind, f"(1 | {':'.join(given)})", columns, term.roles * len(given)))
    return calls


def _column(argument: str, piece: str, usage: str, frame: pd.DataFrame) -> str:
    found = _NAME.fullmatch(argument)
    if found is None and has_column(frame, argument):
        raise DataError(f"In a formula, that name needs backticks: `{argument}`.")
    if found is None:
        raise DataError(f"{piece} takes the name of a column, not {argument!r}. Write {usage}.")
    name = found[found.lastindex or 0]
    if not has_column(frame, name) and name not in frame.index.names:
        raise DataError(
            f"The data have no column {name!r}, for {piece}. {suggest(name, frame.columns)}"
        )
    find_column(frame, name)
    return name


def _number(argument: str) -> str:
    """Keep arithmetic, as in s(x / 100), from being read as the formula's own operators."""
    return argument if len(_parts(argument, "+-*/:^")) == 1 else f"I({argument})"


def _refuse_misuse(call: Call, earlier: list[Call], response: str) -> None:
    if any(each.identity == call.identity for each in earlier):
        raise DataError(f"The formula has {call.text} twice. Remove one.")
    for each in earlier:
        both_need_one = TERMS[call.kind].needs_graph and TERMS[each.kind].needs_graph
        if both_need_one and list(map(_key, each.arguments)) != list(map(_key, call.arguments)):
            raise DataError(
                f"A model has one map, so {call.text} must have the same ids as {each.text}."
            )
    if any(same_name(response, name) for name in (*call.arguments, *call.by)):
        raise DataError(f"{call.text} uses the response, {response}. Remove it from the right.")
