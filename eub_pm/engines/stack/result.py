"""Several results combined area by area."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm._util.progress import each_once
from eub_pm.posterior.blend import JointBlend
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.posterior.result import Result
from eub_pm.posterior.summary import Summary
from eub_pm.spec.areas import Areas, tables_to_estimate
from eub_pm.spec.validation import validate_new

_NEGLIGIBLE = 0.01
"""A member whose share is below this in every row is left out of the posterior."""

MEMBER_IN_DOUBT = Topic(
    "stack_member_in_doubt",
    "{member}: {doubt}",
    "The calculation of one of the combined models was rough, so the intervals may be inaccurate.",
)


@dataclass(frozen=True, eq=False)
class NewRows(Areas):
    """Rows to predict, with the form that each member of a stack takes them in."""

    members: tuple[Any, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Stacked(Result):
    """A stack. Its `areas` and `problem` are those of the model as its user declared it.

    `beta`, `nu`, `p`, `scales` and `effects` are those of a leading member.
    """

    members: Mapping[str, Result]
    weights: np.ndarray
    findings: tuple[Note | str, ...]
    """Plain sentences on what helped."""

    @property
    def leading(self) -> Result:
        """The member with the most weight."""
        return list(self.members.values())[int(self.weights.argmax())]

    @property
    def beta(self) -> pd.Series:
        """The leading member's coefficients."""
        return self.leading.beta

    @property
    def nu(self) -> float:
        """The leading member's ν."""
        return self.leading.nu

    @property
    def p(self) -> float:
        """The members' p, averaged by weight."""
        return float(self.weights @ [member.p for member in self.members.values()])

    def _by_weight(self) -> list[Result]:
        members = list(self.members.values())
        return [members[k] for k in np.argsort(-self.weights, kind="stable")]

    @property
    def scales(self) -> pd.Series:
        """Each Gaussian term's σ, in the weightiest member that has the term."""
        found = pd.concat([member.scales for member in self._by_weight()])
        return found[~found.index.duplicated()]

    def effects(self, term: str, level: float) -> pd.DataFrame:
        """Tabulate a term's values in the weightiest member that has it."""
        refusals = []
        for member in self._by_weight():
            try:
                return member.effects(term, level)
            except DataError as error:
                refusals.append((len(member.scales), error))
        raise max(refusals, key=lambda each: each[0])[1]

    @property
    def independent(self) -> bool:
        """A stack is not one model."""
        return False

    @property
    def support(self) -> tuple[float, float]:
        """The widest of the members' ranges."""
        low, high = zip(*(member.support for member in self.members.values()), strict=True)
        return min(low), max(high)

    @cached_property
    def _joint_density(self) -> np.ndarray:
        """Each member's weight times its leave-one-out density, as logarithms: (members, rows)."""
        elpd = np.array([member.leave_one_out.elpd for member in self.members.values()])
        return np.log(self.weights)[:, None] + elpd

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction from the others, at the stack's weights."""
        forecasts = tuple(
            forecast._replace(weight=weight * forecast.weight)
            for weight, member in zip(self.weights, self.members.values(), strict=True)
            for forecast in member.leave_one_out.forecasts
        )
        return LeaveOneOut(np.logaddexp.reduce(self._joint_density, axis=0), forecasts)

    def expectation(self) -> Cavities:
        """Return what the other rows say of each sampled row, on the scale of `areas`."""
        areas, family = self.areas, self.areas.family
        mean = areas.transform.forward(self.leave_one_out.moments[0])
        nothing = np.zeros(len(mean))
        return Cavities(family.link(mean), nothing, nothing + 1, nothing)

    def new_rows(self, data: Any) -> NewRows:
        """Check a table of rows to predict against every member."""
        with each_once():
            own = validate_new(self.areas, data)
            members = tuple(member.new_rows(data) for member in self.members.values())
        return NewRows(**{f.name: getattr(own, f.name) for f in fields(Areas)}, members=members)

    def posterior(
        self, new: Areas | None = None, progressbar: bool = False, with_fitted: bool = False
    ) -> JointBlend:
        """Mix the members, each area leaning to those that explain its own response."""
        members, shares = self._shares(new, with_fitted)
        sources = [member.posterior(rows, progressbar, with_fitted) for member, rows in members]
        return JointBlend(sources, shares)

    def of_unseen(self, new: Areas | None, progressbar: bool, with_fitted: bool) -> JointBlend:
        """Mix the members in the same way, each with the noise of its own scale."""
        members, shares = self._shares(new, with_fitted)
        sources = [member.of_unseen(rows, progressbar, with_fitted) for member, rows in members]
        return JointBlend(sources, shares)

    def _shares(
        self, new: Areas | None, with_fitted: bool
    ) -> tuple[list[tuple[Result, Areas | None]], np.ndarray]:
        """Return the members that matter, each with its form of `new`, and their rows' shares."""
        tables = tables_to_estimate(self.areas, new, with_fitted)
        shares = np.repeat(self.weights[:, None], sum(len(areas.z) for areas in tables), axis=1)
        if tables[0] is self.areas:
            sampled = np.flatnonzero(self.areas.sampled)
            shares[:, sampled] = np.exp(self._joint_density - self.leave_one_out.elpd)
        used = np.flatnonzero(shares.max(axis=1) >= min(_NEGLIGIBLE, 0.5 / len(shares)))
        members = list(self.members.values())
        rows = new.members if isinstance(new, NewRows) else [None] * len(members)
        return [(members[k], rows[k]) for k in used], shares[used] / shares[used].sum(axis=0)

    def posterior_notes(self) -> list[Note]:
        """Return the members' doubts about their accuracy."""
        return [
            MEMBER_IN_DOUBT.note(member=name, doubt=str(note))
            for name, member in self.members.items()
            for note in member.posterior_notes()
        ]

    def summary(self) -> Summary:
        """Tabulate the members' weights and leave-one-out densities."""
        elpd = np.array([member.leave_one_out.elpd.sum() for member in self.members.values()])
        p = [member.p for member in self.members.values()]
        columns = {"weight": self.weights, "elpd": elpd, "elpd_diff": elpd - elpd.max(), "p": p}
        heading = self.heading("")
        heading[0] = f"A stack of {len(elpd)} models, combined area by area"
        if self.method == "auto":
            heading[1] = f"built around {heading[1]}"
        else:
            del heading[1:-1]
        notes = [
            *self.findings,
            "elpd is the leave-one-out log density: higher is better. That of the stack is "
            f"{self.leave_one_out.elpd.sum():,.1f}.",
            *self.areas.notes,
            *self.warnings,
        ]
        summary = Summary.of(pd.DataFrame(columns, list(self.members)), heading, notes)
        summary.attrs["fixed_decimals"] = list(columns)
        return summary
