"""The stack that users hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError, check_count, suggests_keywords
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.api.empirical import Fit
from eub_pm.api.fitted import Fitted
from eub_pm.api.hierarchical import Integrating, Posterior
from eub_pm.engines import handover
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.idata import Contents
from eub_pm.engines.maximum import Maximum
from eub_pm.engines.stack.result import Stacked
from eub_pm.engines.stack.weights import combine
from eub_pm.posterior.result import Result, result_of


@dataclass(frozen=True, eq=False, repr=False)
class Stack(Integrating):
    """Several models combined area by area, made by `stack` or `Model.auto`.

    `beta` and `nu` are those of the member with the most weight, `scales` and `effects` those of
    the weightiest member that has the term, and `p` is an average.
    """

    result: Stacked

    @property
    def weights(self) -> pd.Series:
        """Each member's weight, by name."""
        return pd.Series(self.result.weights.copy(), list(self.result.members), name="weight")

    @property
    def members(self) -> dict[str, Fitted]:
        """Each member as a fitted model of its own, by name."""
        return {name: held(member) for name, member in self.result.members.items()}

    @suggests_keywords
    def to_idata(self, random_seed: Seed = None, *, draws: int = 1000) -> Any:
        """Hand joint draws of the rows' means to ArviZ.

        They are not a Markov chain. For parameters, use `to_idata` of one of the `members`.

        Parameters
        ----------
        random_seed : int or Generator, optional
            Fixes every digit.
        draws : int
            How many to make; they are thinned to hold 20 million numbers.

        Returns
        -------
        InferenceData or DataTree
        """
        count = check_count("draws", draws, 1)
        contents = Contents(None, area_draws=True, posterior_predictive=False)
        return handover.of_stack(self.result, count, contents, resolve_seed(random_seed))


def held(result: Result) -> Fitted:
    """Wrap any result in the class that users hold it in."""
    if isinstance(result, Maximum):
        return Fit(result)
    if isinstance(result, Sampled):
        return Posterior(result)
    assert isinstance(result, Stacked)
    return Stack(result)


def stack(fits: Mapping[str, Any]) -> Stack:
    """Combine fitted models of the same table, area by area.

    The weights maximise the leave-one-out density of the mixture. Each area's posterior is then a
    mixture of the members', leaning to those that explain that area's own response.

    Parameters
    ----------
    fits : dict
        Results of `fit`, `integrate`, `sample` or `auto`, by name. They may differ in formula,
        family of counts, prior and scale.

    Returns
    -------
    Stack
    """
    if not isinstance(fits, Mapping) or not fits:
        raise DataError(
            "stack takes a dict of fitted models by name, as in {'a': fit, 'b': other}."
        )
    members = {str(name): result_of(fit, f"stack's {name!r}") for name, fit in fits.items()}
    if len(members) < len(fits):
        raise DataError("Two of the names given to stack read the same. Rename one.")
    # The report and the checks take the map from the rows that describe the stack.
    plain = min(members.values(), key=lambda member: member.areas.structure.graph is None)
    seconds = sum(member.seconds for member in members.values())
    warnings = [note for member in members.values() for note in member.warnings]
    return Stack(combine(members, (plain.areas, plain.problem), "stack", seconds, warnings))
