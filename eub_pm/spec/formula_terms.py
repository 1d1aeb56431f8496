"""A formula as a list of terms, to which terms can be added and from which they can be dropped."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from eub_pm.spec.term_syntax import Call, Piece, quoted, same_name, split_pieces, split_terms


@dataclass(frozen=True)
class FormulaTerms:
    """The terms of a valid formula. Each edit returns a new one, and `text` writes it."""

    response: str
    fixed: tuple[Piece, ...]
    """The ordinary terms as written, with each spline's straight line."""
    gaussian: tuple[Call, ...] = ()

    @classmethod
    def parse(cls, formula: str, frame: pd.DataFrame) -> FormulaTerms:
        """Take apart a formula in the columns of `frame`."""
        plain, calls = split_terms(formula, frame)
        response, right = (side.text for side in split_pieces(plain, "~"))
        written = [Piece(sign or "+", text) for sign, text in split_pieces(right, "+-") if text]
        return cls(response, tuple(written), calls)

    @property
    def text(self) -> str:
        """The formula, for `Model`."""
        pieces = [*self.fixed, *(Piece("+", call.text) for call in self.gaussian)]
        right = " ".join(f"{piece.sign} {piece.text}" for piece in pieces)
        return f"{self.response} ~ {right.removeprefix('+ ') or '1'}"

    def has(self, term: Call | str) -> bool:
        """Tell whether a Gaussian term, or an ordinary one, is written in the formula."""
        if isinstance(term, Call):
            return any(call.identity == term.identity for call in self.gaussian)
        return any(piece.sign == "+" and same_name(piece.text, term) for piece in self.fixed)

    def adding(self, *terms: Call | str) -> FormulaTerms:
        """Add the terms that are not there yet. Text is an ordinary term, such as "C(age)"."""
        edited = self
        for term in terms:
            if edited.has(term):
                continue
            if isinstance(term, Call):
                edited = replace(edited, gaussian=(*edited.gaussian, term))
            else:
                edited = replace(edited, fixed=(*edited.fixed, Piece("+", term)))
        return edited

    def without(self, *terms: Call | str) -> FormulaTerms:
        """Drop terms. A spline leaves its straight line, and a covariate takes its spline along."""
        edited = self
        for term in terms:
            if isinstance(term, Call):
                others = (call for call in edited.gaussian if call.identity != term.identity)
                edited = replace(edited, gaussian=tuple(others))
            else:
                edited = _without_covariate(edited, term)
        return edited

    def replacing(self, column: str, expression: str) -> FormulaTerms:
        """Put an expression such as "log(x)" in place of a column's own term, and in its spline."""
        name = quoted(column)
        if self.has(name):
            pieces = (
                Piece("+", expression) if _adds(piece, name) else piece for piece in self.fixed
            )
            fixed = tuple(pieces)
        else:
            fixed = (*self.fixed, Piece("-", name), Piece("+", expression))
        calls = (
            Call.spline(expression, call.by) if _bends(call, name) else call
            for call in self.gaussian
        )
        return FormulaTerms(self.response, fixed, tuple(calls))


def _without_covariate(terms: FormulaTerms, term: str) -> FormulaTerms:
    fixed = tuple(piece for piece in terms.fixed if not _adds(piece, term))
    if not terms.has(term):
        # It can only come from a product, as x does from x * g.
        fixed = (*fixed, Piece("-", term))
    calls = tuple(call for call in terms.gaussian if not _bends(call, term))
    return FormulaTerms(terms.response, fixed, calls)


def _adds(piece: Piece, term: str) -> bool:
    return piece.sign == "+" and same_name(piece.text, term)


def _bends(call: Call, term: str) -> bool:
    return call.line is not None and same_name(call.line, term)
