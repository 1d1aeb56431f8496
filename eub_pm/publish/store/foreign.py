"""What a result holds of other libraries and of the user's code: maps, draws and families."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util import pymc_versions as stack
from eub_pm._util.errors import DataError, warn
from eub_pm.families import FAMILIES, Family
from eub_pm.families.transforms import IDENTITY, TRANSFORMS, Transform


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


class Draws(NamedTuple):
    """One group of an ArviZ container. Each variable and coordinate is (dims, values, attrs)."""

    variables: dict[str, Any]
    coordinates: dict[str, Any]
    attrs: dict[str, Any]


def groups_of(idata: Any) -> dict[str, Draws]:
    """Take apart either stack's container."""

    def parts(variables: Any) -> dict[str, Any]:
        return {name: (x.dims, x.to_numpy(), dict(x.attrs)) for name, x in variables.items()}

    groups = {name: stack.group(idata, name) for name in idata}
    return {
        name: Draws(parts(each.data_vars), parts(each.coords), dict(each.attrs))
        for name, each in groups.items()
    }


def container_of(groups: dict[str, Draws]) -> Any:
    """Return the installed stack's container."""
    dataset = stack.load("xarray").Dataset
    return stack.container({name: dataset(*each) for name, each in groups.items()})


class NamedFamily(NamedTuple):
    """A family by name. One of the user's own also has a few of its densities, to know it by."""

    name: str
    densities: np.ndarray | None

    @classmethod
    def of(cls, family: Family) -> NamedFamily:
        """Describe a family."""
        built_in = type(family) is type(FAMILIES.get(family.name))
        return cls(family.name, None if built_in else _densities(family))


def _densities(family: Family) -> np.ndarray:
    z, n, eta, nu = np.array([[1.0, 3.0], [4.0, 9.0], [-0.5, 0.25], [2.0, 7.0]])
    with np.errstate(all="ignore"):
        return np.array([family.spike_logp(z, n, eta), family.slab_logp(z, n, eta, nu)], float)


def family_from(offered: Iterable[Family], name: str, densities: np.ndarray | None) -> Family:
    """Find a stored family among the built-in ones, or among those that the user `offered`."""
    if densities is None:
        return _built_in("family", name, FAMILIES)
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


def transform_from(name: str) -> Transform:
    """Find a stored transform."""
    return _built_in("transform", name, {IDENTITY.name: IDENTITY, **TRANSFORMS})


def _built_in(what: str, name: str, members: dict[str, Any]) -> Any:
    if name not in members:
        raise DataError(
            f"It uses the {what} {name!r}, which this eub_pm does not have. Upgrade with: "
            "pip install --upgrade eub_pm"
        )
    return members[name]
