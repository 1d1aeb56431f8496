"""Taking the Gaussian terms out of a formula, and leaving the plain formula."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from eub_pm._util.errors import DataError, suggest
from eub_pm.spec.terms import TERMS
from eub_pm.spec.terms.base import Role
from eub_pm.tables.cells.columns import find_column, has_column, name_key

_FUNCTIONS = {term.function: term for term in TERMS.values() if term.function}
_CALL = re.compile(rf"(?<![\w.])({'|'.join(_FUNCTIONS)})\s*\(")
_QUOTED = re.compile(r"""`[^`]*`|'(?:\\.|[^'])*'|"(?:\\.|[^"])*\"""")
_NAME = re.compile(r"""`([^`]*)`|Q\(\s*'([^']*)'\s*\)|Q\(\s*"([^"]*)"\s*\)|([^\W\d][\w.]*)""")


@dataclass(frozen=True)
class Call:
    """A Gaussian term as a formula writes it, before it has seen the data."""

    kind: str
    text: str
    arguments: tuple[str, ...]
    """Names of columns; for an argument that is a number, a piece of formula."""
    roles: tuple[Role, ...]
    restores_intercept: bool = False
    """Whether the plain formula was left empty, so that an intercept holds this term's level."""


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
    plain: list[str] = []
    calls: list[Call] = []
    for sign, piece in _split(right, "+-"):
        if not has_terms(piece):
            plain += [f"{sign} {piece}"] * bool(sign or piece)
            continue
        if sign == "-":
            raise DataError(f"{piece} cannot be subtracted in a formula. Leave it out instead.")
        for call in _parse(piece, frame):
            _refuse_misuse(call, calls, left)
            calls.append(call)
            plain += [f"+ {call.arguments[0]}"] * (call.roles == ("number",))
    for call in calls:
        if call.roles == ("number",) and f"- {call.arguments[0]}" in plain:
            raise DataError(f"{call.text} needs its straight line. Remove - {call.arguments[0]}.")
    rest = " ".join(plain).strip().removeprefix("+").strip() or "1"
    if re.fullmatch(r"(1\s*[+]?\s*)?(0|-\s*1)", rest):
        level = next((i for i, call in enumerate(calls) if TERMS[call.kind].intrinsic), None)
        if level is None:
            raise DataError(
                f"The formula {formula!r} has nothing to set the overall level. Keep the "
                "intercept, or add a covariate."
            )
        rest, calls[level] = "1", replace(calls[level], restores_intercept=True)
    return f"{left} ~ {rest}", tuple(calls)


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


def _split(text: str, separators: str) -> Iterator[tuple[str, str]]:
    """Yield the pieces between the separators that are outside brackets, each with its own."""
    depth, start, sign = 0, 0, ""
    for i, character in enumerate(_masked(text)):
        depth += (character in "([{") - (character in ")]}")
        if depth == 0 and character in separators:
            yield sign, text[start:i].strip()
            start, sign = i + 1, character
    yield sign, text[start:].strip()


def _parse(piece: str, frame: pd.DataFrame) -> list[Call]:
    head, _, inside = piece.partition("(")
    closes_last = [part for _, part in _split(piece, ")")] == [piece[:-1].strip(), ""]
    head, inside = head.strip(), inside[:-1]
    sides = [side for _, side in _split(inside, "|")]
    if closes_last and head in _FUNCTIONS and not has_terms(inside):
        return [_function(head, inside, piece, frame)]
    if closes_last and not head and len(sides) > 1:
        return _groups(sides, piece, frame)
    raise DataError(
        f"In a formula, {piece} cannot be used: spatial(), trend(), ar1(), s() and (1 | group) "
        "must each stand alone, added with +. They take no interaction or transform."
    )


def _function(name: str, inside: str, piece: str, frame: pd.DataFrame) -> Call:
    term, given = _FUNCTIONS[name], [part for _, part in _split(inside, ",")]
    if len(given) != len(term.roles) or not all(given) or re.search(r"^\w+\s*=", given[-1]):
        raise DataError(f"{piece} has the wrong arguments. Write {term.usage}.")
    arguments = tuple(
        _number(part) if role == "number" else _column(part, piece, term.usage, frame)
        for part, role in zip(given, term.roles, strict=True)
    )
    if len(set(map(name_key, arguments))) < len(arguments):
        raise DataError(f"{piece} names one column twice. Write {term.usage}.")
    return Call(term.kind, f"{name}({', '.join(given)})", arguments, term.roles)


def _groups(sides: list[str], piece: str, frame: pd.DataFrame) -> list[Call]:
    term = TERMS["groups"]
    if len(sides) != 2 or sides[0] != "1":
        raise DataError(
            f"{piece} cannot be used: only the intercept can vary by group. Write {term.usage}. "
            "For a slope in each group, write x:C(group)."
        )
    calls: list[Call] = []
    given: list[str] = []
    for _, level in _split(sides[1], "/"):
        given += [part for _, part in _split(level, ":")]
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
    return argument if len(list(_split(argument, "+-*/:^"))) == 1 else f"I({argument})"


def _refuse_misuse(call: Call, earlier: list[Call], response: str) -> None:
    def identity(each: Call) -> tuple[str, frozenset[str]]:
        return each.kind, frozenset(name_key(name.strip("`")) for name in each.arguments)

    if identity(call) in map(identity, earlier):
        raise DataError(f"The formula has {call.text} twice. Remove one.")
    if TERMS[call.kind].needs_graph and any(TERMS[each.kind].needs_graph for each in earlier):
        raise DataError(f"A model has one map, so {call.text} cannot join another spatial term.")
    if name_key(response.strip("`")) in identity(call)[1]:
        raise DataError(f"{call.text} uses the response, {response}. Remove it from the right.")
