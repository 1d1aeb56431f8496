"""Choropleth maps."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.patches import Patch

from eub_pm._util.errors import DataError, check_choice, first_few, suggests_keywords, warn
from eub_pm.plots import canvas
from eub_pm.plots.inputs import check_number, check_table
from eub_pm.plots.outlines import frame_map, map_axes, outlines
from eub_pm.posterior.decisions import HIGHER, LOWER, UNCLEAR
from eub_pm.posterior.display import POWER_OF_UNIT, Units, written
from eub_pm.posterior.reliability import GRADES
from eub_pm.tables.cells.columns import find_column
from eub_pm.tables.cells.time import choose_time
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.matching import match, one_row_each

__all__ = ["choropleth", "read_boundaries"]

_MOST_CATEGORIES = 20
_LABELS: dict[Hashable, str] = {
    "direct": "Direct estimate",
    "synthetic": "Synthetic mean",
    "estimate": "Estimate",
    "prob_effect": "Probability of an area effect",
    "posterior_var": "Posterior variance",
    "cmse": "Conditional MSE",
    "cv": "Coefficient of variation",
    "lower": "Lower end of interval",
    "upper": "Upper end of interval",
    "sampled": "Sampled",
    "prob_exceed": "Probability above the threshold",
    "direct_se": "Standard error of the direct estimate",
    "direction": "Higher or lower",
    "reliability": "Reliability",
}
_CLASSES: dict[Hashable, dict[str, str]] = {
    "direction": {LOWER: canvas.BLUE, UNCLEAR: "#EEEEEE", HIGHER: canvas.RED},
    "reliability": dict(zip(GRADES, (canvas.SKY, "#F0E442", canvas.RED), strict=True)),
}
_NO_VALUE = {"facecolor": "#BBBBBB", "edgecolor": "white", "hatch": "...."}
_NO_ROW = {"facecolor": "white", "edgecolor": canvas.GREY, "hatch": "////"}

Keys = list[tuple[str, dict[str, Any]]]


@suggests_keywords
def choropleth(
    table: pd.DataFrame,
    boundaries: Any,
    column: Hashable = "estimate",
    *,
    id_column: Hashable | None = None,
    time: Any = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map a column of a table.

    Areas with a missing value are dotted grey, and shapes that match no row are hatched.

    Parameters
    ----------
    table : DataFrame
        One row for each area, indexed by its id or by (id, time), as `estimates` returns.
    boundaries : GeoDataFrame or path
        The areas' polygons, or a local file that `read_boundaries` can read.
    column : str
        What to map. Numbers get a colour bar; booleans, text and categories get a legend.
    id_column : str, optional
        The boundaries' column of ids, which are compared as text. If the table has a column of
        that name, it is used in place of the index. By default, the column named like the
        table's index, or else the one that holds most of its ids.
    time : optional
        For a table indexed by (id, time), the time to map; by default the latest. The title
        says which it is.
    cmap : str or Colormap, optional
        The colours; by default viridis for numbers and ordered categories.
    vmin, vmax : float, optional
        The ends of the colour bar; by default the range of the values, or 0 and 1 for
        `prob_effect` and `prob_exceed`.
    label : str, optional
        The title of the colour bar or legend; by default the column's name and units.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Raises
    ------
    DataError
        If geopandas is not installed or no id matches. If only some do not, a warning names them.
    """
    values, shapes = find_column(check_table(table), column), read_boundaries(boundaries)
    if cmap is not None and not isinstance(cmap, Colormap):
        check_choice("cmap", cmap, list(colormaps))
    units = Units.of(table.attrs)
    values, title = _at_one_time(values, time)
    table = one_row_each(table)
    rows = match(table, shapes, id_column)
    paths, aspect = outlines(shapes)
    drawable = np.array([len(path) > 0 for path in paths])
    if len(lost := np.setdiff1d(rows[rows >= 0], rows[drawable])):
        warn(f"The boundaries have no polygon for {first_few(table.index[lost])}.")
    paths, rows = paths[drawable], rows[drawable]
    numeric = values.dtype.kind in "iuf"
    absent = values.isna().to_numpy()
    if numeric and (infinite := np.isinf(values.to_numpy(float, na_value=np.nan))).any():
        warn(f"{column!r} is infinite for {first_few(table.index[infinite])}, drawn as no value.")
        absent = absent | infinite
    no_row, no_value = rows < 0, (rows >= 0) & absent[rows]
    known = ~(no_row | no_value)
    shown = values.iloc[rows[known]]
    if label is None:
        label = units.heading(_LABELS.get(column, str(column)), POWER_OF_UNIT.get(str(column), 0))
    if numeric:
        ends = (0.0, 1.0) if column in ("prob_effect", "prob_exceed") else None
        norm = _norm(shown.to_numpy(float), vmin, vmax, ends)
        keys: Keys = []
    else:
        colors, keys = _categories(shown, cmap)

    ax, wide = map_axes(ax, paths, aspect)
    edge = float(np.clip(4 / np.sqrt(len(paths)), 0.05, 0.5))

    def fill(chosen: np.ndarray, **style: Any) -> PathCollection:
        patches = PathCollection(list(paths[chosen]), linewidth=edge, **style)
        patches.set_rasterized(canvas.rasterized(len(paths)))
        ax.add_collection(patches, autolim=False)
        return patches

    if known.any() and numeric:
        patches = fill(known, edgecolor="white", cmap=cmap or "viridis", norm=norm)
        patches.set_array(shown.to_numpy(float))
        _colour_bar(ax, patches, label, wide)
    elif known.any():
        fill(known, edgecolor="white", facecolor=colors)
    for chosen, name, style in (
        (no_value, "No value", _NO_VALUE),
        (no_row, "Not in table", _NO_ROW),
    ):
        if chosen.any():
            fill(chosen, **style)
            keys.append((name, style))
    if keys:
        canvas.legend(
            ax,
            [Patch(**style) for _, style in keys],
            [name for name, _ in keys],
            title=None if numeric and known.any() else label,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=min(len(keys), 4),
            frameon=False,
        )
    if title:
        # The legend sits where the title would.
        lines = -(-len(keys) // 4) + (bool(keys) and not (numeric and known.any()))
        ax.set_title(title, pad=6 + 14 * lines + 10 * bool(keys), **canvas.LITERAL)
    frame_map(ax, paths, aspect)
    return ax


def _at_one_time(values: pd.Series, time: Any) -> tuple[pd.Series, str | None]:
    """Return a value for each area, missing if it has no row at that time, and a title."""
    if values.index.nlevels == 1:
        if time is not None:
            raise DataError("time= needs a table indexed by (area, time). Leave it out.")
        return values, None
    areas, times = one_row_each(values.to_frame()).index, values.index.get_level_values(1)
    chosen = choose_time(times.to_series(), time)
    title = f"{times.name or 'time'} {written(chosen)}" + " (the latest)" * (time is None)
    return values[times == chosen].droplevel(1).reindex(areas), title


def _norm(
    values: np.ndarray, vmin: float | None, vmax: float | None, ends: tuple[float, float] | None
) -> Normalize:
    low, high = ends or ((values.min(), values.max()) if len(values) else (0.0, 1.0))
    low = low if vmin is None else check_number("vmin", vmin)
    high = high if vmax is None else check_number("vmax", vmax)
    if low >= high and (vmin is not None or vmax is not None):
        raise DataError(f"The colour bar would run from {low:g} to {high:g}. Set vmin below vmax.")
    if high - low <= 1e-9 * abs(high):  # one value, which rounding must not turn into a pattern
        low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
    return Normalize(low, high)


def _colour_bar(ax: Axes, patches: PathCollection, label: str, wide: bool) -> None:
    values, (low, high) = np.asarray(patches.get_array()), patches.get_clim()
    beyond = (values.min() < low) + 2 * (values.max() > high)
    bar = ax.figure.colorbar(
        patches,
        ax=ax,
        location="bottom" if wide else "right",
        extend=("neither", "min", "max", "both")[beyond],
        shrink=0.7,
        aspect=30,
        pad=0.03,
    )
    bar.locator.set_params(nbins=6)  # type: ignore[call-arg]
    bar.set_label(label, **canvas.LITERAL)


def _categories(values: pd.Series, cmap: str | Colormap | None) -> tuple[list[Any], Keys]:
    """Return the colour of each value, and the legend's keys."""
    if cmap is None and (own := _CLASSES.get(values.name)) and values.isin(own).all():
        return [own[each] for each in values], [(n, {"facecolor": c}) for n, c in own.items()]
    if pd.api.types.infer_dtype(values) == "boolean":
        groups = pd.Categorical(np.where(values.astype(bool), "Yes", "No"), ["No", "Yes"])
    elif isinstance(values.dtype, pd.CategoricalDtype):
        groups = pd.Categorical(values)
    else:
        groups = pd.Categorical(values.astype(str))
    count = len(groups.categories)
    if count > _MOST_CATEGORIES:
        raise DataError(
            f"Column {values.name!r} has {count:,} categories ({first_few(groups.categories, 3)}), "
            f"but colours can tell only {_MOST_CATEGORIES} apart. Group them, or make them numbers."
        )
    palette: list[Any] = list(canvas.PALETTE[:count])
    if cmap is not None or groups.ordered or count > len(canvas.PALETTE):
        palette = list(colormaps.get_cmap(cmap or "viridis")(np.linspace(0, 1, count)))
    keys = [(str(n), {"facecolor": c}) for n, c in zip(groups.categories, palette, strict=True)]
    return [palette[code] for code in groups.codes], keys
