"""A disk that fills up gives one error, and leaves the earlier file as it was."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.cli.support import MODEL
from tests.publish.store.support import districts, squares

resource = pytest.importorskip("resource")


@contextmanager
def files_stop_at(size):
    """Make any write beyond so many bytes fail, in whichever folder and by whichever library."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    ("option", "name"),
    [
        ("--save", "out.nc"),
        ("--idata", "out.nc"),
        ("--json", "out.json"),
        *(("-o", f"out.{each}") for each in ("csv", "xlsx", "parquet", "geojson", "gpkg")),
        pytest.param("--map", "out.png", marks=pytest.mark.slow),
        pytest.param("--report", "out.html", marks=pytest.mark.slow),
    ],
)
def test_the_earlier_file_survives(run, option, name):
    districts().to_csv("areas.csv", index=False)
    squares().to_file("map.geojson")
    command = f"fit areas.csv {MODEL} --neighbours map.geojson --p 1 --bootstrap 5 --seed 1"
    command += f" --no-check {option} {name}"
    run(command, code=0)
    earlier = Path(name).read_bytes()
    with files_stop_at(len(earlier) * 3 // 4):
        outcome = run(command)
    (error,) = (line for line in outcome.err.splitlines() if line.startswith("Error"))
    assert (outcome.code, error.startswith(f"Error: Cannot write '{name}'")) == (2, True)
    assert Path(name).read_bytes() == earlier
    assert sorted(os.listdir()) == ["areas.csv", "map.geojson", name]
