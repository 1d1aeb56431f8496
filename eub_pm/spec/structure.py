"""What links the rows of a table: Gaussian terms, the map, time, and covariates of p and ν."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.spec.side_formula import SideFormula
from eub_pm.spec.term_syntax import Call
from eub_pm.spec.terms import TERMS, Graph, Setting, Term
from eub_pm.tables.cells.columns import find_column, name_key, refuse
from eub_pm.tables.cells.ids import as_index, locate, spelling
from eub_pm.tables.cells.time import Clock
from eub_pm.tables.geography import read_graph
from eub_pm.tables.keys import Keys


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
    warnings: tuple[str, ...] = ()
    """For the caller to issue."""
    notes: tuple[str, ...] = ()
    """Sentences for the summary."""
    clocks: Mapping[str, Clock] = field(default_factory=dict)
    """How each time column is read."""
    parameters: Mapping[str, SideFormula] = field(default_factory=dict)
    """The learnt formulas of "p" and "nu"."""
    curves: Mapping[str, SideFormula] = field(default_factory=dict)
    """How each spline's column of `inputs` is computed."""

    @classmethod
    def build(
        cls,
        calls: Sequence[Call],
        frame: pd.DataFrame,
        labels: pd.Index,
        sampled: np.ndarray,
        *,
        keys: Keys | None = None,
        time: pd.Series | None = None,
        neighbours: Any = None,
        neighbour_id: str | None = None,
        p: Any = None,
        nu: Any = None,
        response: Collection[str] = (),
    ) -> Structure:
        """Check and learn a model's structure. For a plain model this costs next to nothing.

        Parameters
        ----------
        calls : sequence of Call
            The terms that `split_terms` took out of the formula.
        frame : DataFrame
            The table.
        labels : Index
            Each row's keys.
        sampled : ndarray of bool
            Which rows have a sample. Terms and formulas learn from those alone.
        keys : Keys, optional
            What each level of `labels` stands for; by default, all are the area.
        time : Series, optional
            Each row's time as the user gave it, named after its column.
        neighbours, neighbour_id : optional
            The model's options. The map is matched to the spatial term's ids, or else the areas'.
            A `Graph` has been matched already, and is taken as it is.
        p, nu : optional
            The model's options. Text is a formula such as "~ log(n)"; a number p is ignored.
        response : collection of str
            The response's columns, which nothing here may use.

        Returns
        -------
        Structure
            The caller issues its `warnings` and passes on its `notes`.
        """
        if nu is not None and not isinstance(nu, str):
            raise DataError(f"nu= (--nu) must be a formula such as '~ log(n)', not {nu!r}.")
        texts = {name: text for name, text in (("p", p), ("nu", nu)) if isinstance(text, str)}
        parameters = {
            name: _parameter(name, text, frame, labels, sampled) for name, text in texts.items()
        }
        raw, curves, columns = _arguments(calls, frame, labels, sampled)
        _refuse_response(response, [*raw, *_used(parameters), *_used(curves)])
        inputs = _inputs(raw, curves, frame, labels)

        clocks: dict[str, Clock] = {}
        for call in calls:
            for name, role in zip(call.arguments, call.roles, strict=True):
                if role == "time":
                    _refuse_swapped(call, name, labels, time)
                    clocks[name] = Clock.learn(raw[name], call.text)
        time_column = None if time is None else str(time.name)
        if time is not None and str(time.name) not in clocks:
            clocks[str(time.name)] = Clock.learn(_complete(time, labels), None)

        area_ids = _area_ids(labels, keys)
        mapped = [call.arguments[0] for call in calls if TERMS[call.kind].needs_graph]
        on_map = pd.Index(inputs[mapped[0]]) if mapped else area_ids
        if neighbours is None or isinstance(neighbours, Graph):
            graph, warnings, notes = neighbours, [], []
        else:
            graph, warnings, notes = read_graph(neighbours, on_map, neighbour_id)

        setting = Setting(inputs[sampled], graph, clocks)
        terms = tuple(
            TERMS[call.kind].learn(call.text, names, setting)
            for call, names in zip(calls, columns, strict=True)
        )
        levels = [
            f"{call.text} sums to zero, so the intercept is kept to hold its level."
            for call in calls
            if call.restores_intercept
        ]
        return cls(
            terms,
            inputs,
            _design(parameters.get("p"), frame, labels),
            _design(parameters.get("nu"), frame, labels),
            texts.get("p"),
            texts.get("nu"),
            graph,
            None if graph is None else graph.place(on_map)[1],
            None if time is None else clocks[str(time.name)](time),
            time_column,
            area_ids,
            (*warnings, *(text for term in terms for text in term.cautions(inputs, labels))),
            (*notes, *levels),
            clocks,
            parameters,
            curves,
        )

    def for_new_rows(
        self,
        frame: pd.DataFrame,
        labels: pd.Index,
        time: pd.Series | None = None,
        keys: Keys | None = None,
    ) -> Structure:
        """Return the structure of rows to predict, under what was learnt from the fitted rows.

        `frame`, `labels` and `time` are as in `build`. The result describes the new rows alone,
        and its `warnings` are theirs. Its `inputs` spell known ids and times as the fitted rows
        do, so the two can be concatenated for `Term.field`. Rows that are off the map have a
        `node` of −1 if no term uses it, and times unlike the fitted ones are then NaN.
        """
        names = [name for name in self.inputs if name not in self.curves]
        raw = {name: _complete(find_column(frame, name), labels) for name in names}
        raw = {name: self._respelt(name, column) for name, column in raw.items()}
        inputs = _inputs(raw, self.curves, frame, labels)
        warnings = [text for term in self.terms for text in term.cautions(inputs, labels)]

        area_ids, graph, node = _area_ids(labels, keys), self.graph, None
        mapped = [term.columns[0] for term in self.terms if term.needs_graph]
        if self.graph is not None and mapped:
            graph, node = self.graph.place(inputs[mapped[0]])
            if len(added := graph.ids[len(self.graph.ids) :]):
                warnings.append(
                    f"The neighbours do not mention {first_few(added)}, taken to be islands."
                )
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
            time=self._times(time, labels),
            area_ids=area_ids,
            warnings=tuple(warnings),
        )

    @property
    def engages(self) -> bool:
        """Whether there is any Gaussian term, or any covariate of p or ν."""
        return bool(self.terms or self.p_terms or self.nu_terms)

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

    def _times(self, time: pd.Series | None, labels: pd.Index) -> np.ndarray | None:
        if time is None or self.time_column is None:
            return None
        complete = _complete(time, labels)
        try:
            return self.clocks[self.time_column](complete)
        except DataError:  # a term that needs these times has refused them already
            return np.full(len(complete), np.nan)

    def _respelt(self, name: str, column: pd.Series) -> pd.Series:
        """Write the values that the fitted rows also have as those rows do."""
        codes, distinct = as_index(column).factorize()
        known = as_index(self.inputs[name].drop_duplicates())
        if name in self.clocks:
            ours, theirs = (self.clocks[name](pd.Series(v, name=name)) for v in (distinct, known))
            places = {number: i for i, number in enumerate(theirs.tolist())}
            found = np.array([places.get(number, -1) for number in ours.tolist()], dtype=int)
        else:
            found = locate(distinct, known)
        values = np.where(found < 0, distinct.astype(object), known.astype(object)[found])
        return pd.Series(values[codes], name=name).infer_objects()


def _area_ids(labels: pd.Index, keys: Keys | None) -> pd.Index:
    return labels.to_flat_index() if keys is None else keys.areas(labels)


def _parameter(
    name: str, text: str, frame: pd.DataFrame, labels: pd.Index, sampled: np.ndarray
) -> SideFormula:
    left, tilde, right = text.partition("~")
    if not tilde or left.strip() not in ("", name) or not right.strip():
        number = "a number from 0 to 1, or " * (name == "p")
        raise DataError(
            f"{name}= (--{name}) must be {number}a formula such as '~ log(n)', not {text!r}."
        )
    return SideFormula.learn(right, f"{name} ~ {right.strip()}", frame, labels, sampled)


def _design(formula: SideFormula | None, frame: pd.DataFrame, labels: pd.Index) -> np.ndarray:
    return np.empty((len(frame), 0)) if formula is None else formula.standardised(frame, labels)


def _used(formulas: Mapping[str, SideFormula]) -> list[str]:
    return [name for formula in formulas.values() for name in formula.columns]


def _arguments(
    calls: Sequence[Call], frame: pd.DataFrame, labels: pd.Index, sampled: np.ndarray
) -> tuple[dict[str, pd.Series], dict[str, SideFormula], list[tuple[str, ...]]]:
    """Return the columns of ids and times, the splines' formulas, and each call's names."""
    raw: dict[str, pd.Series] = {}
    curves, columns = {}, []
    for call in calls:
        names = call.arguments
        if call.roles == ("number",):
            curve = SideFormula.learn(names[0], call.text, frame, labels, sampled)
            if len(curve.terms) != 1 or curve.formula.levels:
                raise DataError(
                    f"{call.text} needs one column of numbers. For categories, write (1 | group)."
                )
            curves[curve.terms[0]], names = curve, curve.terms
        else:
            raw |= {name: _complete(find_column(frame, name), labels) for name in names}
        columns.append(names)
    return raw, {name: curve for name, curve in curves.items() if name not in raw}, columns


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


def _refuse_swapped(call: Call, name: str, labels: pd.Index, time: pd.Series | None) -> None:
    """Catch ar1(id, time), which would run with numeric ids and mean nothing."""
    is_area = name_key(name) == name_key(labels.names[0])
    later = time is not None and name_key(time.name) in map(name_key, call.arguments[1:])
    if later or (is_area and time is not None):
        raise DataError(f"{call.text} takes {name!r} for the time. Write {TERMS[call.kind].usage}.")
