"""A spatial term's maps on the page. They are pixels, since outlines for each would be large."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterator

import numpy as np

from eub_pm.plots import palette
from eub_pm.plots.chart import Axis
from eub_pm.plots.classes import DIVERGING
from eub_pm.plots.sheet import Sheet
from eub_pm.plots.term_maps import TermMaps
from eub_pm.plots.ticks import labelled
from eub_pm.publish.report.charts import Page, Svg
from eub_pm.publish.report.svg import Element, Scale, box_at, element, lettering

_SHADES = palette.ramp(DIVERGING, 41)
_PAPER, _BORDER, _NO_VALUE = "#ffffff", palette.GREY, "#c8c8c8"
_COLOURS = [*_SHADES, _PAPER, _BORDER, _NO_VALUE]
_PIXELS_PER_POINT = 3
_PIXELS_FOR_BORDERS = 600
"""Where the typical area has fewer, borders would hide its colour."""
_MOST_COLUMNS = 4
_KEY_HEIGHT, _KEY_SHARE, _GAP = 8, 0.7, 6
_CAPTION_FONT = 0.02
"""As a share of a map's longer side."""


def _owners(sheet: Sheet, across: Scale, up: Scale) -> np.ndarray:
    """Return the area in each pixel: −1 for none, and one past the last for shapes with no row."""
    import shapely
    from PIL import Image, ImageDraw

    count, shapes = len(sheet.outlines), np.concatenate([sheet.outlines, sheet.others])
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    is_hole = np.diff(part, prepend=-1) == 0
    owner = np.where(is_hole, -1, shape_of_part[part].clip(max=count))
    x, y = shapely.get_coordinates(rings).T
    points = np.column_stack([across.points(x), up.points(y)])
    outlines = np.split(points, np.cumsum(shapely.get_num_coordinates(rings))[:-1])
    image = Image.new("I", (math.ceil(across.ends[1]), math.ceil(up.ends[0])), -1)
    pen = ImageDraw.Draw(image)
    # From the largest down, so that a hole is cut in its area before an enclave fills it.
    size = shapely.area(shapely.polygons(rings)) * np.where(is_hole, 1 + 1e-6, 1)
    for ring in np.argsort(-size, kind="stable"):
        pen.polygon(outlines[ring].ravel().tolist(), fill=int(owner[ring]))
    return np.asarray(image)


def _borders(owners: np.ndarray) -> np.ndarray:
    pixels = np.bincount(owners[owners >= 0])
    if not pixels.any() or np.median(pixels[pixels > 0]) < _PIXELS_FOR_BORDERS:
        owners = owners < 0  # the coast alone
    is_border = np.zeros(owners.shape, bool)
    is_border[1:] = owners[1:] != owners[:-1]
    is_border[:, 1:] |= owners[:, 1:] != owners[:, :-1]
    return is_border


def _png(values: np.ndarray, reach: float, owners: np.ndarray, borders: np.ndarray) -> str:
    from PIL import Image

    shade = np.round((values / reach + 1) / 2 * (len(_SHADES) - 1))
    paper, border, no_value = range(len(_SHADES), len(_COLOURS))
    pixels = np.r_[np.nan_to_num(shade, nan=no_value), no_value, paper].astype(np.uint8)[owners]
    pixels[borders] = border
    image, stream = Image.fromarray(pixels), io.BytesIO()
    image.putpalette([level for colour in _COLOURS for level in palette.channels(colour)])
    image.save(stream, "png")
    return f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"


def _insets(sheet: Sheet, across: Scale, up: Scale) -> Iterator[Element]:
    font = _CAPTION_FONT * max(np.ptp(across.ends), np.ptp(up.ends))
    for inset in sheet.insets:
        (left, right), (bottom, top) = (
            across.points(inset.bounds[::2]),
            up.points(inset.bounds[1::2]),
        )
        frame = box_at(left, top, right - left, bottom - top)
        yield element("rect", fill="none", stroke=palette.GREY, **frame)
        yield lettering(inset.caption, left + font / 3, top + 0.7 * font, font)


def _key(maps: TermMaps, page: Page, top: float) -> list[Element]:
    left, width = (1 - _KEY_SHARE) / 2 * page.width, _KEY_SHARE * page.width
    step, limits = width / len(_SHADES), (-maps.reach, maps.reach)
    found = [
        element("rect", fill=colour, **box_at(left + k * step, top, step + 0.5, _KEY_HEIGHT))
        for k, colour in enumerate(_SHADES)
    ]
    axis, below = labelled(Axis(maps.heading), limits, page.ticks - 1), top + _KEY_HEIGHT
    assert axis.ticks is not None
    places = Scale(limits, (left + step / 2, left + width - step / 2)).points(axis.ticks.values)
    for at, text in zip(places, axis.ticks.texts, strict=True):
        found.append(element("rect", **box_at(at - 0.3, below - 2, 0.6, 3)))
        found += page.paragraph([text], at, below + 1, text_anchor="middle")
    label = page.paragraph(
        [axis.label], page.width / 2, below + page.depth(1), text_anchor="middle"
    )
    return [*found, *label]


def svg_of_maps(maps: TermMaps, page: Page) -> Svg:
    """Lay out the maps in a grid, with their one key below."""
    sheet, values = maps.laid_out()
    left, bottom, right, top = sheet.bounds
    columns = min(math.ceil(math.sqrt(len(values))), _MOST_COLUMNS)
    room, shape = page.width / columns, np.array([right - left, (top - bottom) * sheet.aspect])
    width, height = shape * min(np.array([room - _GAP, 0.8 * room + _GAP]) / shape)

    def scales(x: float, y: float, by: float = 1) -> tuple[Scale, Scale]:
        return Scale((left, right), (x, x + by * width)), Scale((bottom, top), (y + by * height, y))

    owners = _owners(sheet, *scales(0, 0, _PIXELS_PER_POINT))
    borders, title = _borders(owners), page.lines(maps.title, page.width)
    found, heading = page.paragraph(title, 0, 0), page.depth(len(values) > 1)
    for k, (name, own) in enumerate(values.items()):
        line, column = divmod(k, columns)
        x = column * room + (room - width) / 2
        y = page.depth(len(title)) + line * (height + heading + _GAP) + heading + _GAP
        if heading:
            found += page.paragraph([name], x + width / 2, y - heading, text_anchor="middle")
        source = _png(own, maps.reach, owners, borders)
        found.append(element("image", href=source, **box_at(x, y, width, height)))
        found += _insets(sheet, *scales(x, y))
    foot = y + height + _GAP
    return Svg.of(
        [*found, *_key(maps, page, foot)], page.width, foot + _KEY_HEIGHT + page.depth(2) + 2
    )
