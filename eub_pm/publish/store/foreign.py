"""What a result holds besides numbers and tables: outlines, notes, draws and families."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util import pymc_versions as stack
from eub_pm._util.errors import DataError, warn
from eub_pm._util.notes import Fact, Note, Topic, worded_for_readers
from eub_pm.families import FAMILIES, Family
from eub_pm.publish.store.codec import Kind
from eub_pm.publish.store.sections import Section, look_up, read


class Outlines(NamedTuple):
    """Boundaries as well-known binary, end to end. An area with no shape has length 0."""

    ids: pd.Index
    wkb: np.ndarray
    lengths: np.ndarray
    crs: str | None

    @classmethod
    def of(cls, boundaries: Any) -> Outlines | None:
        """Take a GeoDataFrame's index, shapes and coordinate system."""
        if boundaries is None:
            return None
        shapes = [each if isinstance(each, bytes) else b"" for each in boundaries.geometry.to_wkb()]
        crs = None if boundaries.crs is None else boundaries.crs.to_wkt()
        joined, lengths = np.frombuffer(b"".join(shapes), np.uint8), list(map(len, shapes))
        return cls(boundaries.index, joined, np.array(lengths, np.int64), crs)


def boundaries_from(ids: pd.Index, wkb: np.ndarray, lengths: np.ndarray, crs: str | None) -> Any:
    """Return a GeoDataFrame, or None with a warning if geopandas is not installed."""
    try:
        import geopandas
        import pyproj
    except ImportError:
        warn(
            "The saved fit has boundaries, which are left out because geopandas is not installed. "
            "For maps, install it with: pip install 'eub_pm[maps]'"
        )
        return None
    shapes = [each.tobytes() or None for each in np.split(wkb, np.cumsum(lengths)[:-1])]
    system = None if crs is None else pyproj.CRS.from_wkt(crs)
    return geopandas.GeoSeries.from_wkb(shapes, crs=system).set_axis(ids).to_frame("geometry")


BOUNDARIES = Kind("boundaries", Outlines, "ids wkb lengths crs", build=boundaries_from)


def _for_readers(note: Note) -> str | None:
    return next(iter(worded_for_readers([note])), None)


def _note_from(
    code: str, facts: Mapping[str, Fact], for_analysts: str, for_readers: str | None, blind: bool
) -> Note:
    """Rebuild a note in the words that it had. Nothing in a file is taken for a template."""

    def literal(text: str) -> str:
        return text.replace("{", "{{").replace("}", "}}")

    topic = Topic(code, literal(for_analysts), for_readers and literal(for_readers), blind)
    return Note(topic, facts)


NOTE = Kind(
    "note",
    Note,
    "code facts for_analysts for_readers blind",
    {"for_analysts": str, "for_readers": _for_readers, "blind": lambda note: note.topic.blind},
    _note_from,
)


def groups_of(idata: Any) -> dict[str, Section]:
    """Take apart either stack's container. A variable or coordinate is (dims, values, attrs)."""

    def parts(variables: Any) -> dict[str, Any]:
        return {name: (x.dims, x.to_numpy(), dict(x.attrs)) for name, x in variables.items()}

    groups = {name: stack.group(idata, name) for name in idata}
    return {
        name: {
            "variables": parts(each.data_vars),
            "coordinates": parts(each.coords),
            "attrs": dict(each.attrs),
        }
        for name, each in groups.items()
    }


def container_of(groups: Mapping[str, Section]) -> Any:
    """Return the installed stack's container."""
    return stack.container({name: read(_dataset, group) for name, group in groups.items()})


def _dataset(*, variables: Section, coordinates: Section, attrs: Section) -> Any:
    return stack.load("xarray").Dataset(variables, coordinates, attrs)


def densities_to_know_by(family: Family) -> np.ndarray | None:
    """Return a few densities of a family of the user's own, whose code cannot be saved."""
    is_built_in = type(family) is type(FAMILIES.get(family.name))
    return None if is_built_in else _densities(family)


def _densities(family: Family) -> np.ndarray:
    z, n, eta, nu = np.array([[1.0, 3.0], [4.0, 9.0], [-0.5, 0.25], [2.0, 7.0]])
    with np.errstate(all="ignore"):
        return np.array([family.spike_logp(z, n, eta), family.slab_logp(z, n, eta, nu)], float)


def family_from(offered: Iterable[Family], name: str, densities: np.ndarray | None) -> Family:
    """Find a stored family among the built-in ones, or among those that the user `offered`."""
    if densities is None:
        return look_up(FAMILIES, "family", name)
    namesakes = [family for family in offered if family.name == name]
    for family in namesakes:
        if np.allclose(_densities(family), densities, rtol=1e-9, equal_nan=True):
            return family
    if namesakes:
        raise DataError(
            f"The family {name!r} that was given has other densities than the one that was "
            "fitted. Pass that one as family=."
        )
    raise DataError(
        f"It was fitted with a family of your own, {name!r}, whose code is not saved. Open it in "
        "Python with eub.load(path, family=...), giving an instance of that family."
    )
