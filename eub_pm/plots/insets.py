"""Which parts of a map are far off, and where their insets go.

The main frame starts from the two thirds of the areas that lie nearest the middle, and takes in
all the land that a chain of short crossings reaches. What is left over is far off. It goes in an
inset, unless the frame can hold it at little cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_CORE = 2 / 3
# A crossing is short up to 400 km, which keeps Corsica, Shetland and Tasmania where they are. The
# limit stays between a tenth and a half of the main frame's diagonal, so that it also serves a
# continent or a city.
_SHORT_KM = 400.0
_SHORT_SHARES = (0.1, 0.5)
_LITTLE_GROWTH = 1.15
"""The factor by which a far-off part may lengthen the frame's diagonal, and stay in it."""
_MOST_INSETS = 8
_SPECK = 0.01
"""A far-off part with less than this share of its area's land, such as an atoll, is not framed."""
_CELLS_IN_A_CROSSING = 12
_SIZES = (0.13, 0.27)
"""The least and greatest length of an inset's land, as shares of the main frame's longer side."""
_MARGIN = 0.012
_CAPTION_HEIGHT = 0.03
_LETTER_WIDTH = 0.0115
"""Both are shares of the main frame's longer side, and suit letters of about 0.02 of it."""
_SCALE_LETTERS = len(" (×0.3)")
_GRID = 80
_PULL_OF_BEARING = 0.2
"""What an inset would add to the sheet's area, as a share, to sit on the side where it lies."""


class Vertices(NamedTuple):
    """The polygons of a map, as far as distances go."""

    points: np.ndarray
    """Their vertices, in a plane or in space."""
    part_of_point: np.ndarray
    row: np.ndarray
    """For each polygon, its area's row in the table, or −1 if it has no data."""
    size: np.ndarray
    in_kilometres: bool


def frames_of(land: Vertices) -> list[np.ndarray]:
    """Return the polygons that set the main frame, and then those of each inset."""
    has_data = land.row >= 0
    low, high = _corners(land)

    def diagonal(chosen: np.ndarray) -> float:
        return float(np.linalg.norm(high[chosen].max(axis=0) - low[chosen].min(axis=0)))

    main = _core(land, (low + high) / 2)
    while not main[has_data].all():
        crossing = _short_crossing(diagonal(main), land.in_kilometres)
        cluster = _clusters(land, crossing)
        reached = has_data & np.isin(cluster, cluster[main])
        if reached.sum() == main.sum():
            break
        main = reached
    whole_area = np.bincount(land.row + 1, land.size)[land.row + 1]
    far = has_data & ~main & (land.size >= _SPECK * whole_area)
    if not far.any():
        return [np.flatnonzero(main)]

    while len(np.unique(cluster[far])) > _MOST_INSETS:
        crossing *= 1.5
        cluster = _clusters(land, crossing)
    groups = [far & (cluster == each) for each in np.unique(cluster[far])]
    allowed = _LITTLE_GROWTH * diagonal(main)
    insets = []
    for group in sorted(groups, key=lambda group: diagonal(main | group)):
        if diagonal(main | group) <= allowed:
            main = main | group
        else:
            insets.append(np.flatnonzero(group))
    return [np.flatnonzero(main), *insets]


def _corners(land: Vertices) -> tuple[np.ndarray, np.ndarray]:
    starts = np.flatnonzero(np.diff(land.part_of_point, prepend=-1))
    return np.minimum.reduceat(land.points, starts), np.maximum.reduceat(land.points, starts)


def largest_parts(row: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the position of the largest polygon of each row that has any."""
    by_size = np.argsort(-size, kind="stable")
    by_size = by_size[row[by_size] >= 0]
    return by_size[np.unique(row[by_size], return_index=True)[1]]


def _core(land: Vertices, middles: np.ndarray) -> np.ndarray:
    largest = largest_parts(land.row, land.size)
    distance = np.linalg.norm(middles[largest] - np.median(middles[largest], axis=0), axis=1)
    nearest = np.argsort(distance, kind="stable")[: int(np.ceil(_CORE * len(largest)))]
    return np.isin(np.arange(len(land.row)), largest[nearest])


def _short_crossing(diagonal: float, in_kilometres: bool) -> float:
    least, most = (share * diagonal for share in _SHORT_SHARES)
    return float(np.clip(_SHORT_KM, least, most)) if in_kilometres else most


def _clusters(land: Vertices, crossing: float) -> np.ndarray:
    """Give one number to the polygons that short crossings link. Land with no data links too."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # One vertex stands for all those in its cell of a grid.
    cells = np.floor(land.points * (_CELLS_IN_A_CROSSING / crossing)).astype(np.int64)
    cells -= cells.min(axis=0)
    keys = cells @ np.cumprod(np.r_[1, cells.max(axis=0)[:-1] + 1])
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    near = KDTree(land.points[first]).query_pairs(crossing, output_type="ndarray")

    parts = len(land.row)
    one, other = np.r_[np.column_stack([land.part_of_point, parts + cell]), parts + near].T
    links = coo_matrix((np.ones(len(one), bool), (one, other)), shape=(parts + len(first),) * 2)
    return connected_components(links, directed=False)[1][:parts]


class FarOff(NamedTuple):
    """Land that needs an inset."""

    extent: np.ndarray
    """Its width and height at the main map's scale."""
    bearing: np.ndarray
    """A unit vector towards where it lies."""
    name: str


class Placement(NamedTuple):
    """Where an inset goes: its box, its scale against the main map, and its land's middle."""

    box: np.ndarray
    scale: float
    middle: np.ndarray


def place(main: np.ndarray, far: list[FarOff]) -> list[Placement]:
    """Put each inset in the sea around the `main` polygons, or else beside them."""
    import shapely

    sheet = shapely.total_bounds(main)
    centre, half = (sheet[:2] + sheet[2:]) / 2, (sheet[2:] - sheet[:2]) / 2
    length = 2 * half.max()
    margin, caption = _MARGIN * length, _CAPTION_HEIGHT * length
    sea = _Sea(main, sheet, length)
    placements = {}
    for k in np.argsort([-each.extent.prod() for each in far], kind="stable"):
        extent, bearing, name = far[k]
        scale = _scale(extent.max() / length)
        letters = len(name) if scale == 1 else len(name or "Scale") + _SCALE_LETTERS
        size = np.maximum(extent * scale, (_LETTER_WIDTH * length * letters, 0))
        size += (2 * margin, 2 * margin + caption)
        # Readers look for insets along the bottom, so only east and west are kept in full.
        wanted = centre + half * (np.sign(bearing[0]), min(bearing[1], 0) - 0.5)

        corners = sea.free_corners(size)
        grown = np.maximum(corners + size, sheet[2:]) - np.minimum(corners, sheet[:2])
        # A long thin sheet is drawn small, so its longer side counts as well as its area.
        growth = grown.prod(axis=1) / (4 * half.prod()) + grown.max(axis=1) / length
        detour = np.linalg.norm(corners + size / 2 - wanted, axis=1) / length
        corner = corners[np.argmin(growth + _PULL_OF_BEARING * detour)]

        box = np.r_[corner, corner + size]
        sea.occupy(box)
        sheet = np.r_[np.minimum(sheet[:2], box[:2]), np.maximum(sheet[2:], box[2:])]
        placements[k] = Placement(box, scale, corner + (size - (0, caption)) / 2)
    return [placements[k] for k in range(len(far))]


def _scale(share: float) -> float:
    """Keep the main map's scale if that is legible and fits, and else take a round factor."""
    least, most = _SIZES
    if share > most:
        return float(f"{most / share:.1g}")
    return float(f"{np.floor(least / share):.1g}") if share < least else 1.0


class _Sea:
    """The cells of a grid, in and around the main frame, that no land or inset has taken."""

    def __init__(self, main: np.ndarray, frame: np.ndarray, length: float) -> None:
        import shapely

        self._step = length / _GRID
        # A border as wide as the frame is long has room for every inset.
        self._origin = frame[:2] - length
        inner = np.ceil((frame[2:] - frame[:2]) / self._step).astype(int)
        self._taken = np.zeros(inner + 2 * _GRID, bool)
        cells = np.indices(inner).reshape(2, -1).T + _GRID
        corners = self._origin + self._step * cells
        boxes = shapely.box(*corners.T, *(corners + self._step).T)
        on_land = shapely.STRtree(boxes).query(main, predicate="intersects")[1]
        self._taken[tuple(cells[on_land].T)] = True

    def occupy(self, box: np.ndarray) -> None:
        left, bottom = np.round((box[:2] - self._origin) / self._step).astype(int)
        right, top = np.ceil((box[2:] - self._origin) / self._step).astype(int)
        self._taken[left:right, bottom:top] = True

    def free_corners(self, size: np.ndarray) -> np.ndarray:
        """Return the lower left corners at which a box has a clear cell all round it."""
        across, up = np.ceil(size / self._step).astype(int) + 2
        total = np.pad(self._taken.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        taken = total[across:, up:] - total[:-across, up:] - total[across:, :-up]
        taken += total[:-across, :-up]
        return self._origin + self._step * (np.argwhere(taken == 0) + 1)
