"""What links the rows of a table: Gaussian terms, the map, time, and covariates of p and ν."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.spec.clocks import doubt_clocks, learn_clocks
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.respelling import spelt_like
from eub_pm.spec.side_formula import SideFormula
from eub_pm.spec.table import Table
from eub_pm.spec.term_syntax import Call
from eub_pm.spec.terms import TERMS, Graph, Setting, Term
from eub_pm.spec.terms.base import combinations, ids_in
from eub_pm.tables.cells.columns import find_column, name_key, refuse
from eub_pm.tables.cells.ids import as_index, locate, spelling
from eub_pm.tables.cells.time import Clock
from eub_pm.tables.geography.graphs import GraphReading, read_graph

INTERCEPT_KEPT = Topic(
    "intercept_kept", "{term} sums to zero, so the intercept is kept to hold its level."
)
NEW_ISLANDS = Topic("new_islands", "The neighbours do not mention {areas}, taken to be islands.")
NEW_COPY = Topic(
    "new_copy",
    "{term} was not fitted for {levels}, so there it only widens the intervals.",
)


def _no_columns() -> np.ndarray:
    return np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Structure:
    """Everything that a model has beyond its plain formula. Arrays have one entry for each row."""

    terms: tuple[Term, ...] = ()
    inputs: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The columns that the terms use. A spline's is its argument, evaluated."""
    p_design: np.ndarray = field(default_factory=_no_columns)
    """Covariates of logit p, with mean 0 and SD 1 over the sampled rows and no intercept."""
    nu_design: np.ndarray = field(default_factory=_no_columns)
    """Covariates of log ν, likewise."""
    p_formula: str | None = None
    nu_formula: str | None = None
    graph: Graph | None = None
    node: np.ndarray | None = None
    """Each row's position in `graph.ids`."""
    time: np.ndarray | None = None
    time_column: str | None = None
    area_ids: pd.Index = field(default_factory=lambda: pd.Index([]))
    warnings: tuple[Note | str, ...] = ()
    """For the caller to issue."""
    notes: tuple[Note | str, ...] = ()
    """For the summary."""
    clocks: Mapping[str, Clock] = field(default_factory=dict)
    """How each column of times, or of a term's age bands, is read."""
    parameters: Mapping[str, SideFormula] = field(default_factory=dict)
    """The learnt formulas of "p" and "nu"."""
    curves: Mapping[str, SideFormula] = field(default_factory=dict)
    """How each spline's column of `inputs` is computed."""

    @classmethod
    def build(
        cls,
        declaration: Declaration,
        calls: Sequence[Call],
        table: Table,
        labels: pd.Index,
        sampled: np.ndarray,
        response: Collection[str] = (),
    ) -> Structure:
        """Check and learn a model's structure. For a plain model this costs next to nothing.

        `calls` are the terms that `split_terms` took out of the formula. They and the formulas of
        p and ν learn from the `sampled` rows alone, and may not use the columns of the `response`.
        """
        frame = table.frame
        texts = _parameter_formulas(declaration)
        parameters = {
            name: _parameter(name, text, frame, labels, sampled) for name, text in texts.items()
        }
        arguments = _arguments(calls, frame, labels, sampled)
        _refuse_response(response, [*arguments.keys, *_used(parameters), *_used(arguments.curves)])
        inputs = _inputs(arguments.keys, arguments.curves, frame, labels)
        clocks = learn_clocks(calls, arguments.keys, table)

        area_ids = table.keys_of(labels).areas(labels)
        mapped = [call.arguments for call in calls if TERMS[call.kind].needs_graph]
        graph, node = None, None
        warnings: list[Note] = []
        notes: list[Note] = []
        if declaration.neighbours is not None:
            on_map = ids_in(inputs, mapped[0]) if mapped else table.area_index(area_ids)
            graph, warnings, notes = _graph(declaration, on_map)
            node = graph.place(on_map)[1]

        of_sampled = inputs[sampled]
        terms = tuple(
            _term(call, columns, Setting(of_sampled, graph, clocks, call.by))
            for call, columns in zip(calls, arguments.columns, strict=True)
        )
        warnings += doubt_clocks(clocks, arguments.keys, table, sampled)
        warnings += [note for term in terms for note in term.cautions(inputs, labels)]
        notes += [INTERCEPT_KEPT.note(term=call.text) for call in calls if call.restores_intercept]
        time = table.roles.get("time")
        return cls(
            terms=terms,
            inputs=inputs,
            p_design=_design(parameters.get("p"), frame, labels),
            nu_design=_design(parameters.get("nu"), frame, labels),
            p_formula=texts.get("p"),
            nu_formula=texts.get("nu"),
            graph=graph,
            node=node,
            time=None if time is None else clocks[str(time.name)](time),
            time_column=None if time is None else str(time.name),
            area_ids=area_ids,
            warnings=tuple(warnings),
            notes=tuple(notes),
            clocks=clocks,
            parameters=parameters,
            curves=arguments.curves,
        )

    def for_new_rows(self, table: Table, labels: pd.Index) -> Structure:
        """Return the structure of rows to predict, under what was learnt from the fitted rows.

        The result describes the new rows alone, and its `warnings` are theirs. Its `inputs` spell
        known ids and times as the fitted rows do, so the two can be concatenated for `Term.field`.
        Rows that are off the map have a `node` of −1 if no term uses it, and times unlike the
        fitted ones are then NaN.
        """
        frame = table.frame
        keys = {
            name: self._respelt(name, _complete(find_column(frame, name), labels))
            for name in self.inputs
            if name not in self.curves
        }
        inputs = _inputs(keys, self.curves, frame, labels)
        warnings = [note for term in self.terms for note in term.cautions(inputs, labels)]
        warnings += self._new_copies(inputs)

        area_ids = table.keys_of(labels).areas(labels)
        mapped = [term.columns for term in self.terms if term.needs_graph]
        graph, node = self.graph, None
        if self.graph is not None and mapped:
            graph, node = self.graph.place(ids_in(inputs, mapped[0]))
            if len(added := graph.ids[len(self.graph.ids) :]):
                warnings.append(NEW_ISLANDS.note(areas=first_few(added)))
        elif self.graph is not None:
            codes, distinct = as_index(area_ids).factorize()
            node = locate(distinct, self.graph.ids)[codes]
        return replace(
            self,
            inputs=inputs,
            p_design=_design(self.parameters.get("p"), frame, labels),
            nu_design=_design(self.parameters.get("nu"), frame, labels),
            graph=graph,
            node=node,
            time=self._times(table.roles.get("time")),
            area_ids=area_ids,
            warnings=tuple(warnings),
        )

    @property
    def is_plain(self) -> bool:
        """Whether there is no Gaussian term, and no covariate of p or ν."""
        return not (self.terms or self.p_terms or self.nu_terms)

    @property
    def columns(self) -> tuple[str, ...]:
        """The table's columns that the terms and the formulas of p and ν use."""
        direct = [name for name in self.inputs if name not in self.curves]
        return tuple(dict.fromkeys([*direct, *_used(self.curves), *_used(self.parameters)]))

    @property
    def p_terms(self) -> tuple[str, ...]:
        """The names of the columns of `p_design`."""
        return self.parameters["p"].terms if "p" in self.parameters else ()

    @property
    def nu_terms(self) -> tuple[str, ...]:
        """The names of the columns of `nu_design`."""
        return self.parameters["nu"].terms if "nu" in self.parameters else ()

    @property
    def p_scale(self) -> np.ndarray:
        """What to divide the slopes of logit p by, to have them in the user's units."""
        return self.parameters["p"].scale if "p" in self.parameters else np.empty(0)

    @property
    def nu_scale(self) -> np.ndarray:
        """What to divide the slopes of log ν by, to have them in the user's units."""
        return self.parameters["nu"].scale if "nu" in self.parameters else np.empty(0)

    def _times(self, time: pd.Series | None) -> np.ndarray | None:
        if time is None or self.time_column is None:
            return None
        try:
            return self.clocks[self.time_column](time)
        except DataError:  # a term that needs these times has refused them already
            return np.full(len(time), np.nan)

    def _new_copies(self, inputs: pd.DataFrame) -> list[Note]:
        """Warn of the levels of a term's `by` that no fitted row has."""
        notes = []
        for term in self.terms:
            if term.by:
                wanted = combinations(inputs, term.by)[1]
                unseen = wanted[~wanted.isin(combinations(self.inputs, term.by)[1])]
                if len(unseen):
                    notes.append(NEW_COPY.note(term=term.text, levels=first_few(unseen)))
        return notes

    def _respelt(self, name: str, column: pd.Series) -> pd.Series:
        """Write the values that the fitted rows also have as those rows do."""
        known = self.inputs[name].drop_duplicates()
        if name not in self.clocks:
            return spelt_like(column, known)
        clock = self.clocks[name]
        fitted = dict(zip(clock(known), known, strict=True))
        codes, distinct = pd.factorize(column)
        times = clock(pd.Series(distinct, name=name))
        values = [fitted.get(time, given) for time, given in zip(times, distinct, strict=True)]
        respelt = pd.Series(values, dtype=object).to_numpy()[codes]
        return pd.Series(respelt, name=name).infer_objects()


def _graph(declaration: Declaration, ids: pd.Index) -> GraphReading:
    if isinstance(declaration.neighbours, Graph):  # it has been read for these ids already
        return GraphReading(declaration.neighbours, [], [])
    return read_graph(
        declaration.neighbours,
        ids,
        declaration.neighbour_id,
        code_changes=declaration.code_changes,
        on_unmapped=declaration.on_unmapped,
    )


def _term(call: Call, columns: tuple[str, ...], setting: Setting) -> Term:
    if call.by and len(combinations(setting.inputs, call.by)[1]) < 2:
        raise DataError(
            f"{call.text} has only one level of {':'.join(call.by)!r} in the sampled areas. "
            "Leave out its by=."
        )
    return replace(TERMS[call.kind].learn(call.text, columns, setting), by=call.by)


def _parameter_formulas(declaration: Declaration) -> dict[str, str]:
    if not isinstance(declaration.nu, str | None):
        raise DataError(f"nu= (--nu) must be a formula such as '~ log(n)', not {declaration.nu!r}.")
    given = {"p": declaration.p, "nu": declaration.nu}
    return {name: text for name, text in given.items() if isinstance(text, str)}


def _parameter(
    name: str, text: str, frame: pd.DataFrame, labels: pd.Index, sampled: np.ndarray
) -> SideFormula:
    left, tilde, right = text.partition("~")
    if not tilde or left.strip() not in ("", name) or not right.strip():
        number = "a number from 0 to 1, or " if name == "p" else ""
        raise DataError(
            f"{name}= (--{name}) must be {number}a formula such as '~ log(n)', not {text!r}."
        )
    return SideFormula.learn(right, f"{name} ~ {right.strip()}", frame, labels, sampled)


def _design(formula: SideFormula | None, frame: pd.DataFrame, labels: pd.Index) -> np.ndarray:
    return np.empty((len(frame), 0)) if formula is None else formula.standardised(frame, labels)


def _used(formulas: Mapping[str, SideFormula]) -> list[str]:
    return [name for formula in formulas.values() for name in formula.columns]


class _Arguments(NamedTuple):
    """What the terms take from the table."""

    keys: dict[str, pd.Series]
    """The columns of ids, times and levels."""
    curves: dict[str, SideFormula]
    """How to compute each spline's argument."""
    columns: list[tuple[str, ...]]
    """For each call, the names of its arguments among those."""


def _arguments(
    calls: Sequence[Call], frame: pd.DataFrame, labels: pd.Index, sampled: np.ndarray
) -> _Arguments:
    curves: dict[str, SideFormula] = {}
    columns: list[tuple[str, ...]] = []
    names: list[str] = []
    for call in calls:
        if call.line is None:
            columns.append(call.arguments)
            names += call.arguments
        else:
            curve = SideFormula.learn(call.line, call.text, frame, labels, sampled)
            if len(curve.terms) != 1 or curve.formula.levels:
                raise DataError(
                    f"{call.text} needs one column of numbers. For categories, write (1 | group); "
                    "for age bands, trend(age)."
                )
            curves.setdefault(curve.terms[0], curve)
            columns.append(curve.terms)
        names += call.by
    keys = {name: _complete(find_column(frame, name), labels) for name in dict.fromkeys(names)}
    return _Arguments(keys, {name: curves[name] for name in curves if name not in keys}, columns)


def _complete(column: pd.Series, labels: pd.Index) -> pd.Series:
    """Return a column of ids or times, refusing an empty cell."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError as error:
        raise DataError(f"Column {column.name!r} cannot serve as ids or times: {error}.") from error
    blank = codes < 0
    if column.dtype.kind not in "biufM":
        blank |= np.isin(codes, np.flatnonzero(spelling(as_index(distinct)) == ""))
    refuse(blank, labels, f"Column {column.name!r} is missing", "Fill it in, or remove the row.")
    return column.reset_index(drop=True)


def _inputs(
    raw: Mapping[str, pd.Series],
    curves: Mapping[str, SideFormula],
    frame: pd.DataFrame,
    labels: pd.Index,
) -> pd.DataFrame:
    # A category's own values, so that rows with other categories can be appended.
    plain = {
        name: column.astype(column.cat.categories.dtype) if hasattr(column, "cat") else column
        for name, column in raw.items()
    }
    computed = {name: curve.values(frame, labels)[:, 0] for name, curve in curves.items()}
    return pd.DataFrame(plain | computed, index=pd.RangeIndex(len(frame)), copy=True)


def _refuse_response(response: Collection[str], used: Collection[str]) -> None:
    if clash := [name for name in used if name_key(name) in map(name_key, response)]:
        raise DataError(
            f"The response {clash[0]!r} cannot also explain itself. Remove it from the Gaussian "
            "terms and from the formulas of p and nu."
        )
