"""Choropleth maps."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PathCollection
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from eub_pm._util.errors import DataError, check_choice, first_few, suggest, suggests_keywords, warn
from eub_pm.plots import canvas, drawing, palette
from eub_pm.plots.choosing import at_time, of_stratum
from eub_pm.plots.classes import CHANCES, Centre, Classes, centre_of, classify, mark_colour
from eub_pm.plots.inputs import check_number, check_table, figure_name, overall_of
from eub_pm.plots.sheet import Sheet, sheet_of
from eub_pm.posterior.decisions import HIGHER, LOWER, UNCLEAR
from eub_pm.posterior.display import POWER_OF_UNIT, Units
from eub_pm.posterior.reliability import GRADES, SUPPRESS
from eub_pm.tables.cells.columns import find_column, has_column
from eub_pm.tables.cells.ids import as_index, locate
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.id_columns import IdColumn, columns_of
from eub_pm.tables.geography.matching import by_area, join
from eub_pm.tables.keys import Keys

__all__ = ["choropleth", "read_boundaries"]

_MOST_CATEGORIES = 20
_LABELS: dict[Hashable, str] = {
    "direct": "Direct estimate",
    "synthetic": "Synthetic mean",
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
_CATEGORIES: dict[Hashable, dict[str, str]] = {
    "direction": {LOWER: palette.BLUE, UNCLEAR: "#EEEEEE", HIGHER: palette.RED},
    "reliability": dict(zip(GRADES, (palette.SKY, "#F0E442", palette.RED), strict=True)),
}
_NO_VALUE: dict[str, Any] = {"facecolor": "#BBBBBB", "edgecolor": "white", "hatch": "...."}
_NO_ROW: dict[str, Any] = {"facecolor": "white", "edgecolor": palette.GREY, "hatch": "////"}

_LIKE_THE_ESTIMATE = ("estimate", "direct", "synthetic", "lower", "upper", "unbenchmarked")
"""The columns that take the estimate's classes, so that their maps can be compared."""
_PROBABILITIES = ("prob_effect", "prob_exceed")
_KEYS_IN_A_LINE = 4
_RING = 1.5
"""A ring is wider than a dot, or it would close up."""


class _Key(NamedTuple):
    """An entry of the legend."""

    text: str
    handle: Artist


@suggests_keywords
def choropleth(
    table: pd.DataFrame,
    boundaries: Any,
    column: Hashable = "estimate",
    *,
    id_column: IdColumn = None,
    time: Any = None,
    stratum: Any = None,
    groups: Any = None,
    centre: float | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    label: str | None = None,
    marks: bool = True,
    project: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map a column of a table.

    Longitudes and latitudes get an equal-area projection. The frame holds the table's areas, with
    far-off ones in insets. Areas with a missing value are dotted grey, and shapes that match no
    row are hatched.

    Parameters
    ----------
    table : DataFrame
        Indexed by area, and perhaps by time and strata, as `estimates` returns.
    boundaries : GeoDataFrame or path
        The areas' polygons, or a local file that `read_boundaries` can read.
    column : str
        What to map. Numbers are cut into classes at round figures, the same at every time.
        Booleans, text and categories get a legend.
    id_column : str or list of str, optional
        The boundaries' column of ids, or one for each part of an id. If the table has a column of
        that name, it is used in place of the index. By default, the column named like the
        table's index, or else the one that holds most of its ids.
    time : optional
        The time to map; by default the latest. The title says which it is.
    stratum : dict or level, optional
        The stratum to map, such as ``{"sex": "F", "age": "65-74"}``, if the table has several.
    groups : str, dict or Series, optional
        Groups of areas to outline, such as states: a column or key of the table, a column of the
        boundaries, or each area's group by its id.
    centre : float, optional
        The figure from which the colours diverge. By default relative risks diverge from the
        overall figure, contrasts from no change, and nothing else does.
    cmap : str or Colormap, optional
        Other colours.
    vmin, vmax : float, optional
        The ends of a continuous scale, which either of them asks for in place of classes.
    label : str, optional
        The title of the colour bar or legend; by default the column's name and units.
    marks : bool
        Whether a map of estimates has a dot where `reliability` is "suppress", and a ring where
        there was no sample.
    project : bool
        If False, keep the boundaries' coordinates and make no insets, so that other layers can be
        drawn on top.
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
    find_column(check_table(table), column)
    shapes = read_boundaries(boundaries)
    if cmap is not None and not isinstance(cmap, Colormap):
        check_choice("cmap", cmap, list(colormaps))
    keys = Keys.of_table(table)
    areas, area_of_row = by_area(table)
    peers = of_stratum(table.index, keys.strata, stratum, whole=True)
    chosen = at_time(table.index, keys, time) & peers
    if not chosen.rows.any():
        raise DataError(f"The table has no rows for {chosen.title}. Choose another time.")
    # Every area keeps its place, so that all times and strata have the same frame.
    rows = table[chosen.rows].set_axis(area_of_row[chosen.rows]).reindex(range(len(areas)))
    values = find_column(rows, column)
    has_data = np.bincount(area_of_row, _basis(table, column).notna()) > 0
    regions = _groups(groups, areas, shapes, id_column)
    sheet = sheet_of(areas, shapes, id_column, regions, has_data=has_data, project=project)
    for note in sheet.notes:
        warn(note)

    is_numeric = find_column(table, column).dtype.kind in "iuf"
    absent = values.isna().to_numpy()
    if is_numeric and (infinite := np.isinf(values.to_numpy(float, na_value=np.nan))).any():
        warn(f"{column!r} is infinite for {first_few(areas.index[infinite])}, drawn as no value.")
        absent = absent | infinite
    known, unknown = sheet.order[~absent[sheet.order]], sheet.order[absent[sheet.order]]
    if label is None:
        name = figure_name(table) if column == "estimate" else _LABELS.get(column, str(column))
        label = Units.of(table.attrs).heading(name, POWER_OF_UNIT.get(str(column), 0))

    figures = values.iloc[known].to_numpy(float) if is_numeric else np.empty(0)
    legend: list[_Key] = []
    style: dict[str, Any] = {"edgecolor": "white"}
    if not is_numeric:
        style["facecolor"], legend = _categories(values.iloc[known], cmap)
    elif vmin is None and vmax is None:
        middle = _centre(table, column, centre, overall_of(table[chosen.rows]))
        style = _classed(_classes(table[peers.rows], column, middle), cmap)
    else:
        ends = (0.0, 1.0) if column in _PROBABILITIES else None
        style |= {"cmap": cmap or "viridis", "norm": _norm(figures, vmin, vmax, ends)}

    ax = drawing.map_axes(ax, sheet)
    count = len(sheet.order) + len(sheet.others)
    edge = float(np.clip(4 / np.sqrt(count), 0.05, 0.5))
    if len(known):
        patches = drawing.fill(ax, sheet.outlines[known], count, linewidth=edge, **style)
    if len(figures):
        patches.set_array(figures)
        _colour_bar(ax, patches, label, drawing.is_wide(sheet))
    for outlines, text, look in (
        (sheet.outlines[unknown], "No value", _NO_VALUE),
        (sheet.others, "Not in table", _NO_ROW),
    ):
        if len(outlines):
            drawing.fill(ax, outlines, count, linewidth=edge, **look)
            legend.append(_Key(text, Patch(**look)))
    if marks and column == "estimate" and len(figures):
        legend += _mark(ax, sheet, rows.iloc[known], patches.to_rgba(figures))
    _head(ax, legend, None if len(figures) else label, chosen.title)
    drawing.finish(ax, sheet)
    return ax


def _groups(
    groups: Any, areas: pd.DataFrame, shapes: pd.DataFrame, id_column: IdColumn
) -> np.ndarray | None:
    """Return each area's group."""
    if groups is None:
        return None
    if isinstance(groups, Mapping | pd.Series):
        given = pd.Series(groups)
        given = given[~given.index.duplicated()]
        position = locate(as_index(areas.index), as_index(given.index))
        if (position < 0).all():
            raise DataError(
                f"groups must be indexed by the areas' ids, such as {first_few(areas.index, 3)}."
            )
        return np.r_[given.to_numpy(object), None][position]
    if not isinstance(groups, str):
        raise DataError(f"groups must be a name, a dict or a Series, not {type(groups).__name__}.")
    if groups in areas.index.names:
        return areas.index.get_level_values(groups).to_numpy(object)
    if has_column(areas, groups):
        return find_column(areas, groups).to_numpy(object)
    columns = columns_of(shapes)
    if groups not in columns:
        choices = suggest(groups, [*columns, *areas.columns])
        raise DataError(f"Neither the table nor the boundaries have a column {groups!r}. {choices}")
    area = join(areas, shapes, id_column).area_of_shape
    found = np.full(len(areas), None, object)
    found[area[area >= 0]] = columns[groups].to_numpy(object)[area >= 0]
    return found


def _centre(
    table: pd.DataFrame, column: Hashable, given: float | None, overall: float | None
) -> Centre | None:
    if given is None:
        return centre_of(table, overall) if column in _LIKE_THE_ESTIMATE else None
    given = check_number("centre", given)
    return Centre(given, is_ratio=given > 0 and not (find_column(table, column) < 0).any())


def _basis(table: pd.DataFrame, column: Hashable) -> pd.Series:
    """Return the column that sets the frame and the classes."""
    is_like = column in _LIKE_THE_ESTIMATE and "estimate" in table
    return find_column(table, "estimate" if is_like else column)


def _classes(table: pd.DataFrame, column: Hashable, centre: Centre | None) -> Classes:
    if column == "prob_exceed" and centre is None:
        return CHANCES
    if column == "prob_effect":
        return classify(np.array([0.0, 1.0]), centre=centre)
    values = _basis(table, column)
    decimals = 0 if values.dtype.kind in "iu" else None
    return classify(values.to_numpy(float, na_value=np.nan), decimals, centre)


def _classed(classes: Classes, cmap: str | Colormap | None) -> dict[str, Any]:
    """Return the style of shapes in classes. Those beyond the ends take the end colours."""
    breaks, colours = classes
    own = colours if cmap is None else colormaps.get_cmap(cmap)(np.linspace(0, 1, len(colours)))
    gap = np.ptp(breaks) or 1.0
    norm = BoundaryNorm([breaks[0] - gap, *breaks, breaks[-1] + gap], len(colours))
    # White borders would vanish around the palest class.
    return {"cmap": ListedColormap(own), "norm": norm, "edgecolor": "#99999999"}


def _mark(ax: Axes, sheet: Sheet, rows: pd.DataFrame, fills: np.ndarray) -> list[_Key]:
    """Put a dot on unreliable figures, and a ring on those with no sample."""
    nothing = pd.Series(None, rows.index, object)
    unsampled = rows.get("sampled", nothing).eq(False).to_numpy(bool, na_value=False)
    unreliable = rows.get("reliability", nothing).eq(SUPPRESS).to_numpy(bool, na_value=False)
    keys = []
    for chosen, text, is_ring in (
        (unreliable & ~unsampled, "Unreliable", False),
        (unsampled, "No sample", True),
    ):
        if not chosen.any():
            continue
        areas = rows.index[chosen]
        colours = [mark_colour(tuple(fill)) for fill in fills[chosen]]
        across = 2 * sheet.mark_radii[areas] * (_RING if is_ring else 1)
        spots = EllipseCollection(
            across,
            across,
            0,
            units="x",
            offsets=sheet.centres[areas],
            offset_transform=ax.transData,
            facecolor="none" if is_ring else colours,
            edgecolor=colours,
            linewidth=0.4 if is_ring else 0,
            rasterized=canvas.rasterized(len(areas)),
            label=text,
        )
        ax.add_collection(spots, autolim=False)
        look: dict[str, Any] = {"markersize": 5, "fillstyle": "none"} if is_ring else {"ms": 3}
        keys.append(_Key(text, Line2D([], [], color=palette.INK, marker="o", ls="", **look)))
    return keys


def _head(ax: Axes, keys: list[_Key], heading: str | None, title: str) -> None:
    """Put the legend above the map, and the title above that."""
    room = 0
    if keys:
        canvas.legend(
            ax,
            [key.handle for key in keys],
            [key.text for key in keys],
            title=heading,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=min(len(keys), _KEYS_IN_A_LINE),
            frameon=False,
        )
        lines = int(np.ceil(len(keys) / _KEYS_IN_A_LINE)) + (heading is not None)
        room = 10 + canvas.LEGEND_LINE * lines
    if title:
        ax.set_title(title, pad=6 + room, **canvas.LITERAL)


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
    values, norm = np.asarray(patches.get_array()), patches.norm
    options: dict[str, Any] = {"location": "bottom" if wide else "right"}
    if isinstance(norm, BoundaryNorm):
        options |= {"ticks": norm.boundaries[1:-1], "format": "{x:,.10g}"}
    else:
        low, high = patches.get_clim()
        under, over = values.min() < low, values.max() > high
        options["extend"] = ("both" if over else "min") if under else ("max" if over else "neither")
        options["ticks"] = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
    bar = ax.figure.colorbar(patches, ax=ax, shrink=0.7, aspect=30, pad=0.03, **options)
    bar.minorticks_off()
    bar.set_label(label, **canvas.LITERAL)


def _categories(values: pd.Series, cmap: str | Colormap | None) -> tuple[list[Any], list[_Key]]:
    """Return the colour of each value, and the legend's keys."""
    if cmap is None and (own := _CATEGORIES.get(values.name)) and values.isin(own).all():
        keys = [_Key(name, Patch(facecolor=colour)) for name, colour in own.items()]
        return [own[each] for each in values], keys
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
    colours: list[Any] = list(palette.PALETTE[:count])
    if cmap is not None or groups.ordered or count > len(palette.PALETTE):
        colours = list(colormaps.get_cmap(cmap or "viridis")(np.linspace(0, 1, count)))
    pairs = zip(groups.categories, colours, strict=True)
    keys = [_Key(str(name), Patch(facecolor=colour)) for name, colour in pairs]
    return [colours[code] for code in groups.codes], keys
