"""The scales on which a direct estimate can be modelled."""

from __future__ import annotations

from eub_pm._util.errors import check_choice
from eub_pm.families.transforms.arcsine import Arcsine
from eub_pm.families.transforms.base import Transform
from eub_pm.families.transforms.identity import IDENTITY
from eub_pm.families.transforms.log import Log
from eub_pm.families.transforms.logit import Logit

__all__ = ["IDENTITY", "TRANSFORMS", "Transform", "get_transform"]

TRANSFORMS: dict[str, Transform] = {each.name: each for each in (Log(), Logit(), Arcsine())}


def get_transform(transform: str | Transform | None) -> Transform:
    """Look a transform up by name; None is the identity, and an instance passes through."""
    if isinstance(transform, Transform):
        return transform
    if transform is None or transform == IDENTITY.name:
        return IDENTITY
    check_choice("transform", transform, TRANSFORMS)
    return TRANSFORMS[transform]
