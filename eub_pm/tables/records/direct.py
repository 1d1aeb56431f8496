"""The columns of an area table: means with variances, or counts with trials."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm.tables.records.design import Design
from eub_pm.tables.records.domains import Domains, ratio
from eub_pm.tables.records.pooling import pool

_TOO_EFFICIENT = 4
"""A design is seldom this many times as precise as a simple random sample, except by luck."""


@dataclass(frozen=True)
class DirectEstimates:
    """The direct estimates of one outcome. `values` has one for each record of `domains`."""

    areas: np.ndarray
    domains: Domains
    values: np.ndarray
    design: Design | None

    def means(self, pool_all: bool) -> dict[str, np.ndarray]:
        """Return the columns for a normal model."""
        pooled = pool(self.domains, self.values, self._clusters)
        if not pooled.variance:
            raise DataError(
                "No area has two records with different values, so no variance can be estimated. "
                "Check that each row is a unit and not an area."
            )
        if self._unusable.any() and not pool_all:
            warn(
                f"There is one {self._unit}, or no spread, in area "
                f"{first_few(self.areas[self._unusable])}. The variance there (var) is the pooled "
                f"within-area variance over the effective sample size.{self._advice}"
            )
        borrowed = ratio(np.full(len(self.areas), pooled.variance), pooled.sizes, np.nan)
        return {
            "y": self.domains.mean(self.values),
            "var": np.where(self._unusable | pool_all, borrowed, self._variances),
            "sample_size": self.domains.sizes,
            "effective_size": self.domains.effective,
            **self._design_columns(),
        }

    def counts(self, weighted: bool, pool_all: bool) -> dict[str, np.ndarray]:
        """Return the columns for a binomial model."""
        sizes, share = self.domains.sizes, self.domains.mean(self.values)
        if self.design is not None:
            trials = self._effective_trials(share, pool_all)
            columns = {"y": share * trials, "n": trials, "sample_size": sizes, "share": share}
            return columns | self._design_columns()
        if pool_all:
            raise DataError("Counts have no variance to pool. Ask for statistic 'mean' as well.")
        if weighted:
            trials = self.domains.effective
            return {"y": share * trials, "n": trials, "sample_size": sizes}
        return {"y": self.domains.total(self.values).astype(np.int64), "n": sizes}

    def _effective_trials(self, share: np.ndarray, pool_all: bool) -> np.ndarray:
        """Return the size of the simple random sample that would be as precise."""
        borrowed = pool(self.domains, self.values, self._clusters).sizes
        if pool_all:
            return borrowed
        if self._unusable.any():
            warn(
                f"There is one {self._unit}, or no spread (as with a share of 0 or 1), in area "
                f"{first_few(self.areas[self._unusable])}. The effective sample size there (n) "
                f"comes from its weights and the clustering of all areas.{self._advice}"
            )
        own = ratio(share * (1 - share), self._variances, 0)
        trials = np.where(self._unusable | np.isnan(share), borrowed, own)
        if (lucky := trials > _TOO_EFFICIENT * self.domains.sizes).any():
            warn(
                f"The effective sample size is over {_TOO_EFFICIENT} times the number of records "
                f"in area {first_few(self.areas[lucky])}. Unless most of it was sampled, its "
                "standard error is small by chance: pool_variance=True (--pool-variance) is safer."
            )
        return trials

    def _design_columns(self) -> dict[str, np.ndarray]:
        if self.design is None:
            return {}
        columns = {
            "se": np.sqrt(self._variances),
            "weight_sum": self.domains.total(self.domains.weights),
        }
        return columns if self._clusters is None else columns | {"clusters": self._independent}

    @cached_property
    def _variances(self) -> np.ndarray:
        domains, residuals = self.domains, self.domains.residuals(self.values)
        if self.design is None:
            correction = ratio(domains.sizes, domains.sizes - 1, 0)
            variances = correction * domains.total((domains.shares * residuals) ** 2)
        else:
            variances = self.design.variance(domains, residuals)
        return np.where(domains.sizes > 0, domains.without_rounding(variances, self.values), np.nan)

    @property
    def _clusters(self) -> np.ndarray | None:
        return None if self.design is None else self.design.clusters

    @property
    def _unit(self) -> str:
        return "record" if self._clusters is None else "cluster"

    @property
    def _advice(self) -> str:
        if self.design is None:
            return ""
        size = "sample_size" if self._clusters is None else "clusters"
        return (
            " Its se is not usable as it is: fit se only with smooth_variance=True and "
            f"sample_size={size!r} (--smooth-variance --sample-size {size})."
        )

    @cached_property
    def _independent(self) -> np.ndarray:
        """The number of first-stage units in each area."""
        if self._clusters is None:
            return self.domains.sizes
        return np.bincount(self.domains.split(self._clusters)[1], minlength=len(self.areas))

    @property
    def _unusable(self) -> np.ndarray:
        """Whether an area's own variance says nothing of its precision."""
        # With one cluster, a second stage gives a variance that is positive but far too small.
        return (self._variances == 0) | (self._independent == 1)
