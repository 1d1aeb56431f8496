"""A spatial term's values as a map, or as a small map for each level of its `by`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, warn
from eub_pm.plots import canvas, palette
from eub_pm.plots.sheet import Sheet, sheet_of
from eub_pm.tables.geography.id_columns import IdColumn
from eub_pm.tables.geography.matching import by_area

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MAPS = 24
_COLOURS = "RdBu_r"


class TermMaps(NamedTuple):
    """What the maps show, all on one scale."""

    table: pd.DataFrame
    copies: dict[str, np.ndarray]
    """The rows of each map, by its name."""
    boundaries: Any
    id_column: IdColumn
    heading: str
    title: str

    @property
    def reach(self) -> float:
        """How far the scale runs each way from zero."""
        return float(self.table["estimate"].abs().max()) or 1.0

    def laid_out(self) -> tuple[Sheet, dict[str, np.ndarray]]:
        """Return the sheet, and each map's value in each of the sheet's areas."""
        areas, area_of_row = by_area(self.table)
        values = {name: np.full(len(areas), np.nan) for name in self.copies}
        for name, rows in self.copies.items():
            values[name][area_of_row[rows]] = self.table["estimate"].to_numpy(float)[rows]
        return sheet_of(areas, self.boundaries, self.id_column), values


def draw_maps(maps: TermMaps, ax: Axes | None) -> Axes:
    """Draw them with Matplotlib."""
    ax = _several(maps, ax) if len(maps.copies) > 1 else _one(maps, ax)
    ax.set_title(maps.title, loc="left", fontsize="medium", **canvas.LITERAL)
    return ax


def _one(maps: TermMaps, ax: Axes | None) -> Axes:
    from eub_pm.plots.maps import choropleth

    ax = choropleth(
        maps.table,
        maps.boundaries,
        id_column=maps.id_column,
        cmap=_COLOURS,
        vmin=-maps.reach,
        vmax=maps.reach,
        label=maps.heading,
        ax=ax,
    )
    # White borders would vanish among values near zero.
    coloured = [each for each in ax.collections if each.get_array() is not None]
    coloured[-1].set_edgecolor(palette.GREY)
    return ax


def _several(maps: TermMaps, ax: Axes | None) -> Axes:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    from eub_pm.plots import drawing

    if len(maps.copies) > _MOST_MAPS:
        raise DataError(
            f"{maps.table.attrs['term']} has {len(maps.copies)} maps, and there is room for "
            f"{_MOST_MAPS}. Choose with stratum=, as in stratum={next(iter(maps.copies))!r}."
        )
    sheet, values = maps.laid_out()
    for note in sheet.notes:
        warn(note)
    ax = canvas.axes(ax, (8.0, 5.5))
    scale = ScalarMappable(Normalize(-maps.reach, maps.reach), _COLOURS)
    style = {"cmap": scale.cmap, "norm": scale.norm, "edgecolor": palette.GREY, "linewidth": 0.1}
    for panel, name in zip(drawing.panels(ax, sheet, len(values)), values, strict=True):
        patches = drawing.fill(panel, sheet.outlines[sheet.order], len(maps.table), **style)
        patches.set_array(values[name][sheet.order])
        panel.set_title(name, fontsize="small", pad=2, **canvas.LITERAL)
        drawing.finish(panel, sheet)
    ax.figure.colorbar(scale, ax=ax, shrink=0.7, aspect=30, pad=0.03, label=maps.heading)
    return ax
