"""The options that describe how a survey was drawn."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eub_pm._util.errors import DataError, check_choice
from eub_pm._util.options import LONE_CLUSTER_RULES
from eub_pm.tables.records.inputs import Records
from eub_pm.tables.records.replicates import ReplicateDesign, replicate_columns, replicate_scales
from eub_pm.tables.records.stages import StagedDesign, read_stages

Design = StagedDesign | ReplicateDesign


@dataclass(frozen=True)
class DesignOptions:
    """The arguments of `area_table` by these names."""

    weight: str | None
    strata: Any
    cluster: Any
    fpc: Any
    lone_cluster: str
    replicate_weights: Any
    replicate_method: str | None
    fay: float | None
    replicate_scale: Any

    def read(
        self, records: Records, counted: np.ndarray, areas: np.ndarray, time: str | None
    ) -> Design | None:
        """Read the design from the records, if the options describe one."""
        check_choice("lone_cluster", self.lone_cluster, LONE_CLUSTER_RULES)
        strata, cluster, fpc = map(self._columns, ("strata", "cluster", "fpc"))
        if not (replicates := self._columns("replicate_weights")):
            for name in ("replicate_method", "fay", "replicate_scale"):
                if getattr(self, name) is not None:
                    raise DataError(f"{name} needs replicate_weights (--replicate-weights).")
            if not (strata or cluster or fpc):
                return None
            if time is not None and time not in strata:
                # Each time's sample is drawn apart from the others.
                strata = [time, *strata]
            return read_stages(records, counted, strata, cluster, fpc, self.lone_cluster)
        if strata or cluster or fpc:
            raise DataError(
                "Replicate weights already carry the design. Give replicate_weights, or strata, "
                "cluster and fpc, but not both."
            )
        if self.weight is None:
            raise DataError("Replicate weights need the full sample's weight (--weight) too.")
        columns = replicate_columns(records, replicates, self.weight)
        scales = replicate_scales(
            len(columns), self.replicate_method, self.fay, self.replicate_scale
        )
        return ReplicateDesign(records, columns, scales, areas)

    def _columns(self, option: str) -> list[str]:
        given = getattr(self, option)
        if given is None:
            return []
        names = (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        if not all(isinstance(name, str) for name in names):
            raise DataError(f"{option} takes the name of a column of the records, or several.")
        return names
