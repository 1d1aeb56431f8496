"""The unit-level model that users declare, and its fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import (
    DataError,
    check_choice,
    check_count,
    check_probability,
    suggests_keywords,
    warn,
)
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm._util.progress import announce
from eub_pm.api.aggregate import Aggregate
from eub_pm.assess.units.auto import choose
from eub_pm.assess.units.checks import check_units, strays
from eub_pm.engines.pymc_model.mixture import fingerprint
from eub_pm.engines.units.figures import figures_of_areas, with_prasad_rao
from eub_pm.engines.units.fitting import FEWEST_DRAWS, fit_units
from eub_pm.engines.units.indicators import Indicator, Mean, get_indicator
from eub_pm.engines.units.result import UnitResult
from eub_pm.engines.units.setup import UnitSetup, as_written
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.summary import Summary
from eub_pm.spec.units.declaration import UnitDeclaration
from eub_pm.spec.units.matched import SurveyAndCensus
from eub_pm.spec.units.validation import validate_units


class UnitModel:
    """A model of people, fitted to a survey's records and applied to a census.

    On some scale, a person's value is a regression on their covariates, plus their area's effect,
    plus an error of their own. Each area has an effect with probability p.

    Parameters
    ----------
    formula : str
        Such as ``"income ~ rooms + education"``. It may add ``spatial(area)`` and ``(1 | region)``.
        A formula is run as Python code.
    sample : DataFrame or dict
        The survey: a row for each person or household, with the response.
    census : DataFrame, dict or path
        The same covariates for everyone. A Parquet file, or a folder of them, is read in blocks.
        Any column that is the same throughout each area can be aggregated by.
    area : str
        The column of area ids, in both tables.
    weight : str, optional
        The survey's column of weights.
    unit_id : str, optional
        A column that identifies a record in both tables. Linked records keep their values.
    census_weight : str, optional
        The census's column of household sizes, to make the figures about people.
    count : str, optional
        The census's column of how many units each row stands for, if its rows are cells or means.
    means : bool
        The census has one row for each area, with the covariates' means. This gives only the means
        of the linear model.
    transform : {"none", "log", "boxcox"}, optional
        The scale on which to model. Figures stay on your own. By default `fit` uses none, and
        `auto` chooses. The Box-Cox power is that of maximum likelihood.
    shift : float, optional
        Added before the transform. By default, one is added only if some value is not positive.
    p : float, optional
        Hold p: 1 is the classical model and 0 is regression. By default it is estimated.
    neighbours, neighbour_id, missing
        As for `Model`.
    on_missing : {"error", "drop"}
        What to do with a row of either table that lacks a value.
    label : str, optional
        The census's column of the areas' names.
    n_jobs : int, optional
        Workers for joblib, here and by default in all that follows. They change no digit.
    progressbar : bool
        Whether reading the census shows its progress.

    Raises
    ------
    DataError
        If the data or an option cannot be used.
    """

    @suggests_keywords
    def __init__(
        self,
        formula: str,
        sample: Any,
        census: Any,
        area: str,
        *,
        weight: str | None = None,
        unit_id: str | None = None,
        census_weight: str | None = None,
        count: str | None = None,
        means: bool = False,
        transform: str | None = None,
        shift: float | None = None,
        p: float | None = None,
        neighbours: Any = None,
        neighbour_id: str | None = None,
        missing: Any = None,
        on_missing: str = "error",
        label: str | None = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> None:
        declared = UnitDeclaration(
            formula,
            area,
            weight=weight,
            unit_id=unit_id,
            census_weight=census_weight,
            count=count,
            means=means,
            transform=transform,
            shift=shift,
            p=p,
            neighbours=neighbours,
            neighbour_id=neighbour_id,
            missing=missing,
            on_missing=on_missing,
            label=label,
        )
        self._units = validate_units(declared, sample, census, n_jobs, progressbar)
        self._n_jobs = n_jobs
        self._pymc_model: Any = None
        self._as_declared: tuple[Any, ...] = ()
        for note in self._units.notes:
            announce(note)
        for note in self._units.warnings:
            warn(note)

    def __repr__(self) -> str:
        units = self._units
        return (
            f"UnitModel({units.formula.text!r}, {len(units.survey.y):,} records, "
            f"{units.source.rows:,} census rows, {len(units.people):,} areas)"
        )

    def __getstate__(self) -> dict[str, Any]:
        self._refuse_edit("A copy")
        return {**self.__dict__, "_pymc_model": None, "_as_declared": ()}

    def _refuse_edit(self, action: str) -> None:
        if self._pymc_model is None:
            return
        if [*map(id, fingerprint(self._pymc_model))] != [*map(id, self._as_declared)]:
            raise DataError(
                f"pymc_model has been edited. {action} would ignore that: use sample(), which "
                "follows the edit, or declare the model again."
            )

    def _as_written(self) -> UnitSetup:
        declared = self._units.declared
        return as_written(self._units, declared.transform, declared.shift)

    def _fitted(
        self, setup: UnitSetup, draws: int | None, seed: Seed, n_jobs: int | None, progress: bool
    ) -> UnitFit:
        for note in setup.notes:
            announce(note)
        workers = self._n_jobs if n_jobs is None else n_jobs
        return _held(fit_units(setup, draws, resolve_seed(seed), workers, progress), None, progress)

    @property
    def units(self) -> SurveyAndCensus:
        """The validated input, which the command line reads. It is not for users."""
        return self._units

    @property
    def pymc_model(self) -> Any:
        """The `pymc.Model`. You may add potentials or observations, which `sample` follows."""
        from eub_pm.engines.units.sampling import declare_units

        if self._pymc_model is None:
            self._pymc_model = declare_units(self._as_written())
            self._as_declared = fingerprint(self._pymc_model)
        return self._pymc_model

    @suggests_keywords
    def fit(
        self,
        random_seed: Seed = None,
        *,
        transform: str | None = None,
        shift: float | None = None,
        draws: int | None = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> UnitFit:
        """Fit the nested-error model as it is written, with normal errors.

        With p=1 and no terms, the estimates are the classical ones, at the REML variances.
        Otherwise they are posterior means. Intervals allow for the uncertainty of all parameters.

        Parameters
        ----------
        random_seed : int or Generator, optional
            Fixes every digit, here and in the indicators.
        transform, shift : optional
            In place of the model's, to try a scale without checking the census again.
        draws : int, optional
            Joint draws: by default 1,000, or fewer if there are over 5,000 areas.
        n_jobs : int, optional
            Workers for joblib; by default the model's.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        UnitFit
        """
        self._refuse_edit("fit()")
        declared = self._units.declared
        if transform is not None or shift is not None:
            declared = replace(declared, transform=transform or declared.transform, shift=shift)
            declared.check()
        setup = as_written(self._units, declared.transform, declared.shift)
        return self._fitted(setup, draws, random_seed, n_jobs, progressbar)

    @suggests_keywords
    def auto(
        self,
        groups: str | Sequence[str] | None = (),
        random_seed: Seed = None,
        *,
        draws: int | None = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> UnitFit:
        """Fit a model that rests on fewer assumptions than the one written.

        It picks the scale, lets each numeric covariate's line bend, adds those of the covariates'
        area means that help, and uses any map. People's errors are drawn from the survey's own
        residuals, with a spread for each area. A p or transform that was declared is kept.

        Parameters
        ----------
        groups : list of str
            Columns of the census that sort the areas into larger units, which get effects too.
        random_seed, draws, n_jobs, progressbar
            As for `fit`.

        Returns
        -------
        UnitFit
            Its summary says what was chosen.
        """
        self._refuse_edit("auto()")
        names = [groups] if isinstance(groups, str) else list(groups or ())
        return self._fitted(choose(self._units, names), draws, random_seed, n_jobs, progressbar)

    def sample(
        self,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        random_seed: Seed = None,
        **sampler_options: Any,
    ) -> UnitFit:
        """Sample the model of `fit` with NUTS, for comparison. A Box-Cox power is held.

        Parameters
        ----------
        draws, tune, chains, random_seed
            As for `pymc.sample`.
        **sampler_options
            Passed to `pymc.sample`, such as ``target_accept=0.95``.

        Returns
        -------
        UnitFit
            Its `idata` holds the chains of the parameters.
        """
        from eub_pm.engines.units.sampling import sample_units

        options = {"draws": draws, "tune": tune, "chains": chains, **sampler_options}
        seed = resolve_seed(random_seed)
        result, idata = sample_units(
            self._as_written(), self.pymc_model, seed, self._n_jobs, options
        )
        return _held(result, idata, bool(options.get("progressbar", True)))


def _held(fitted: UnitResult, idata: Any, progressbar: bool) -> UnitFit:
    return UnitFit(_figures(fitted, Mean(), None, progressbar), fitted, idata)


def _figures(
    fitted: UnitResult, indicator: Indicator, draws: int | None, progressbar: bool
) -> Aggregated:
    figures = figures_of_areas(fitted, indicator, draws, progressbar, strays)
    for note in figures.warnings[len(fitted.warnings) :]:
        warn(note)
    return figures


@dataclass(frozen=True, eq=False, repr=False)
class UnitFit(Aggregate):
    """A fitted `UnitModel`. It is the `Aggregate` of each area's mean, and gives other figures.

    Attributes
    ----------
    fitted : UnitResult
        The fit, with the survey's records. It is not for users, and `save` leaves it out.
    idata : InferenceData or DataTree
        After `sample`, the chains of the parameters; otherwise None.
    """

    fitted: UnitResult
    idata: Any = None

    @property
    def beta(self) -> pd.Series:
        """The coefficients by term, on the modelled scale."""
        count = len(self.fitted.setup.regressors.centre)
        estimates = self.fitted.parameter_table["estimate"].iloc[:count]
        return estimates.rename("beta").rename_axis("term")

    @property
    def unit_variance(self) -> float:
        """The variance of people's errors, on the modelled scale."""
        return float(self.fitted.parameter_table.loc["unit variance", "estimate"])

    @property
    def area_variance(self) -> float:
        """The variance of an area's effect, if it has one, on the modelled scale."""
        table = self.fitted.parameter_table
        return 0.0 if self.p == 0 else float(table.loc["area variance", "estimate"])

    @property
    def p(self) -> float:
        """The probability that an area has an effect."""
        return float(self.fitted.parameter_table.loc["p", "estimate"])

    def summary(self) -> Summary:
        """Tabulate the parameters with their uncertainty, and say what was fitted.

        Returns
        -------
        DataFrame
            `estimate`, `std_error`, `lower` and `upper`, on the modelled scale.
        """
        return self.fitted.summary()

    def estimates(
        self,
        level: float = 0.95,
        threshold: float | str | None = None,
        *,
        cmse: str = "posterior",
        **options: Any,
    ) -> pd.DataFrame:
        """Tabulate the mean of every area of the census, sampled or not.

        Parameters
        ----------
        level, threshold, **options
            As for `Aggregate.estimates`.
        cmse : {"posterior", "analytic"}
            "analytic" is the Prasad-Rao MSE with normal intervals, for the linear model at p=1.

        Returns
        -------
        DataFrame
        """
        check_choice("cmse", cmse, ("posterior", "analytic"))
        means = with_prasad_rao(self.fitted, self.result) if cmse == "analytic" else self.result
        table = Aggregate(means).estimates(level, threshold, **options)
        table.attrs["cmse"] = cmse
        return table

    @suggests_keywords
    def indicator(
        self,
        which: str | Callable[..., float],
        below: float | None = None,
        *,
        draws: int | None = None,
        progressbar: bool = True,
    ) -> Aggregate:
        """Make a figure for every area of the census. Its `aggregate` gives those of regions.

        Parameters
        ----------
        which : {"mean", "share", "gap", "median", "gini"} or callable
            A function takes an area's values, or (values, census weights), and returns a number.
            Everyone is simulated for it in every draw, which is slow on a large census.
        below : float
            The line of "share" and "gap".
        draws : int, optional
            Use only this many of the fit's draws.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        Aggregate
        """
        available = self.fitted.draw_count
        if draws is not None and check_count("draws", draws, FEWEST_DRAWS) > available:
            raise DataError(f"The fit has {available:,} draws. For more, fit with draws={draws}.")
        indicator = get_indicator(which, below)
        return Aggregate(_figures(self.fitted, indicator, draws, progressbar))

    @suggests_keywords
    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate what each area adds to the regression, terms included, on the modelled scale.

        Parameters
        ----------
        level : float
            The probability of the intervals.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, by area.
        """
        tail, draws = (1 - check_probability("level", level)) / 2, self.fitted.effects
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
        columns = {"estimate": draws.mean(axis=0), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self.fitted.units.census_ids)

    def check(self) -> pd.DataFrame:
        """Check the survey against the census, the residuals, and the figures of large regions.

        Returns
        -------
        DataFrame
            As for `Fit.check`.
        """
        return check_units(self.fitted)

    def report(self, path: str | Path | None = None, **options: Any) -> str:
        """Make the page of `Aggregate.report`, with the fit's checks.

        An indicator's report has them if it is given ``checks=fit.check()``.
        """
        if "checks" not in options:
            options["checks"] = self.check()
        return super().report(path, **options)
