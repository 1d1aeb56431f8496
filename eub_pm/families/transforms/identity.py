"""The user's own scale."""

from __future__ import annotations

from typing import Any

import numpy as np

from eub_pm.families.ops import Value
from eub_pm.families.transforms.base import Transform, as_floats


class Identity(Transform):
    """No change of scale."""

    name = "identity"
    support = (-np.inf, np.inf)

    def __reduce__(self) -> str:
        # Pickled by name, so that `is IDENTITY` still holds in a worker process.
        return "IDENTITY"

    def forward(self, y: Any) -> np.ndarray:
        return np.asarray(y, dtype=float)

    def inverse(self, theta: Any) -> np.ndarray:
        return np.asarray(theta, dtype=float)

    def inverse_of_tensor(self, theta: Value) -> Value:
        return theta

    def slope(self, y: Any) -> np.ndarray:
        return np.ones(np.shape(y))

    def moments(self, mean: Any, variance: Any) -> tuple[np.ndarray, np.ndarray]:
        return as_floats(mean, variance)


IDENTITY: Transform = Identity()
