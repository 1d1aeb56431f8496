"""The model that users declare, and the ways to fit it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, suggests_keywords, warn
from eub_pm._util.notes import Topic
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm._util.progress import announce
from eub_pm.api.empirical import Fit
from eub_pm.api.hierarchical import Posterior
from eub_pm.api.stacked import Stack
from eub_pm.assess.auto.driver import stack_candidates
from eub_pm.engines.fitting import fit_areas, integrate_areas, sample_areas
from eub_pm.engines.idata import Contents
from eub_pm.engines.priors.custom import check_priors
from eub_pm.engines.pymc_model.mixture import declare, fingerprint
from eub_pm.families import Family
from eub_pm.spec.areas import Areas
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.private_copy import private_copy
from eub_pm.spec.problem import problem_of
from eub_pm.spec.validation import validate
from eub_pm.tables.cells.columns import aligned, to_frame
from eub_pm.tables.geography import read_code_changes

_EDIT_IGNORED = Topic(
    "edit_ignored",
    "pymc_model has been edited, but this fit is of the model as declared and ignores the edit. "
    "Use sample(), which follows it.",
)


class Model:
    """An area-level model in which each area has a random effect with probability p.

    Parameters
    ----------
    formula : str
        A formulaic formula such as ``"y ~ x + C(region)"``. The response is the direct estimate
        for the normal family and the count otherwise. A formula is run as Python code.
    data : DataFrame or dict
        One row for each area, or for each area, time and stratum; pandas, GeoPandas, polars and
        Arrow tables all work. It is never changed. A row whose response is missing, or whose size
        is 0, is predicted.
    family : {"normal", "poisson", "poisson_shape", "binomial"} or Family
        The sampling distribution with its conjugate prior.
    variance, se : str or array_like
        For "normal": the sampling variance, or the standard error.
    exposure : str or array_like
        For the Poisson families: expected counts, or the population at risk.
    trials : str or array_like
        For "binomial": the sample size, which may be fractional.
    area : str or array_like, optional
        The area ids, or a list of the columns that form them; by default the index of `data`.
    p : float or str, optional
        Hold p: 1 is classical empirical Bayes and 0 is regression. By default it is estimated. A
        formula such as ``"~ log(expected)"`` lets logit p depend on covariates.
    priors : dict, optional
        PyMC distributions, made with ``.dist()``, for "beta", "nu" (or "A") and "p". They apply to
        `sample`, `integrate` and `pymc_model`, not to `fit`. With Gaussian terms, `sample` also
        takes "total_sd", and "sigma" or "rho" for every term or, as in "sigma[trend(year)]",
        for one.
    on_text, on_zero_variance : {"error", "unsampled"}
        What to do with text such as "<5" in the response or size, and with a variance of zero.
    moe : str or array_like
        For "normal", in place of `se`: the margin of error, at the confidence level `moe_level`.
    moe_level : float
        By default 0.9, as in the American Community Survey.
    limits : pair of str or array_like
        For "normal", in place of `se`: lower and upper confidence limits, at `limits_level`.
    limits_level : float
        By default 0.95.
    sample_size : str or array_like, optional
        For "normal": the number of units, or of clusters, behind each estimate. With
        ``transform="arcsine"`` and no variance, it is the effective sample size.
    smooth_variance : bool
        Moderate the sampling variances towards a curve in `sample_size`, on the modelled scale.
        An area with one unit or a variance of zero gets the curve's value.
    transform : {"log", "logit", "arcsine"}, optional
        For "normal": the scale on which to model. Input and results stay on your own scale.
    time : str, optional
        The column of times, if an area has a row for each.
    neighbours : optional
        The map, for ``spatial()`` and the checks: boundaries, pairs of ids, a dict, libpysal
        weights, a .gal file or a labelled matrix.
    neighbour_id : str or list of str, optional
        The id column of the boundaries, or one for each column of `area`.
    nu : str, optional
        A formula for log ν, such as ``"~ log(expected)"``.
    censored : (low, high) or True, optional
        A count given as text, such as "Suppressed", lies in this range, ends included. Cells such
        as "<5", "<=10" and "1-4" state their own range, and True reads those alone. Words for no
        data, such as "[x]" and "n.a.", are taken for empty cells.
    protect : (low, high), optional
        Censor the counts in this range before anything sees them, so that no output reveals them.
        Rows that are sums of others are left out, since subtraction would give the counts back.
    missing : number, str or list of them, optional
        Codes such as -999 that stand for a missing value, in any column that the model uses.
    label : str or array_like, optional
        The areas' names, for people to read. They may repeat.
    per : float, optional
        Give and read rates per this many units of the size; 100 shows shares as percentages.
    unit : str, optional
        What the size counts, as in "2.1 per 1,000 births".
    strata : str or list of str, optional
        The columns, such as age and sex, by which an area has several rows. Tables are indexed by
        (area, time, *strata), and an area is compared with others in the same stratum.
    population : str or array_like, optional
        For "normal" and "binomial": how many units each row stands for, sampled or not. It weights
        overall figures and aggregates. With a sample size, estimates are of these very units.
    pool_variance : bool
        Give each area the mean variance of one unit over its own `sample_size`, on the modelled
        scale. Use it for skewed values, whose variances move with their estimates. On the log
        scale it also corrects the bias of a logged mean.
    code_changes : dict, DataFrame or path, optional
        Old and new codes of areas, where the table and the map are of different years.
    on_unmapped : {"error", "island"}
        What to do with a few areas that the boundaries lack.

    Raises
    ------
    DataError
        If the data or an option cannot be used.
    """

    @suggests_keywords
    def __init__(
        self,
        formula: str,
        data: Any,
        family: str | Family = "normal",
        *,
        variance: Any = None,
        se: Any = None,
        exposure: Any = None,
        trials: Any = None,
        area: Any = None,
        p: float | str | None = None,
        priors: Mapping[str, Any] | None = None,
        on_text: str = "error",
        on_zero_variance: str = "error",
        moe: Any = None,
        moe_level: float = 0.9,
        limits: tuple[Any, Any] | None = None,
        limits_level: float = 0.95,
        sample_size: Any = None,
        smooth_variance: bool = False,
        transform: str | None = None,
        time: Any = None,
        neighbours: Any = None,
        neighbour_id: str | Sequence[str] | None = None,
        nu: str | None = None,
        censored: tuple[float, float] | bool | None = None,
        protect: tuple[float, float] | None = None,
        missing: Any = None,
        label: Any = None,
        per: float | None = None,
        unit: str | None = None,
        strata: str | Sequence[str] | None = None,
        population: Any = None,
        pool_variance: bool = False,
        code_changes: Any = None,
        on_unmapped: str = "error",
    ) -> None:
        declaration = Declaration(
            formula,
            family,
            variance=variance,
            se=se,
            moe=moe,
            moe_level=moe_level,
            limits=limits,
            limits_level=limits_level,
            exposure=exposure,
            trials=trials,
            sample_size=sample_size,
            smooth_variance=smooth_variance,
            transform=transform,
            area=area,
            time=time,
            neighbours=neighbours,
            neighbour_id=neighbour_id,
            p=p,
            nu=nu,
            censored=censored,
            protect=protect,
            missing=missing,
            label=label,
            per=per,
            unit=unit,
            on_text=on_text,
            on_zero_variance=on_zero_variance,
            strata=strata,
            population=population,
            pool_variance=pool_variance,
            code_changes=read_code_changes(code_changes) or None,
            on_unmapped=on_unmapped,
        )
        frame = to_frame(data)
        areas = validate(declaration, frame)
        self._declaration, self._frame = private_copy(declaration, frame, areas)
        self._areas = areas
        self._problem = problem_of(areas, declaration.held_p)
        self._priors = dict(priors or {})
        self._pymc_model: Any = None
        self._as_declared: tuple[Any, ...] = ()
        self._edit_was_dropped = False
        if self._priors:
            check_priors(self._priors, self._problem, areas)
        for note in areas.notes:
            announce(note)
        for note in areas.warnings:
            warn(note)

    @classmethod
    def from_arrays(cls, y: Any, X: Any = None, **options: Any) -> Model:
        """Declare a model on plain arrays.

        pandas objects are matched by their index, and everything else by position.

        Parameters
        ----------
        y : array_like
            The response.
        X : array_like, optional
            Covariates, one column each, named x1, x2, … An intercept is added unless a column is
            constant.
        **options
            The other arguments of `Model`, with arrays in place of column names.

        Returns
        -------
        Model
        """
        if np.ndim(y) != 1 or (X is not None and (np.ndim(X) not in (1, 2) or len(X) != len(y))):
            raise DataError(
                "y must have one value and X one row for each area, but their shapes are "
                f"{np.shape(y)} and {np.shape(X)}."
            )
        index = y.index if isinstance(y, pd.Series) else pd.RangeIndex(len(y))
        if isinstance(X, pd.Series | pd.DataFrame) and isinstance(y, pd.Series):
            X = aligned(X, index, "X")
        elif isinstance(X, pd.Series | pd.DataFrame):
            for name, value in options.items():
                if isinstance(value, pd.Series):
                    options[name] = aligned(value, X.index, name).set_axis(index)
        frame = pd.DataFrame(None if X is None else np.asarray(X), index=index)
        frame.columns = [f"x{i + 1}" for i in range(frame.shape[1])]
        intercept = "0" if (frame.nunique() == 1).any() else "1"
        return cls(f"y ~ {' + '.join([intercept, *frame])}", frame.assign(y=y), **options)

    def __repr__(self) -> str:
        areas = self._areas
        noun = "rows" if areas.keys.within else "areas"
        return (
            f"Model({areas.formula.text!r}, family={areas.family.name!r}, "
            f"{areas.size_description}, p={self._problem.p}, {len(areas.z):,} {noun})"
        )

    def __getstate__(self) -> dict[str, Any]:
        dropped = {"_pymc_model": None, "_as_declared": (), "_edit_was_dropped": self._edited()}
        return {**self.__dict__, **dropped}

    def _edited(self) -> bool:
        if self._pymc_model is None:
            return self._edit_was_dropped
        # By identity, since comparing two of PyTensor's variables builds a third.
        return list(map(id, fingerprint(self._pymc_model))) != list(map(id, self._as_declared))

    @property
    def areas(self) -> Areas:
        """The validated input, which plots and the command line read. It is not for users."""
        return self._areas

    @property
    def pymc_model(self) -> Any:
        """The `pymc.Model`, whose observed variable "y" is a `pymc.Mixture` of slab and spike.

        Its variable "synthetic" is each row's mean with no area effect, in the units of the table.
        You may add potentials or observations to it. Only `sample` follows such an edit.
        """
        if self._pymc_model is None:
            if self._edit_was_dropped:
                warn("pymc_model had been edited, and a copy of a Model does not keep the edit.")
            self._pymc_model = declare(self._areas, self._problem, self._priors)
            self._as_declared = fingerprint(self._pymc_model)
        return self._pymc_model

    @suggests_keywords
    def fit(
        self,
        method: str = "accelerated",
        *,
        reml: bool = False,
        max_iter: int | None = None,
        draws: int = 5000,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Fit:
        """Estimate the parameters by maximum marginal likelihood (empirical Bayes).

        With Gaussian terms, or a formula for p or nu, this is expectation propagation with EM
        steps, and only `max_iter` and `progressbar` apply.

        Parameters
        ----------
        method : {"accelerated", "em", "mcem"}
            EM sped up by Newton steps from many starts; the paper's EM with an exact E-step; or
            with its Monte Carlo E-step.
        reml : bool
            For the classical normal model, estimate A by restricted maximum likelihood.
        max_iter : int, optional
            The most iterations: 200, 20,000 and 2,000 by default for the three methods.
        draws : int
            Draws for each area in each E-step of "mcem".
        random_seed : int or Generator, optional
            The seed of "mcem". The other methods are not random.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        Fit
        """
        notes = [_EDIT_IGNORED.note()] if self._edited() else []
        for note in notes:
            warn(note)
        result = fit_areas(
            self._areas,
            self._problem,
            method,
            reml,
            max_iter,
            draws,
            random_seed,
            progressbar,
            notes,
        )
        return Fit(result)

    @suggests_keywords
    def auto(
        self,
        groups: str | Sequence[str] | None = (),
        random_seed: Seed = None,
        *,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Stack:
        """Build several models from what this one was given, fit them, and stack them.

        The candidates add, in turn: the map, the times and the groups; a pattern of its own for
        each stratum; curves in the covariates and, for counts, in the size; area effects that
        change with size; and, for positive values, the log scale. Shares are kept to the arcsine
        and logit scales. Given a `sample_size`, the variances are moderated, or pooled if they move
        with the residuals. Poisson counts get the constant-shape slab where rates vary widely. A p,
        nu, transform or pool_variance that was declared is kept.

        Parameters
        ----------
        groups : list of str
            Columns that sort the areas into larger units, such as states.
        random_seed : int or Generator, optional
            Fixes the members' summaries. The weights and the table are not random.
        n_jobs : int, optional
            Workers for joblib; one, unless `joblib.parallel_config` says otherwise.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        Stack
            Its summary gives the weights, and says what helped. A candidate that cannot be fitted
            is dropped with a warning.
        """
        if self._priors or self._edited():
            raise DataError(
                "auto() gives its candidates the default priors, so it cannot follow priors= or an "
                "edit of pymc_model. Leave those out, or use sample() and stack the results."
            )
        names = [groups] if isinstance(groups, str) else list(groups or ())
        given = self._declaration, self._frame, self._areas
        return Stack(
            stack_candidates(*given, names, resolve_seed(random_seed), n_jobs, progressbar)
        )

    def sample(
        self,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        random_seed: Seed = None,
        *,
        thin: int | None = None,
        area_draws: bool = True,
        prior_predictive: bool = False,
        posterior_predictive: bool = False,
        **sampler_options: Any,
    ) -> Posterior:
        """Sample the hierarchical Bayes posterior with NUTS.

        Area means and indicators are integrated out for the sampler, then drawn exactly.

        Parameters
        ----------
        draws, tune, chains, random_seed
            As for `pymc.sample`.
        thin : int, optional
            Keep every `thin`-th draw in `idata`; by default the fewest that hold a per-area
            variable to 20 million numbers. Estimates and diagnostics use all draws.
        area_draws : bool
            Whether `idata` holds the per-area variables "mu" and "effect" and the log-likelihood.
        prior_predictive, posterior_predictive : bool
            Whether to add those groups to `idata`.
        **sampler_options
            Passed to `pymc.sample`, such as ``target_accept=0.95`` or ``nuts_sampler="nutpie"``.

        Returns
        -------
        Posterior
        """
        contents = Contents(thin, area_draws, posterior_predictive)
        options = {"draws": draws, "tune": tune, "chains": chains, **sampler_options}
        result, idata = sample_areas(
            self._areas,
            self._problem,
            self.pymc_model,
            contents,
            prior_predictive,
            random_seed,
            options,
        )
        return Posterior(result, idata)

    @suggests_keywords
    def integrate(
        self, draws: int = 2000, random_seed: Seed = None, *, progressbar: bool = True
    ) -> Posterior:
        """Compute the posterior of `sample` without MCMC, by importance sampling.

        With Gaussian terms, expectation propagation does it, and gives the default table of `fit`.

        Parameters
        ----------
        draws : int
            The number of posterior draws to keep; twice as many are proposed.
        random_seed : int or Generator, optional
            Fixes every digit.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        Posterior
            It warns if Pareto's k or the effective sample size shows that it is inaccurate.
        """
        if self._edited():
            raise DataError(
                "pymc_model has been edited, and integrate() can only compute the posterior of "
                "the model as declared. Use sample(), which follows the edit."
            )
        result = integrate_areas(
            self._areas, self._problem, self._priors, draws, random_seed, progressbar
        )
        return Posterior(result)
