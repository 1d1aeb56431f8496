"""The options that say how a model is fitted, and the fitting."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm.choices import CMSE_METHODS, FIT_METHODS
from eub_pm.cli.groups import given, one_of
from eub_pm.cli.options import Bootstrap, Seed

if TYPE_CHECKING:
    from eub_pm import Fit, Model, Posterior


@dataclass(frozen=True)
class Inference:
    """The way of fitting, with the settings of each."""

    seed: Seed = None
    inference: Annotated[str, Option(help="eb, hb (NUTS) or integrate.")] = "eb"
    method: Annotated[str | None, Option(help=f"eb: {one_of(FIT_METHODS)}.")] = None
    reml: Annotated[bool, Option("--reml", help="eb: REML, for normal with --p 1.")] = False
    cmse: Annotated[str | None, Option(help=f"eb: {one_of(CMSE_METHODS)}.")] = None
    bootstrap: Bootstrap = None
    draws: Annotated[int | None, Option(help="hb, integrate: posterior draws.")] = None
    tune: Annotated[int | None, Option(help="hb: tuning steps for each chain.")] = None
    chains: Annotated[int | None, Option(help="hb: the number of chains.")] = None
    target_accept: Annotated[float | None, Option(help="hb: raise it against divergences.")] = None

    def run(self, model: Model, seed: int, area_draws: bool) -> Fit | Posterior:
        """Fit the model."""
        if self.inference == "eb":
            return model.fit(random_seed=seed, **given(self, "method", "reml"))
        if self.inference == "integrate":
            return model.integrate(random_seed=seed, **given(self, "draws"))
        # PyMC draws its progress on standard output, where the table goes.
        with redirect_stdout(sys.stderr):
            return model.sample(
                random_seed=seed,
                area_draws=area_draws,
                progressbar=sys.stderr.isatty(),
                **given(self, "draws", "tune", "chains", "target_accept"),
            )

    def estimating(self, seed: int) -> dict[str, Any]:
        """Return the arguments of `estimates` that depend on the way of fitting."""
        if self.inference != "eb":
            return {}
        return {"random_seed": seed, **given(self, "cmse", "bootstrap")}

    def container(self, result: Any, seed: int, n_jobs: int) -> Any:
        """Return the result's draws for ArviZ."""
        if self.inference != "eb":
            return result.idata
        return result.to_idata(self.bootstrap, seed, n_jobs=n_jobs)
