"""What every fitted model offers its user."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from eub_pm._util.errors import (
    check_count,
    check_probability,
    suggests_keywords,
)
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.api.aggregate import Aggregate, handed_over
from eub_pm.api.estimating import Estimating
from eub_pm.posterior import table
from eub_pm.posterior.aggregates import Contrast, Derivation, FittedRows
from eub_pm.posterior.aggregates.derivation import By, Standard
from eub_pm.posterior.figures import ContrastKind
from eub_pm.posterior.loo import loo_table
from eub_pm.posterior.request import checked_request
from eub_pm.posterior.result import Result
from eub_pm.posterior.summary import Summary

_FEWEST_DRAWS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Estimating):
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

    def summary(self) -> Summary:
        """Tabulate the parameters with their uncertainty.

        Returns
        -------
        DataFrame
            `estimate`, `std_error` and 95% limits of each term, of each σ, ρ and slope, of `nu`,
            of `A` for the normal family, and of `p`; shown with notes. A parameter that is held or
            on a boundary has no standard error. The limits of a bounded parameter are posterior
            ones, and lie in its range. A `Posterior` gives medians for `nu` and `A`.
        """
        return self.result.summary()

    @suggests_keywords
    def estimates(
        self,
        cmse: str | None = None,
        bootstrap: int | None = None,
        level: float = 0.95,
        threshold: float | str | None = None,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        *,
        derivatives: str = "autodiff",
        reliability: str = "statcan",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Tabulate every area's estimate with its risk.

        A plain `Fit` takes the fitted parameters as known in its estimate; every other fit
        integrates over them. The limits and `prob_exceed` come from the posterior over the
        parameters, whichever way the CMSE is estimated but "naive".

        Parameters
        ----------
        cmse : {"bootstrap", "posterior", "taylor", "naive", "analytic"}
            How to estimate the conditional MSE. "bootstrap" is never negative. "posterior" is the
            posterior expected loss, which is steadier and needs no refits. "taylor" is the paper's
            R1 − b + R2. "naive" treats the parameters as known, in the intervals too.
            "analytic", for the classical normal model, gives the unconditional MSE instead.
            The default is "bootstrap" for a plain `Fit`. Other fits refit nothing and use
            "posterior", which is then the posterior variance; a `Fit` also takes "naive".
        bootstrap : int, optional
            The number of refits; by default one that suits the size of the data. With 0, the
            observed information stands in for them and the CMSE is R1 + R2.
        level : float
            The probability of the equal-tailed interval.
        threshold : float or "overall", optional
            Adds `prob_exceed`, the probability that the area's mean is above this, which is in
            the units of `per`. "overall" is the figure of all the areas together, at the row's
            own time and in its own stratum; for a survey with no `population`, the average area.
        random_seed : int or Generator, optional
            Fixes every digit. Without one, a fresh seed is recorded in the table's `attrs`.
        n_jobs : int, optional
            Workers for joblib; one, unless `joblib.parallel_config` says otherwise.
        derivatives : {"autodiff", "differences"}
            For "taylor": exact derivatives, or the paper's finite differences.
        reliability : {"statcan", "nchs"}
            The rule that grades each estimate "release", "caution" or "suppress". "statcan" has
            bands of `cv` that end at 16.5% and 33.3%. "nchs" judges the width of the 95%
            interval, whatever `level` is, and has no "caution".
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        DataFrame
            One row for each input row, in order, on the scale of the rate or mean: `direct`,
            `synthetic`, `estimate`, `prob_effect`, `posterior_var`, `cmse`, `cv`, `lower`, `upper`
            and `sampled`. "taylor" adds `r1`, `r2`, `b` and `cmse_fallback`; `bootstrap=0` adds
            `r1` and `r2`. Last come `label` (if the model has one), `direct_se`, `reliability`
            and `population` (if the model has that, or strata).
            `attrs` records the method, seed, units and warnings.
        """
        request = checked_request(
            level,
            threshold,
            n_jobs,
            progressbar,
            reliability,
            cmse=cmse,
            bootstrap=bootstrap,
            random_seed=random_seed,
            derivatives=derivatives,
        )
        return table.estimates(self.result, None, request)

    def predict(self, new_data: Any, **options: Any) -> pd.DataFrame:
        """Predict areas that were not in the fit, from their covariates and any Gaussian terms.

        Parameters
        ----------
        new_data : DataFrame or dict
            The covariates, the columns of any Gaussian terms, and the keys. A response in it is
            not used: to use one, add the area to the model's data.
        **options
            As for `estimates`.

        Returns
        -------
        DataFrame
            The columns of `estimates`, with `sampled` false throughout.
        """
        request = checked_request(**{"n_jobs": None, "progressbar": True, **options})
        return table.estimates(self.result, self.result.new_rows(new_data), request)

    @suggests_keywords
    def aggregate(
        self,
        by: By = None,
        *,
        standard: Standard | None = None,
        statistic: str = "mean",
        new_data: Any = None,
        draws: int | None = None,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Aggregate:
        """Make figures about people from joint draws of the rows: regions, totals, rates.

        Rows are weighted by their `population`, or for counts by their exposure.

        Parameters
        ----------
        by : str, Series or list of them, optional
            What to keep apart: keys, columns of the table such as the state, or a Series from
            area id to region. Everything else is pooled; by default, into one row.
        standard : str or mapping, optional
            Standardise directly: to "us2000", "esp2013", "esp1976", "who2000" or "segi", whose
            bands are matched to the stratum of ages; or to weights for the levels of one stratum.
        statistic : {"mean", "total", "life_expectancy"}
            The rate, share or mean; its sum over everybody, such as the number of poor people;
            or the expectation of life at the youngest age, from death rates by age.
        new_data : DataFrame or dict, optional
            Rows to predict, as for `predict`, with their populations. They are drawn together
            with the fitted rows, so that a forecast change has an interval.
        draws : int, optional
            The number of joint draws: by default 4,000, falling to 1,000 for a large table.
        random_seed : int or Generator, optional
            Fixes every digit. The estimates themselves are not random.
        n_jobs : int, optional
            The workers among which the draws are shared: threads, or those of an active joblib
            backend. They change no digit.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        Aggregate
            Indexed by `by`.
        """
        derivation = Derivation.of(by, standard, statistic)
        rows = self._rows(new_data, draws, random_seed)
        return handed_over(rows.derive([derivation], progressbar, n_jobs)[0], self.result)

    @suggests_keywords
    def contrast(
        self,
        key: Hashable,
        level: Hashable,
        reference: Hashable,
        kind: ContrastKind = "difference",
        *,
        new_data: Any = None,
        draws: int | None = None,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Aggregate:
        """Compare two levels of a key, for each combination of the other keys.

        Parameters
        ----------
        key : str
            The time, a stratum or the area.
        level, reference
            Two of its values, as in ``contrast("year", 2023, 2019)``.
        kind : {"difference", "ratio"}
            The figure at `level` minus that at `reference`, or divided by it.
        new_data, draws, random_seed, n_jobs, progressbar
            As for `aggregate`.

        Returns
        -------
        Aggregate
            Indexed by the other keys.
        """
        wanted = Contrast(key, level, reference, kind)
        rows = self._rows(new_data, draws, random_seed)
        derivation = Derivation.of_contrast(rows.figures.keys, wanted)
        return handed_over(rows.derive([derivation], progressbar, n_jobs)[0], self.result)

    def _rows(self, new_data: Any, draws: int | None, random_seed: Seed) -> FittedRows:
        count = None if draws is None else check_count("draws", draws, _FEWEST_DRAWS)
        new = None if new_data is None else self.result.new_rows(new_data)
        return FittedRows(self.result, resolve_seed(random_seed), new, count)

    @property
    def _outlines(self) -> Any:
        graph = self.result.areas.structure.graph
        return None if graph is None else graph.boundaries

    def _write_whole(self, path: str | Path) -> None:
        from eub_pm.publish.store.saving import write_result

        # Only a sampler's container holds what the result cannot give again.
        idata = getattr(self, "idata", None) if self.method == "nuts" else None
        write_result(self.result, idata, path)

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
