"""Nothing that is published depends on a protected count."""

import zipfile

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import eub_pm as eub
from eub_pm import plots
from eub_pm.posterior.decisions import with_flags
from tests.plots.support import new_axes
from tests.publish.support import NAMED, SIDS
from tests.shared_data import dataset, shared_path

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning"),
]


def pixels(plot, *given):
    canvas = FigureCanvasAgg(plot(*given, ax=new_axes()).figure)
    canvas.draw()
    return bytes(canvas.buffer_rgba())


def published(data, folder):
    """Return every output as bytes, by name."""
    shapes = shared_path("data/nc_counties.geojson")
    fit = eub.Model("y ~ 1", data, **SIDS, **NAMED, neighbours=shapes, protect=(1, 9)).fit()
    table = fit.estimates(threshold="overall", random_seed=1, bootstrap=20)
    table = with_flags(table, fit.flag(threshold="overall"))
    table = table.assign(**fit.ranks(random_seed=1))
    folder.mkdir()
    for suffix in (".csv", ".json", ".xlsx"):
        fit.save(folder / f"out{suffix}", table)
    fit.report(folder / "out.html", table=table)
    found = {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".xlsx"}
    with zipfile.ZipFile(folder / "out.xlsx") as book:
        # That part holds the time of writing.
        found |= {name: book.read(name) for name in book.namelist() if name != "docProps/core.xml"}
    return found | {
        "attrs": repr(table.attrs),
        "map": pixels(plots.choropleth, table, shapes, "direct"),
        "residuals": plots.quantile_residuals(fit, random_seed=1).tobytes(),
    }


def test_tables_that_differ_only_in_protected_counts_publish_the_same(tmp_path):
    data = dataset("nc_sids")
    small = data["y"].between(1, 9)
    other = data.assign(y=np.where(small, data["y"] % 9 + 1, data["y"]))
    assert (other["y"] != data["y"]).sum() == 64
    ours = published(data, tmp_path / "ours")
    theirs = published(other, tmp_path / "theirs")
    assert ours["out.html"].count(b"data:image/png") >= 5
    assert [name for name in ours if ours[name] != theirs[name]] == []
