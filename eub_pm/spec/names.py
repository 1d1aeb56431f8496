"""Swapping a formula's column names for plain identifiers, so that no name is ever code."""

from __future__ import annotations

import builtins
import keyword
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, suggest
from eub_pm.tables.cells.columns import find_column, has_column

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)`
    | \bQ\(\s*(?P<mark>['"])(?P<looked_up>.*?)(?P=mark)\s*\)
    | '(?:\\.|[^'])*' | "(?:\\.|[^"])*"
    | (?<![\w.])(?P<bare>[^\W\d]\w*(?:\.\w+)*)(?=(?P<next>\s*\(|\s*=(?!=)|))""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_column\d+_")
_FROM_R = {
    "factor": "For a category write C(column).",
    "offset": "Give the exposure itself with exposure= (--exposure).",
    "cbind": "Put the successes left of ~, and give the trials with trials= (--trials).",
}


@dataclass(frozen=True, eq=False)
class Names:
    """A formula as `code` in which aliases stand for columns, and the column of each alias."""

    code: str
    columns: dict[str, str]

    @classmethod
    def find(cls, formula: str, frame: pd.DataFrame) -> Names:
        """Replace the columns in `formula`, refusing a name that is no column or function."""
        from formulaic.transforms import TRANSFORMS

        aliases: dict[str, str] = {}

        def alias(name: str) -> str:
            find_column(frame, name)
            return aliases.setdefault(name, f"_column{len(aliases)}_")

        def replace(token: re.Match[str]) -> str:
            name, following = token["bare"], (token["next"] or "").strip()
            if name is None:
                quoted = token["looked_up"] if token["quoted"] is None else token["quoted"]
                return token[0] if quoted is None else f" {alias(quoted)} "
            root, dot, rest = name.partition(".")
            if following == "=":
                return name
            if not following and (name in frame.columns or name in frame.index.names):
                return alias(name)
            if root in TRANSFORMS and (dot or following or name != name.lower()):
                return name
            if not following and has_column(frame, name):
                return alias(name)
            if dot and has_column(frame, root):
                return f"{alias(root)}.{rest}"
            if keyword.iskeyword(name) or hasattr(builtins, root):
                return name
            if following:
                advice = f"Write np.{name}." if name in np.__all__ else suggest(name, TRANSFORMS)
                advice = _FROM_R.get(name.removeprefix("as."), advice)
                raise DataError(f"The formula uses an unknown function {name!r}. {advice}")
            # It may be one piece of a name such as own-home.
            for column in map(str, frame.columns):
                bare = column in formula and f"`{column}`" not in formula
                if bare and name in re.split(r"\W+", column):
                    raise DataError(f"In a formula, that name needs backticks: `{column}`.")
            return alias(name)

        _refuse_unquoted(formula, frame)
        code = _TOKEN.sub(replace, formula)
        return cls(code, {short: name for name, short in aliases.items()})

    def used(self, code: str) -> dict[str, str]:
        """Return the aliases in a piece of `code`, with their columns."""
        return {short: self.columns[short] for short in _ALIAS.findall(code)}

    def restore(self, text: str) -> str:
        """Put the columns' own names back into a term or a message."""
        return _ALIAS.sub(lambda found: self.columns.get(found[0], found[0]), text)


def _refuse_unquoted(formula: str, frame: pd.DataFrame) -> None:
    """Catch a name with spaces, which would otherwise be reported word by word."""
    bare = _TOKEN.sub(lambda token: token["bare"] or "~", formula)
    for words in re.findall(r"\w+(?: +\w+)+", bare):
        if has_column(frame, words):
            raise DataError(f"In a formula, a name with spaces needs backticks: `{words}`.")
