"""One property: tables that differ only within the protected range give the same outputs.

The tables are as messy as real ones. The hidden counts also show in their own footnote marks, in
rates, words and totals in other columns, in rows and subsets that are sums, and in the boundaries.
"""

import logging
import time
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import eub_pm as eub
from eub_pm import plots
from tests.cli.conftest import run  # noqa: F401
from tests.publish.store.support import AGES, IDS, squares

WORDS = np.array(["none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"])
LEVELS = {"year": [2020, 2021], "age": AGES, "sex": ["F", "M"]}


def messy_table(keys, seed, twin):
    """Districts by some `keys`. Twins share all but the counts from 1 to 9, and what follows."""
    shared, own = np.random.default_rng(seed), np.random.default_rng([seed, twin])
    index = pd.MultiIndex.from_product([*(LEVELS[key] for key in keys), IDS], names=[*keys, "id"])
    table = index.to_frame(index=False)
    table["size"] = shared.integers(300, 3000, len(table))
    table["y"] = shared.poisson(table["size"] * shared.gamma(9, 0.001, len(table)))
    hidden = table["y"].between(1, 9)
    table.loc[hidden, "y"] = own.integers(1, 10, hidden.sum())
    number = table["id"].astype(int)
    table["name"] = "District " + table["id"]
    table["region"] = np.where(number % 4 < 2, "west", "east")
    table["x"] = shared.normal(size=len(IDS)).round(2)[number]

    if "sex" in keys:
        amounts = ["y", "size"]
        persons = table[table["sex"] == "F"].assign(sex=["Persons", "T"][seed % 2])
        persons[amounts] += table.loc[table["sex"] == "M", amounts].to_numpy()
        table = pd.concat([table, persons], ignore_index=True)
    whole = table.groupby([*keys, np.zeros(len(table))], sort=False)[["y", "size"]].sum()
    whole = whole.reset_index(keys) if keys else whole
    called = ["Scotland", "Total"][seed // 2 % 2]
    whole = whole.assign(id=called, name=called, region="all", x=0.0)
    table = pd.concat([table, whole] if seed % 2 else [whole, table], ignore_index=True)

    y = table["y"]
    rate = (1000 * y / table["size"]).round(2).astype(str)
    table["rate"] = rate.mask(y.between(1, 4), rate + "*")
    table["copy"] = y
    table["in_words"] = np.where(y < 10, WORDS[y.clip(upper=9)], "many")
    table["quality"] = np.where(y.between(1, 4), "poor", "good")
    table["region_total"] = y.groupby([table[key] for key in ["region", *keys]]).transform("sum")
    marks = np.where(y.between(1, 9), own.choice(["", "", "*", ".0"], len(table)), "")
    return table.assign(y=y.astype(str) + marks)


def write_inputs(table):
    table.to_csv("deaths.csv", index=False)
    first = table.drop_duplicates("id")[["id", "copy", "rate", "in_words"]]
    squares().merge(first).to_file("map.geojson")


def contents(path):
    """A file's bytes, or its parts without the time at which they were written."""
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as book:
            return [book.read(name) for name in book.namelist() if name != "docProps/core.xml"]
    if path.suffix == ".gpkg":
        import geopandas

        return geopandas.read_file(path).to_csv()
    if path.name == "draws.nc":
        groups = xr.open_groups(path, engine="h5netcdf")
        return repr({name: x.drop_attrs().to_dict() for name, x in groups.items()})
    return path.read_bytes()


def in_python():
    """Give the library the table and the boundaries as they are, and return what it says."""
    table = pd.read_csv("deaths.csv", dtype={"id": str, "y": str})
    options = {"exposure": "size", "area": "id", "neighbours": "map.geojson", "protect": (1, 9)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", eub.EubWarning)
        fit = eub.Model("y ~ x", table, "poisson", **options).fit()
        estimates = fit.estimates("posterior")
        with_extras = estimates.join(table.set_index("id")[["rate", "in_words"]])
        with_extras.attrs = estimates.attrs
        fit.save("out.xlsx", with_extras)
        fit.save("out.geojson", with_extras, boundaries="map.geojson")
        fit.aggregate("region", draws=100, random_seed=1).save("regions.nc")
        residuals = plots.quantile_residuals(fit, random_seed=1)
    said = [str(each.message) for each in caught]
    return [*said, repr(estimates.attrs), fit.loo().to_csv(), residuals.tobytes()]


MODEL = "deaths.csv --family poisson --exposure size --area id --label name --protect 1-9 --seed 1"
KEEP = "--keep region --keep rate --keep in_words --keep quality --keep region_total"
BY_AGE = f"fit {MODEL} --formula 'y ~ age' --time year --stratum age --p 1"
DECIDE = "--threshold overall --fdr 0.1 --ranks"
SLOW = pytest.mark.slow
USES = {
    "table": ([], [f"fit {MODEL} --formula 'y ~ x' --cmse naive {KEEP} --json out.json"]),
    "python": ([], [in_python]),
    "files": (
        [],
        [
            f"fit {MODEL} --formula 'y ~ x' --neighbours map.geojson --bootstrap 10 {DECIDE} "
            f"{KEEP} -o out.xlsx --report out.html --map out.png --save fit.nc --idata draws.nc",
            "report fit.nc --seed 1 --cmse naive --boundaries map.geojson -o out.gpkg",
            f"compare {MODEL} --formula 'y ~ x' --bootstrap 5",
        ],
    ),
    "strata": (
        ["year", "age"],
        [
            f"{BY_AGE} --cmse naive {KEEP} --save fit.nc",
            f"{BY_AGE} --aggregate id --aggregate year --standard esp2013 --aggregate-draws 100 "
            f"{DECIDE} --boundaries map.geojson -o rates.geojson --report out.html --no-check",
            "report fit.nc --aggregate region --statistic total --contrast year 2021 2020 --seed 1 "
            "--aggregate-draws 100 -o changes.xlsx --json out.json --no-check",
        ],
    ),
    "atlas": (
        ["sex"],
        [
            f"fit {MODEL} --formula 'y ~ x' --by sex --p 1 --cmse naive --checkpoints kept {KEEP} "
            "--boundaries map.geojson -o out.geojson --report out.html"
        ],
    ),
    "shares": (
        ["sex"],
        [
            "fit deaths.csv --formula 'y ~ sex' --family binomial --trials size --area id "
            "--stratum sex --protect 1-9 --seed 1 --inference integrate --draws 200 "
            "--aggregate region --contrast sex F M --kind ratio --json out.json --idata draws.nc"
        ],
    ),
    "auto": ([], [f"fit {MODEL} --formula 'y ~ x' --auto --group region --save fit.nc"]),
}
CASES = [
    *(("table", seed) for seed in range(4)),
    *(pytest.param(use, seed, marks=SLOW) for seed, use in enumerate(list(USES)[1:5])),
    *(
        pytest.param(use, seed, marks=[SLOW, pytest.mark.exhaustive])
        for use in USES
        for seed in range(4, 8)
    ),
]


@pytest.mark.parametrize(("use", "seed"), CASES)
def test_every_output_is_the_same(run, use, seed, tmp_path, monkeypatch, caplog):  # noqa: F811
    keys, steps = USES[use]
    # A fit records how long it took.
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    caplog.set_level(logging.INFO, "eub_pm")
    tables, outputs = [messy_table(keys, seed, twin) for twin in range(2)], []
    assert (tables[0]["copy"] != tables[1]["copy"]).sum() >= 2
    for twin, table in enumerate(tables):
        (tmp_path / str(twin)).mkdir()
        monkeypatch.chdir(tmp_path / str(twin))
        write_inputs(table)
        caplog.clear()
        found = {k: step() if callable(step) else run(step, code=0) for k, step in enumerate(steps)}
        found["notes"] = [text for text in caplog.messages if not text.startswith("Compiling")]
        files = {path for path in Path().rglob("*") if path.is_file()}
        written = files - {Path("deaths.csv"), Path("map.geojson")}
        outputs.append(found | {str(path): contents(path) for path in written})
    ours, theirs = outputs
    assert ours.keys() == theirs.keys()
    assert [name for name in ours if ours[name] != theirs[name]] == []
