"""The command line's way to `eub_pm.geography.boundaries`."""

from eub_pm.geography.boundaries import read_boundaries

__all__ = ["read_boundaries"]
