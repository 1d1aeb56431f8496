"""What every fitted model offers its user."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError, check_probability, first_few, suggests_keywords
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.posterior import decisions
from eub_pm.posterior.loo import loo_table
from eub_pm.posterior.result import Result
from eub_pm.posterior.summary import Summary
from eub_pm.posterior.table import checked_request


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(ABC):
    """A fitted model.

    Attributes
    ----------
    result : Result
        The plain value that plots, reports and files read. Its members are not for users.
    """

    result: Result

    @property
    def beta(self) -> pd.Series:
        """The coefficients by term, on the scale of the link and in the user's units."""
        return self.result.beta

    @property
    def nu(self) -> float:
        """The precision ν of the area effects; infinite if there are none."""
        return self.result.nu

    @property
    def p(self) -> float:
        """The probability that an area has an effect; if estimated, 0 when none has."""
        return self.result.p

    @property
    def scales(self) -> pd.Series:
        """Each Gaussian term's σ, by its text: its typical size on the scale of the link."""
        return self.result.scales

    @property
    def method(self) -> str:
        """How it was computed."""
        return self.result.method

    @property
    def seconds(self) -> float:
        """How long the fit took, any compilation included."""
        return self.result.seconds

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was warned about while reading the data and fitting."""
        return tuple(map(str, self.result.warnings))

    def summary(self) -> Summary:
        """Tabulate the parameters with their uncertainty.

        Returns
        -------
        DataFrame
            `estimate` and `std_error` of each term, of each σ, ρ and slope, of `nu`, of `A` for
            the normal family, and of `p`; shown with notes. A parameter that is held or on a
            boundary has no standard error. A posterior adds 95% limits, `lower` and `upper`, and
            gives medians for `nu` and `A`.
        """
        return self.result.summary()

    @abstractmethod
    def estimates(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Tabulate every area's estimate with its risk."""

    @abstractmethod
    def _table(self, new: Any, **options: Any) -> pd.DataFrame:
        """Do the work of `estimates` for the fitted rows, or for `new` ones."""

    def predict(self, new_data: Any, **options: Any) -> pd.DataFrame:
        """Predict areas that were not in the fit, from their covariates and any Gaussian terms.

        Parameters
        ----------
        new_data : DataFrame or dict
            The covariates, the columns of any Gaussian terms, and the area and time columns. A
            response in it is not used: to use one, add the area to the model's data.
        **options
            As for `estimates`.

        Returns
        -------
        DataFrame
            The columns of `estimates`, with `sampled` false throughout.
        """
        return self._table(self.result.new_rows(new_data), **options)

    @suggests_keywords
    def effects(self, term: str, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the values of a Gaussian term, on the scale of the link.

        Parameters
        ----------
        term : str
            As written in the formula, such as ``"trend(year)"``.
        level : float
            The probability of the intervals.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` by area, time, (area, time) or group. A curve is given
            at 100 values of its covariate, with its straight line, and is 0 on average.
        """
        return self.result.effects(term, check_probability("level", level))

    @suggests_keywords
    def loo(self, random_seed: Seed = 0) -> pd.DataFrame:
        """Say how well each row is predicted by the others, without refitting.

        Parameters
        ----------
        random_seed : int or Generator
            A count's PIT is drawn at random within its step of the distribution function.

        Returns
        -------
        DataFrame
            By row, empty where there is no sample: `elpd`, the log density of the response given
            the other rows (a higher sum is a better model), and `pit`, the probability of a lower
            response (uniform if the model is true). An empirical Bayes fit holds σ, ν and p at
            their fitted values.
        """
        return loo_table(self.result.areas, self.result.leave_one_out, resolve_seed(random_seed))

    @suggests_keywords
    def check(self, random_seed: Seed = 0) -> pd.DataFrame:
        """Check the model against its leave-one-out residuals, and say what to change.

        Parameters
        ----------
        random_seed : int or Generator
            Chooses the rows to examine if there are over 20,000. Nothing else is random.

        Returns
        -------
        DataFrame
            One row for each check that applies, failures first: `statistic`, `ok`, `advice`
            (empty if ok), `finding` in words, `limit` and `p_value`.
        """
        from eub_pm.assess.checks import run_checks

        return run_checks(self.result, random_seed)

    @suggests_keywords
    def flag(
        self,
        fdr: float = 0.05,
        threshold: float | str | None = None,
        random_seed: Seed = None,
        *,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Flag as many areas as possible at a false discovery rate.

        The probabilities come from the posterior behind the intervals of `estimates`, so they
        allow for the uncertainty of the parameters.

        Parameters
        ----------
        fdr : float
            The expected share of flags that are false.
        threshold : float or "overall", optional
            Flag areas whose mean is above this, in the units of `per`; "overall" is the figure of
            all the areas together. By default, flag areas that have an effect.
        random_seed : int or Generator, optional
            Not needed: nothing here is random.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        DataFrame
            By area: `probability`, `q_value` (the lowest rate at which it is flagged), `flagged`
            and `direction`. That is "higher", "lower" or "unclear", against the threshold or, with
            none, the area's `synthetic` mean; it holds the rate for both sides.
        """
        resolve_seed(random_seed)
        return decisions.flags(self.result, fdr, checked_request(0.5, threshold, 1, progressbar))

    @suggests_keywords
    def ranks(
        self, level: float = 0.95, random_seed: Seed = None, *, progressbar: bool = True
    ) -> pd.DataFrame:
        """Rank the areas' true means, 1 being the lowest, from the posterior that `flag` uses.

        Ranks come from joint draws of all areas. With `time`, areas are ranked within each time.

        Parameters
        ----------
        level : float
            The probability of each area's interval.
        random_seed : int or Generator, optional
            Fixes every digit.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        DataFrame
            By area: the expected `rank`, `rank_lower` and `rank_upper`.
        """
        request = checked_request(level, None, 1, progressbar)
        return decisions.ranks(self.result, request, resolve_seed(random_seed))

    def save(
        self,
        path: str | Path,
        table: pd.DataFrame | None = None,
        *,
        boundaries: Any = None,
        id_column: str | None = None,
        **options: Any,
    ) -> None:
        """Write the fit or its estimates to a file, atomically, in the format of its suffix.

        Parameters
        ----------
        path : str or Path
            .nc for the whole fit, with its data, which `load` reopens; .csv, .tsv or .parquet for
            the table; .xlsx for the table, the parameters and an explanation of the columns;
            .gpkg or .geojson for the table joined to its boundaries; .json for a summary.
        table : DataFrame, optional
            The table to write; by default ``estimates(**options)``.
        boundaries : GeoDataFrame or path, optional
            For .gpkg and .geojson; by default the model's `neighbours`, if they are boundaries.
        id_column : str, optional
            The column of `boundaries` that holds the area ids.
        **options
            As for `estimates`, when no table is given.
        """
        from eub_pm.publish import export
        from eub_pm.tables.files.write import TABLE_SUFFIXES, check_output
        from eub_pm.tables.geography.export import GEODATA_SUFFIXES, write_geodata

        check_output(path, suffixes=(*TABLE_SUFFIXES, ".json", *GEODATA_SUFFIXES, ".nc"))
        suffix, graph = Path(path).suffix.lower(), self.result.areas.structure.graph
        shapes = shapes_to_join(path, boundaries, id_column, graph and graph.boundaries)
        if suffix == ".nc":
            self._save_whole(path, [*["table"] * (table is not None), *options])
            return
        if table is not None and options:
            raise DataError(f"{first_few(options)} cannot apply to a table that is already made.")
        table = self.estimates(**options) if table is None else table
        if shapes is not None:
            export.check_table(self.result, table)
            write_geodata(table, shapes, path, id_column)
        else:
            write = export.write_json if suffix == ".json" else export.write_results
            write(self.result, table, path)

    def _save_whole(self, path: str | Path, unused: list[str]) -> None:
        from eub_pm.publish.store.saving import write_result

        if unused:
            raise DataError(
                f"A .nc file holds the fit and no table, so {first_few(unused)} cannot apply. "
                "Make tables from it after eub.load, or save this one as .csv or .xlsx."
            )
        # Only a sampler's container holds what the result cannot give again.
        idata = getattr(self, "idata", None) if self.method == "nuts" else None
        write_result(self.result, idata, path)

    def report(self, path: str | Path | None = None, **options: Any) -> str:
        """Make one self-contained HTML page for readers who are not statisticians.

        Parameters
        ----------
        path : str or Path, optional
            Where to write it.
        **options
            `table` (by default `estimates`, which takes any other options); `boundaries` and
            `id_column` for a map, by default the model's own; `title`; and `fdr` (0.05) and
            `threshold` (by default the overall figure), by which areas are called higher or lower.

        Returns
        -------
        str
            The page.
        """
        from eub_pm.publish.report import make_report

        return make_report(self, path, **options)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def shapes_to_join(path: str | Path, boundaries: Any, id_column: str | None, own: Any) -> Any:
    """Return the boundaries that a file at `path` needs, if any: those given, or the `own` ones."""
    from eub_pm.tables.geography.export import GEODATA_SUFFIXES

    if boundaries is None and id_column is not None:
        raise DataError("id_column names a column of the boundaries. Pass boundaries= too.")
    if Path(path).suffix.lower() not in GEODATA_SUFFIXES:
        if boundaries is not None:
            raise DataError("boundaries= is for a .gpkg or .geojson file. Leave it out.")
        return None
    if boundaries is None and own is None:
        raise DataError(
            f"{Path(path).name!r} needs the areas' outlines. Give boundaries= (--boundaries)."
        )
    return own if boundaries is None else boundaries
