"""The colours and dashes that the plots share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY = "#56B4E9"
PALETTE = (BLUE, ORANGE, GREEN, RED, SKY, "#CC79A7", "#F0E442", "#000000")
INK, GREY, PALE = "#333333", "#888888", "#DDDDDD"
ORDERED = ("#440154", "#3E4989", "#26828E", "#35B779", "#B5DE2B")
"""Points along viridis, short of its pale end."""
DASHES = ("-", "--", ":", "-.")


def channels(colour: str) -> list[int]:
    """Return the red, green and blue of #rrggbb, each up to 255."""
    return list(bytes.fromhex(colour[1:]))


def ramp(colours: Sequence[str], count: int) -> list[str]:
    """Return `count` colours that run evenly through the given ones."""
    given = np.array([channels(each) for each in colours])
    places = np.linspace(0, len(given) - 1, count)
    mixed = [np.interp(places, np.arange(len(given)), channel) for channel in given.T]
    return [f"#{bytes(each).hex()}" for each in np.transpose(mixed).round().astype(np.uint8)]
