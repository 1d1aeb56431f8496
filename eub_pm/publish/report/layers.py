"""What the map can show, in classes of colour, and the marks that go over it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eub_pm.plots.classes import CHANCES, DIVERGING, Classes, centre_of, classify, mark_colour
from eub_pm.posterior.decisions import HIGHER, LOWER
from eub_pm.publish.formats import decimals_of, number, signed
from eub_pm.publish.report.answer import Answer

# A row's code in a layer. `frames.js` has the same.
NO_ROW = 0
NO_VALUE = 1
FIRST_CLASS = 2
_BLANKS = ("#ffffff", "#b9bec4")
_SIDES = Classes(np.array([1, 2]), (DIVERGING[0], DIVERGING[3], DIVERGING[-1]))


@dataclass(frozen=True, eq=False)
class Layer:
    """One way to colour the map."""

    button: str
    title: str
    classes: Classes
    texts: list[str]
    values: np.ndarray
    is_published: bool = True
    """Whether the workbook's publication sheet holds it, so that it may be downloaded."""

    @property
    def codes(self) -> np.ndarray:
        """Each row's code."""
        found = self.classes.of(self.values)
        return np.where(found < 0, NO_VALUE, found + FIRST_CLASS)

    @property
    def fills(self) -> tuple[str, ...]:
        """The colour of each code."""
        return (*_BLANKS, *self.classes.colours)

    def described(self) -> dict[str, object]:
        """Return what the page needs of it."""
        classes = [
            {"fill": fill, "ink": mark_colour(fill), "text": text}
            for fill, text in zip(self.classes.colours, self.texts, strict=True)
        ]
        return {
            "button": self.button,
            "title": self.title,
            "classes": classes,
            "isPublished": self.is_published,
        }


def layers_of(answer: Answer) -> list[Layer]:
    """Return the estimate, the direction, the direct figure and the chance of being high."""
    table, units, decimals = answer.table, answer.units, decimals_of(answer.table)
    estimate = table["estimate"].to_numpy(float).round(decimals)
    direct = table["direct"].to_numpy(float).round(decimals)
    overall = np.unique(answer.overall)
    centre = centre_of(table, float(overall[0]) if len(overall) == 1 else None)
    # One scale for both figures and for all times, so that colours can be compared.
    classes = classify(estimate, decimals, centre)
    write = signed if answer.contrast == "difference" else number
    places = next(
        k for k in range(decimals + 1) if (classes.breaks.round(k) == classes.breaks).all()
    )
    spans = classes.labels(lambda end: write(end, places))
    noun = "Change" if answer.is_change else "Estimate"
    above, below = answer.sides
    side = 1.0 + (answer.direction == HIGHER) - (answer.direction == LOWER)
    compared = "Clear rises and falls" if answer.is_change else f"Compared with {answer.compared}"
    layers = [Layer(noun, units.heading(noun), classes, spans, estimate)]
    if answer.is_compared:
        layers.append(Layer("Stands out", compared, _SIDES, [below, "Unclear", above], side))
    if not np.isnan(direct).all():
        title = units.heading("The area’s own data alone")
        layers.append(Layer("Direct figure", title, classes, spans, direct, is_published=False))
    if not np.isnan(answer.chance).all():
        button = "Chance it rose" if answer.is_change else "Chance high"
        title = (
            "Chance of a rise" if answer.is_change else f"Chance of being above {answer.compared}"
        )
        texts = CHANCES.labels("{:.0%}".format)
        layers.append(Layer(button, title, CHANCES, texts, answer.chance, is_published=False))
    return layers
