"""The random streams of a unit-level fit."""

from enum import IntEnum


class UnitStream(IntEnum):
    """What a stream is for. The area-level engines take the same seed, and the lower numbers."""

    PARAMETERS = 20
    AREA_EFFECTS = 21
    SPREADS = 22
    MATCHING = 23
    PEOPLE = 24
    VEILING = 25
