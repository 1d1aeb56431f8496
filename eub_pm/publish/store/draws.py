"""Writing draws as the NetCDF file that ArviZ opens."""

from __future__ import annotations

from typing import Any

from eub_pm._util import pymc_versions
from eub_pm.tables.files.destination import PathLike, whole_file


def write_draws(idata: Any, path: PathLike) -> None:
    """Write either version of ArviZ's container, compressed, whole or not at all."""
    groups = {f"/{name}": pymc_versions.group(idata, name) for name in idata}
    encoding = {
        place: {name: {"zlib": True} for name in group if group[name].dtype.kind in "biuf"}
        for place, group in groups.items()
    }
    tree = pymc_versions.load("xarray").DataTree.from_dict(groups)
    tree.attrs = dict(idata.attrs)
    with whole_file(path) as stream:
        tree.to_netcdf(stream, engine="h5netcdf", encoding=encoding)
