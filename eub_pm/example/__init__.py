"""Small simulated data sets to try the package on."""

from __future__ import annotations

from importlib.resources import files
from typing import IO

import pandas as pd

from eub_pm._util.errors import DataError, check_choice
from eub_pm.example import census


def _read_shapes(file: IO[bytes]) -> pd.DataFrame:
    try:
        import geopandas
    except ImportError as error:
        raise DataError(
            "The example's boundaries need geopandas: pip install 'eub_pm[maps]'. A spatial model "
            "needs only load_example('neighbours')."
        ) from error
    return geopandas.read_file(file)


_EXAMPLES = {
    "districts": ("simulated_districts.csv", pd.read_csv),
    "map": ("map.csv", pd.read_csv),
    "panel": ("panel.csv", pd.read_csv),
    "ages": ("ages.csv", pd.read_csv),
    "neighbours": ("neighbours.csv", pd.read_csv),
    "boundaries": ("boundaries.geojson", _read_shapes),
    "survey": ("survey.csv", pd.read_csv),
    "register": ("register.csv", pd.read_csv),
}
# These are too long to ship, and are drawn from a fixed seed.
_GENERATED = {"census": census.census, "households": census.households}


def load_example(name: str = "districts") -> pd.DataFrame:
    """Load a simulated table. None of it describes a real place.

    Parameters
    ----------
    name : str
        "districts" is 60 districts with no map: `district`, `deaths`, `expected`, `deprivation`
        and `truth`. Deaths are Poisson about ``expected * truth``. The true relative risk is
        ``exp(0.2 * deprivation)``, except in a fifth of the districts on average, where it is
        drawn from a gamma distribution about that with ν = 4.

        The others are of one invented country of 120 districts, and join on `district`:

        - "map": those columns, with `code`, `region` and `population`. The risk varies with
          deprivation and smoothly over the map, and is 2 to 2.6 times that where `hot_spot` is 1.
        - "panel": the same without `code`, for each `year` from 2014 to 2023, with a common trend,
          a slow drift in each district, and hot spots that last a year.
        - "ages": `deaths` from all causes among `people`, by `year` (2019 and 2023), `age` and
          `sex`, with `region`, `deprivation` and the true rate, `truth`. Towns are younger, and
          the gap between men and women grows in the north.
        - "neighbours": the pairs that adjoin, `area` and `neighbour`. The one island is paired
          with itself.
        - "boundaries": their polygons, as a GeoDataFrame. This needs geopandas.
        - "survey": a stratified sample of 2,400 households: `district`, `stratum`,
          `stratum_size`, `weight` and `income`. It leaves out districts of under 5,000 households.
        - "register": what goes with the survey for every district: `region`, `households`, the
          mean `taxable` income, and, to score estimates by, the true mean income `truth` and the
          share below 18,000, `true_poverty`.
        - "census": about 35,000 households of a scaled-down country: `household`, `district`,
          `region`, `size`, `earners`, `education`, `floor_area` and, to score estimates by,
          `true_income`.
        - "households": a sample of those from all but the smallest districts, with `income` and
          `weight`.

    Returns
    -------
    DataFrame
    """
    check_choice("name", name, [*_EXAMPLES, *_GENERATED])
    if name in _GENERATED:
        return _GENERATED[name]()
    filename, read = _EXAMPLES[name]
    with files(__name__).joinpath(filename).open("rb") as file:
        return read(file)
