"""The families, which alone know their distributions."""

from __future__ import annotations

from eub_pm._util.errors import DataError, check_choice
from eub_pm.families.base import Family, Fault
from eub_pm.families.binomial import Binomial
from eub_pm.families.normal import Normal
from eub_pm.families.poisson import Poisson
from eub_pm.families.poisson_shape import PoissonShape

__all__ = ["FAMILIES", "Family", "Fault", "get_family"]

FAMILIES: dict[str, Family] = {
    family.name: family for family in (Normal(), Poisson(), PoissonShape(), Binomial())
}


def get_family(family: str | Family) -> Family:
    """Look a family up by name; an instance of `Family` passes through."""
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        raise DataError(f"family must be an instance, not a class: write {family.__name__}().")
    check_choice("family", family, FAMILIES)
    return FAMILIES[family]
