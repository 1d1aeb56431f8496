"""The options that say how a model is fitted and tabulated, and the fitting."""

from __future__ import annotations

import sys
import textwrap
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm._util.errors import DataError
from eub_pm._util.notes import worded
from eub_pm._util.options import CMSE_METHODS, FIT_METHODS
from eub_pm.cli.groups import flag, given, one_of
from eub_pm.cli.options import Bootstrap, Seed
from eub_pm.cli.transcript import say, transcript

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm import Aggregate, Model
    from eub_pm.api.fitted import Fitted
    from eub_pm.spec.areas import Areas

_WIDTH = 96


@dataclass(frozen=True)
class Inference:
    """The way of fitting, with the settings of each."""

    inference: Annotated[str, Option(help="eb, hb (NUTS) or integrate.")] = "eb"
    method: Annotated[str | None, Option(help=f"eb: {one_of(FIT_METHODS)}.")] = None
    reml: Annotated[bool, Option("--reml", help="eb: REML, for normal with --p 1.")] = False
    draws: Annotated[int | None, Option(help="hb, integrate: posterior draws.")] = None
    tune: Annotated[int | None, Option(help="hb: tuning steps for each chain.")] = None
    chains: Annotated[int | None, Option(help="hb: the number of chains.")] = None
    target_accept: Annotated[float | None, Option(help="hb: raise it against divergences.")] = None
    auto: Annotated[
        bool,
        Option("--auto", help="Build variants of the model, and stack those that predict well."),
    ] = False
    group: Annotated[
        list[str] | None, Option(help="auto: a column of groups, such as states; repeat it.")
    ] = None

    def run(self, model: Model, seed: int, n_jobs: int, area_draws: bool) -> Fitted:
        """Fit the model."""
        if self.auto:
            return model.auto(groups=self.group or [], random_seed=seed, n_jobs=n_jobs)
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


@dataclass(frozen=True)
class Estimation:
    """How a fitted model becomes a table, and whether it is checked."""

    seed: Seed = None
    cmse: Annotated[
        str | None,
        Option(
            help=f"eb: {one_of(CMSE_METHODS)}. With Gaussian terms: posterior (default) or naive."
        ),
    ] = None
    bootstrap: Bootstrap = None
    no_check: Annotated[
        bool,
        Option("--no-check", help="Do not run the model's checks, unless a report needs them."),
    ] = False

    def check_for(self, areas: Areas) -> None:
        """Refuse, before it is fitted, refits of a model that has none."""
        refits = self.bootstrap or self.cmse not in (None, "posterior", "naive")
        if refits and not areas.structure.is_plain:
            option = "--bootstrap" if self.bootstrap else f"--cmse {self.cmse}"
            raise DataError(
                f"{option} cannot apply to a model with Gaussian terms, or with a formula for p or "
                "nu: its table integrates over the parameters and refits nothing. Leave it out, or "
                "use --cmse naive."
            )

    def describe(self, figures: Fitted | Aggregate, table: pd.DataFrame) -> None:
        """Show what the table says, then the model, the analyst's notes and the checks."""
        from eub_pm import Aggregate
        from eub_pm.api.stacked import held
        from eub_pm.cli.findings import findings
        from eub_pm.publish.origin import fit_behind

        say("\n".join(["", *findings(figures.result, table), ""]))
        notes = worded(figures.result.notes) if isinstance(figures, Aggregate) else []
        model = fit_behind(figures.result)
        if model is not None:
            summary = model.summary()
            notes = [*summary.attrs.pop("notes"), *notes]
            say(f"{summary!r}\n")
        elif isinstance(figures, Aggregate):
            say("\n".join([*figures.result.heading, ""]))
        if notes := transcript().unsaid([*notes, *figures.warnings]):
            say("".join(f"{textwrap.fill(note, _WIDTH)}\n" for note in notes))
        if model is not None and not self.no_check:
            checks = held(model).check()
            text = repr(checks)
            say(f"{text.splitlines()[0] if checks['ok'].all() else text}\n")

    def arguments(self, figures: Fitted | Aggregate, seed: int) -> dict[str, Any]:
        """Return the arguments of `estimates` that depend on the way of fitting."""
        from eub_pm import Fit

        options = given(self, "cmse", "bootstrap")
        if isinstance(figures, Fit):
            return {"random_seed": seed, **options}
        if options:
            raise DataError(
                f"{flag(next(iter(options)))} needs an empirical Bayes fit. Leave it out."
            )
        return {}

    def container(self, figures: Any, seed: int, n_jobs: int) -> Any:
        """Return the draws for ArviZ."""
        from eub_pm import Fit, Posterior

        if isinstance(figures, Fit):
            return figures.to_idata(self.bootstrap, seed, n_jobs=n_jobs)
        return (
            figures.idata if isinstance(figures, Posterior) else figures.to_idata(random_seed=seed)
        )
