"""Making aggregates from a fit's joint draws, or from other aggregates."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note
from eub_pm.posterior.aggregates.derivation import (
    By,
    Contrast,
    Derivation,
    Grouper,
    Standard,
)
from eub_pm.posterior.aggregates.drawing import reduced_draws, suited_draws
from eub_pm.posterior.aggregates.grouping import Grouping, resolved
from eub_pm.posterior.aggregates.plan import Plan
from eub_pm.posterior.aggregates.straying import CONTRAST_STRAYS, straying
from eub_pm.posterior.aggregates.value import Aggregated, Origin
from eub_pm.posterior.display import written
from eub_pm.posterior.figures import Figures, joined
from eub_pm.posterior.overall import Overall, levels_of
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas


class Centres(NamedTuple):
    """Each row's estimate, its synthetic mean, and its part in the overall figure."""

    estimate: np.ndarray
    synthetic: np.ndarray
    for_overall: np.ndarray


class _Drawable(Origin):
    """Rows with joint draws, which are reduced a batch at a time."""

    @property
    @abstractmethod
    def centres(self) -> Centres: ...

    @abstractmethod
    def _draws(
        self,
        plans: list[Plan],
        progressbar: bool,
        n_jobs: int | None,
        meanwhile: Callable[[], object],
    ) -> list[np.ndarray]:
        """Return the draws of each plan's figures. `meanwhile` may be called as they are made."""

    @abstractmethod
    def _template(self) -> dict[str, Any]:
        """Return the fields of `Aggregated` that do not depend on the derivation."""

    def derive(
        self,
        derivations: Sequence[Derivation],
        progressbar: bool = False,
        n_jobs: int | None = None,
    ) -> list[Aggregated]:
        """Make each figure from the same joint draws, which are the same at every call."""
        plans = [Plan.of(self.figures, derivation) for derivation in derivations]

        @cache
        def described() -> list[Aggregated]:
            pairs, template = zip(derivations, plans, strict=True), self._template()
            return [self._described(derivation, plan, template) for derivation, plan in pairs]

        draws = self._draws(plans, progressbar, n_jobs, described)
        return [replace(each, draws=own) for each, own in zip(described(), draws, strict=True)]

    def _described(
        self, derivation: Derivation, plan: Plan, template: dict[str, Any]
    ) -> Aggregated:
        """Return the figures, as yet with no draws."""
        centres = self.centres
        fields = dict(template)
        fields["warnings"] = (*fields["warnings"], *plan.notes)
        fields["definition"] = (*fields["definition"], *plan.definition)
        fields["bounds"] = _bounds(fields["bounds"], plan.figures)
        made = Aggregated(
            rows=plan.figures,
            point=plan.apply(centres.estimate),
            synthetic=plan.apply(centres.synthetic),
            draws=np.empty((0, len(plan.figures.labels))),
            size=plan.apply_to_size(centres.estimate),
            everywhere=self.everywhere(derivation, plan.figures),
            derivation=derivation,
            origin=self,
            **fields,
        )
        return _checked(made)

    def everywhere(self, derivation: Derivation, figures: Figures) -> Overall | None:
        """Return the same figure for all the areas together, if that is a yardstick."""
        is_amount = figures.measure == "total" and figures.contrast != "ratio"
        if is_amount or not figures.keys.area:
            return None
        by = [*figures.keys.within, *(each.key for each in derivation.contrasts)]
        by = [derivation.grouper(name) for name in by]
        try:
            whole = Plan.of(self.figures, replace(derivation, by=tuple(by)))
        except DataError:  # as when a forecast's areas have no populations to be pooled by
            return None
        values = whole.apply(self.centres.for_overall)
        within = list(figures.keys.within)
        return Overall(values, levels_of(whole.figures.labels, within) if within else None)


@dataclass(frozen=True, eq=False)
class FittedRows(_Drawable):
    """The rows of a fit, followed by any that it predicts."""

    result: Result
    random_seed: int
    new: Areas | None = None
    draw_count: int | None = None
    """By default, as many as suit the number of rows."""

    @property
    def model(self) -> Result:
        """The fit."""
        return self.result

    @cached_property
    def figures(self) -> Figures:
        """The fitted rows, then the predicted ones."""
        fitted = self.result.figures()
        if self.new is None:
            return fitted
        new = self.result.figures(self.new)
        if new.keys != fitted.keys:
            raise DataError(f"new_data needs the model's keys, {first_few(fitted.keys.names)}.")
        if len(repeated := new.labels[new.labels.isin(fitted.labels)]):
            named = first_few([written(each) for each in repeated])
            raise DataError(
                f"new_data repeats {named}, which the fit has already. Give only the further rows."
            )
        return joined(fitted, new)

    @cached_property
    def centres(self) -> Centres:
        """The estimates of the fit's own table."""
        parts = [self.result.point_estimates(None)]
        if self.new is not None:
            parts.append(self.result.point_estimates(self.new))
        estimate, synthetic = (
            np.concatenate([part[name] for part in parts]) for name in ("estimate", "synthetic")
        )
        if not self.result.areas.family.counts:
            return Centres(estimate, synthetic, estimate)
        direct = self.figures.direct
        return Centres(estimate, synthetic, np.where(np.isnan(direct), estimate, direct))

    def _draws(
        self,
        plans: list[Plan],
        progressbar: bool,
        n_jobs: int | None,
        meanwhile: Callable[[], object],
    ) -> list[np.ndarray]:
        source = self.result.published(self.new, progressbar, with_fitted=True)
        count = self.draw_count or suited_draws(source.shape[1])
        return reduced_draws(source, plans, count, self.random_seed, n_jobs, progressbar, meanwhile)

    def _template(self) -> dict[str, Any]:
        result = self.result
        return {
            "definition": (),
            "heading": tuple(result.summary().attrs["heading"]),
            "family": result.family_name,
            "bounds": result.support,
            "random_seed": self.random_seed,
            "warnings": (*result.warnings, *result.posterior_notes()),
        }


@dataclass(frozen=True, eq=False)
class DrawnRows(_Drawable):
    """Means over people, as rows to be pooled further when nothing finer is at hand."""

    means: Aggregated
    outlines: Any = None

    @property
    def figures(self) -> Figures:
        """The rows of the means."""
        return self.means.rows

    @property
    def boundaries(self) -> Any:
        """The outlines of its areas, if it has them."""
        return self.outlines

    @property
    def centres(self) -> Centres:
        """The means' estimates."""
        return Centres(self.means.point, self.means.synthetic, self.means.point)

    def _draws(
        self,
        plans: list[Plan],
        progressbar: bool,
        n_jobs: int | None,
        meanwhile: Callable[[], object],
    ) -> list[np.ndarray]:
        return [plan.apply(self.means.draws) for plan in plans]

    def _template(self) -> dict[str, Any]:
        names = ("definition", "heading", "family", "bounds", "random_seed", "warnings", "notes")
        return {name: getattr(self.means, name) for name in names}


def aggregate(
    figures: Aggregated,
    by: By,
    standard: Standard | None = None,
    statistic: str | None = None,
    progressbar: bool = False,
    n_jobs: int | None = None,
) -> Aggregated:
    """Return the same figure for coarser groups."""
    derivation = figures.derivation.regrouped(by, standard, statistic)
    own_count = len(derivation.by) - len(derivation.contrasts)
    wanted = [_in_terms_of_origin(figures, grouper) for grouper in derivation.by[:own_count]]
    contrasted = [figures.derivation.grouper(key) for key in derivation.by[own_count:]]
    if figures.origin is None:
        raise DataError(
            "These figures no longer have the rows or the people that they were made from, and "
            "cannot be averaged. Aggregate before saving, or start again from the fit."
        )
    derivation = replace(derivation, by=(*wanted, *contrasted))
    return figures.origin.derive([derivation], progressbar, n_jobs)[0]


def contrast(figures: Aggregated, wanted: Contrast) -> Aggregated:
    """Return one level of a key against another, from the figures' own draws."""
    plan = Plan(figures.rows).contrasted(wanted)
    wanted = replace(wanted, key=resolved(figures.rows, wanted.key))
    derivation = figures.derivation.contrasted(wanted)
    everywhere = None
    if isinstance(figures.origin, _Drawable):
        everywhere = figures.origin.everywhere(derivation, plan.figures)
    made = replace(
        figures,
        rows=plan.figures,
        point=plan.apply(figures.point),
        synthetic=plan.apply(figures.synthetic),
        draws=plan.apply(figures.draws),
        size=plan.apply_to_size(figures.size),
        everywhere=everywhere,
        derivation=derivation,
        definition=(*figures.definition, *plan.definition),
        bounds=_bounds(figures.bounds, plan.figures),
        warnings=(*figures.warnings, *plan.notes),
    )
    return _checked(made)


def _checked(figures: Aggregated) -> Aggregated:
    """Set a contrast against the direct ones, in place of any verdict on an earlier contrast."""
    if not (contrasts := figures.derivation.contrasts):
        return figures
    kept = [
        note
        for note in figures.warnings
        if not (isinstance(note, Note) and note.code == CONTRAST_STRAYS.code)
    ]
    keys = [str(each.key) for each in contrasts]
    doubts = straying(figures.rows, figures.point, figures.size, keys)
    return replace(figures, warnings=(*kept, *doubts))


def _bounds(of_rows: tuple[float, float], figures: Figures) -> tuple[float, float]:
    low, _ = of_rows
    if figures.contrast == "difference":
        return -np.inf, np.inf
    if figures.contrast == "ratio" or figures.measure in ("total", "life_expectancy"):
        return (0.0 if low >= 0 else -np.inf), np.inf
    return of_rows


def _in_terms_of_origin(figures: Aggregated, grouper: Grouper) -> Grouper:
    """Restate a grouper of some figures as one of the rows that they were made from."""
    rows, origin = figures.rows, figures.origin
    if not isinstance(grouper, pd.Series):
        return figures.derivation.grouper(resolved(rows, grouper))
    if origin is None or rows.keys.area == origin.figures.keys.area:
        return grouper
    # A Series from region to a larger region is composed with each area's own region.
    larger = Grouping.of(rows, [grouper])
    of_region = pd.Series(larger.labels[larger.codes], rows.keys.areas(rows.labels))
    finest = origin.figures
    regions = Grouping.of(finest, [figures.derivation.grouper(name) for name in rows.keys.area])
    own = regions.keys.areas(regions.labels)[regions.codes]
    values = of_region[~of_region.index.duplicated()].reindex(own).to_numpy()
    return pd.Series(values, finest.keys.areas(finest.labels), name=grouper.name)
