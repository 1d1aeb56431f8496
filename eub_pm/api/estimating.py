"""What fits and aggregates both offer: flags, ranks, further aggregates, files and a report."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError, first_few, suggests_keywords
from eub_pm._util.parallel import Seed
from eub_pm.posterior import decisions
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.request import checked_request
from eub_pm.posterior.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Estimating(ABC):
    """Figures with a posterior.

    Attributes
    ----------
    result : Estimand
        The value that plots, reports and files read. Its members are not for users.
    """

    result: Estimand

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was warned about on the way here."""
        return tuple(map(str, self.result.warnings))

    @abstractmethod
    def estimates(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Tabulate every row's estimate with its risk."""

    @abstractmethod
    def summary(self) -> Summary:
        """Describe it in a table with notes."""

    @property
    @abstractmethod
    def _outlines(self) -> Any:
        """The boundaries of its areas, if it has them."""

    @abstractmethod
    def _write_whole(self, path: str | Path) -> None:
        """Write the file that `load` reopens."""

    @suggests_keywords
    def flag(
        self,
        fdr: float = 0.05,
        threshold: float | str | None = None,
        random_seed: Seed = None,
        *,
        min_probability: float = 0.0,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Flag as many areas as possible at a false discovery rate.

        The probabilities come from the posterior behind the intervals of `estimates`, so they
        allow for the uncertainty of the parameters. Each stratum has a list of its own.

        Parameters
        ----------
        fdr : float
            The expected share of flags that are false.
        threshold : float or "overall", optional
            Flag areas whose mean is above this, in the units of `per`; "overall" is the figure of
            all the areas together, at the row's own time and in its own stratum. By default a fit
            flags areas that have an effect, a contrast is compared with no change, and any other
            aggregate with the overall figure.
        random_seed : int or Generator, optional
            Not needed: nothing here is random.
        min_probability : float
            The least probability that a flag or a direction must have by itself. A long list of
            certainties leaves room under `fdr` for areas that are little more than a coin flip.
            With 0.975, an area is named only if its 95% interval excludes the threshold too.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        DataFrame
            By row: `probability`, `q_value` (the lowest rate at which it is flagged), `flagged`
            and `direction`. That is "higher", "lower" or "unclear", against the threshold or, with
            none, the area's `synthetic` mean; it holds the rate for both sides.
        """
        request = checked_request(
            threshold=threshold, random_seed=random_seed, progressbar=progressbar
        )
        return decisions.flags(self.result, fdr, request, min_probability)

    @suggests_keywords
    def ranks(
        self, level: float = 0.95, random_seed: Seed = None, *, progressbar: bool = True
    ) -> pd.DataFrame:
        """Rank the areas' true values, 1 being the lowest, from the posterior that `flag` uses.

        Ranks come from joint draws of all areas. Areas are ranked within each time and stratum.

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
            By row: the expected `rank`, `rank_lower` and `rank_upper`.
        """
        request = checked_request(level, random_seed=random_seed, progressbar=progressbar)
        return decisions.ranks(self.result, request, request.seed)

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
        from eub_pm.tables.geography.export import GEODATA_SUFFIXES

        check_output(path, suffixes=(*TABLE_SUFFIXES, ".json", *GEODATA_SUFFIXES, ".nc"))
        suffix = Path(path).suffix.lower()
        own = self._outlines if suffix in GEODATA_SUFFIXES else None
        shapes = shapes_to_join(path, boundaries, id_column, own)
        if suffix == ".nc":
            if unused := [*options] if table is None else ["table", *options]:
                raise DataError(
                    f"A .nc file holds the fit and no table, so {first_few(unused)} cannot apply. "
                    "Make tables from it after eub.load, or save this one as .csv or .xlsx."
                )
            self._write_whole(path)
            return
        if table is not None and options:
            raise DataError(f"{first_few(options)} cannot apply to a table that is already made.")
        table = self.estimates(**options) if table is None else table
        if shapes is not None:
            export.write_map(self.result, table, shapes, path, id_column)
        else:
            write = export.write_json if suffix == ".json" else export.write_results
            write(self.result, table, path)

    def report(self, path: str | Path | None = None, **options: Any) -> str:
        """Make one self-contained HTML page for readers who are not statisticians.

        Parameters
        ----------
        path : str or Path, optional
            Where to write it.
        **options
            `table` (by default `estimates`, which takes any other options); `boundaries` and
            `id_column` for a map, by default the model's own; `title`; `region`, the column of the
            areas' regions; `standard`, for strata; and `fdr` (0.05), `threshold` (by default the
            overall figure) and `min_probability` (by default that of the table's intervals), by
            which areas are called higher or lower.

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
