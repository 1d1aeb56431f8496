"""The command line's way to `eub_pm.geography.matching`."""

from eub_pm.geography.matching import match

__all__ = ["match"]
