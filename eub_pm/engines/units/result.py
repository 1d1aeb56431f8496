"""A fitted unit-level model. It holds people's records, so it is never saved: its figures are."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note
from eub_pm.engines.units.cells import PeopleCells
from eub_pm.engines.units.effects import ParameterDraws
from eub_pm.engines.units.people import AreaPeople, PersonLaw
from eub_pm.engines.units.regression import Regression
from eub_pm.engines.units.setup import UnitSetup
from eub_pm.engines.units.variation import Variation
from eub_pm.posterior.summary import Summary
from eub_pm.spec.units.matched import SurveyAndCensus

_PRIORS: dict[float | None, str] = {
    None: "uncertain prior",
    1: "classical prior",
    0: "regression only",
}


@dataclass(frozen=True, eq=False)
class UnitResult:
    """Draws of the parameters, and the census to apply them to."""

    setup: UnitSetup
    regression: Regression
    parameters: ParameterDraws
    variation: Variation
    cells: PeopleCells
    method: str
    random_seed: int
    n_jobs: int | None

    @property
    def notes(self) -> tuple[Note | str, ...]:
        """What was done as asked, which needs no warning."""
        return (*self.units.notes, *self.setup.notes, *self.variation.notes)

    @property
    def draw_count(self) -> int:
        """The number of joint draws."""
        return len(self.parameters.level)

    @property
    def units(self) -> SurveyAndCensus:
        """The validated input."""
        return self.setup.units

    @property
    def warnings(self) -> tuple[Note | str, ...]:
        """What was warned about while reading the data and fitting."""
        return (*self.units.warnings, *self.parameters.warnings)

    @property
    def slopes(self) -> np.ndarray:
        """The draws of the coefficients of the people's columns."""
        return self.parameters.coefficients[:, self.setup.regressors.people_columns]

    @cached_property
    def synthetic_level(self) -> np.ndarray:
        """Each area's level with no effect of its own."""
        regressors = self.setup.regressors
        coefficients = self.parameters.coefficients[:, regressors.area_columns].mean(axis=0)
        return regressors.areas(self.units.means) @ coefficients

    @property
    def effects(self) -> np.ndarray:
        """The draws of what each of the census's areas adds to the regression."""
        regressors, areas = self.setup.regressors, len(self.units.people)
        coefficients = self.parameters.coefficients[:, regressors.area_columns]
        regression = coefficients @ regressors.areas(self.units.means).T
        return (self.parameters.level - regression)[:, :areas]

    def people(self, draws: int | None = None, *, synthetic: bool = False) -> list[AreaPeople]:
        """Return each of the census's areas, under evenly spaced draws or with no area effects."""
        count, variation, known = draws or self.draw_count, self.variation, self.units.known
        chosen = np.linspace(0, self.draw_count, count, endpoint=False).astype(int)
        slopes, level = self.slopes[chosen], self.parameters.level[chosen]
        spread, tilt = variation.spread[chosen], variation.tilt[chosen]
        usual_slopes, usual_level = self.slopes.mean(axis=0), self.parameters.level.mean(axis=0)
        usual_tilt = variation.tilt.mean(axis=0)
        if synthetic:
            slopes = np.tile(usual_slopes, (count, 1))
            level, tilt = np.tile(self.synthetic_level, (count, 1)), np.zeros(tilt.shape)
            spread = np.tile(spread.mean(axis=1, keepdims=True), spread.shape[1])
        law = PersonLaw(slopes, variation.errors, variation.way_back)
        members = pd.Series(known.area).groupby(known.area).indices
        areas = []
        for area in range(len(self.units.people)):
            sums, own = self.cells.of_area(area), members.get(area, np.empty(0, int))
            of_people, pivot = sums[:, 2:] @ usual_slopes / sums[:, 1], variation.pivot[area]
            if np.isnan(pivot):
                pivot = np.average(of_people, weights=sums[:, 1]) if len(sums) else 0.0
            usual = usual_level[area] + of_people + usual_tilt[area] * (of_people - pivot)
            areas.append(
                AreaPeople(
                    law,
                    sums,
                    band=variation.errors.band(usual),
                    known=known.y[own],
                    known_size=known.size[own],
                    level=level[:, area] - tilt[:, area] * pivot,
                    steepness=1 + tilt[:, area],
                    spread=spread[:, area].copy(),
                )
            )
        return areas

    def heading(self) -> list[str]:
        """Return the lines that say what was fitted, and to what."""
        units, setup, p = self.units, self.setup, self.units.declared.p
        scale = "" if setup.scale.is_linear else f" of {setup.scale.description}"
        added = [term for term in setup.terms if term not in units.terms]
        areas = len(units.people)
        census = f"the means of {areas:,} areas"
        if not units.declared.means:
            census = f"a census of {units.unit_count.sum():,.0f} in {areas:,} areas"
        return [
            f"Nested-error model{scale}, {_PRIORS.get(p) or f'p held at {p:g}'}, {self.method}",
            " + ".join([units.formula.text, *added]),
            f"{len(units.survey.y):,} records in {np.count_nonzero(units.sample_size):,} areas, "
            f"and {census}",
        ]

    @cached_property
    def parameter_table(self) -> pd.DataFrame:
        """The coefficients, var(e) and the area effects' parameters, with their uncertainty."""
        regressors, regression = self.setup.regressors, self.regression
        beta = self.parameters.coefficients @ regressors.to_beta.T
        draws = np.column_stack([beta, self.parameters.unit_sd**2])
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        estimate = np.append(beta.mean(axis=0), np.median(draws[:, -1]))
        columns = {"estimate": estimate, "std_error": draws.std(axis=0, ddof=1)}
        table = pd.DataFrame(columns, [*regressors.names, "unit variance"])
        of_effects = self.parameters.of_effects.rename({"A": "area variance"})
        table = pd.concat([table.assign(lower=lower, upper=upper), of_effects])
        if self.method != "NUTS":
            table.loc["unit variance", "estimate"] = regression.unit_variance
        if self.method == "REML":
            table.loc["area variance", "estimate"] = regression.area_variance
            covariance = regressors.to_beta @ regression.covariance @ regressors.to_beta.T
            table.iloc[: len(covariance), 1] = np.sqrt(np.diag(covariance))
        return table

    def summary(self) -> Summary:
        """Tabulate the parameters."""
        intervals = f"95% intervals, from {self.draw_count:,} joint draws."
        notes = [intervals, *self.notes, *self.warnings]
        return Summary.of(self.parameter_table.copy(), self.heading(), notes)
