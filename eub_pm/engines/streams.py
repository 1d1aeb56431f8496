"""The independent random streams that the engines take from one seed."""

from __future__ import annotations

from enum import IntEnum

FIXED_SEED = 0
"""For rules of integration, which are a function of the data alone."""


class Stream(IntEnum):
    """What a stream is for. Changing a number changes the digits that a seed gives."""

    PARAMETERS = 0
    """Draws of the parameters, starting points of chains, and bootstrap samples."""
    PRIOR = 1
    AREAS = 2
    NEW_LEVELS = 5
    """A term's values at areas, times or groups that were not fitted."""
