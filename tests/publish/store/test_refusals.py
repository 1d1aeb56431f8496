"""Files that are not whole saved fits of a known version."""

import json

import h5netcdf
import numpy as np
import pytest
import xarray

import eub_pm as eub
from eub_pm.publish.store.archive import read_archive, write_archive
from tests.publish.store.make_fixtures import FIXTURES

COEFFICIENTS = "fit.posterior.chains.coefficients"


@pytest.fixture
def path(tmp_path):
    eub.load(FIXTURES / "version_1" / "integrated.nc").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def refusal(path):
    with pytest.raises(eub.DataError, match=r"^Cannot open '") as caught:
        eub.load(path)
    return str(caught.value)


@pytest.mark.parametrize("share", [0.0002, 0.01, 0.5, 0.999])
def test_a_truncated_file(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    assert "cut short" in refusal(path)


def test_a_changed_number(path):
    with h5netcdf.File(path, "r+") as file:
        file[COEFFICIENTS][0, 0, 0] = 1.0
    assert "damaged" in refusal(path)


def test_a_newer_version(path):
    with h5netcdf.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    assert "format version 3" in refusal(path)
    assert "Upgrade" in refusal(path)


@pytest.mark.parametrize("change", [{"kind": "os.system"}, {"type": "os.system"}, {"novelty": 1}])
def test_an_unknown_kind_or_field_is_not_passed_over(path, change):
    archive = read_archive(path, "fit")
    archive.manifest["values"]["fit"] |= change
    write_archive(archive, path, "fit")
    assert "does not know. Upgrade" in refusal(path)


def test_other_files(path):
    assert "Did you mean 'fit.nc'" in refusal(path.with_name("fits.nc"))
    assert "folder" in refusal(path.parent)
    path.write_bytes(b"")
    assert "empty" in refusal(path)
    path.write_text("id,y\n1,2\n")
    assert "not a saved fit" in refusal(path)
    numbers = xarray.Dataset({"x": ("draw", np.arange(3.0))})
    numbers.to_netcdf(path, engine="h5netcdf")
    assert "not a saved fit" in refusal(path)
    numbers.to_netcdf(path, group="posterior", engine="h5netcdf")
    assert "--idata" in refusal(path)


def test_other_programs_read_it_as_netcdf(path):
    with xarray.open_dataset(path, engine="h5netcdf") as file:
        assert file.attrs["format_version"] == 2
        design = json.loads(file["manifest"].to_numpy().tobytes())["values"]["fit"]["inputs"][
            "design"
        ]
        to_beta = np.reshape(design["to_beta"]["values"], design["to_beta"]["shape"])
        beta = to_beta @ file[COEFFICIENTS].to_numpy().mean(axis=(0, 1))
    assert dict(zip(design["terms"], beta, strict=True)) == pytest.approx(dict(eub.load(path).beta))
