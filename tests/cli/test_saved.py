"""--save, eub-pm report, and what a table and a report say of the areas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.cli.support import FIT, MODEL, QUICK
from tests.publish.store.make_fixtures import FIXTURES
from tests.publish.store.support import districts, squares

OLD = FIXTURES / "version_1"


def test_a_saved_fit_gives_the_same_table(run, data):
    table = "--seed 2 --bootstrap 10 --fdr 0.1 --threshold overall --ranks --reliability nchs"
    run(f"fit areas.csv {MODEL} {table} --save fit.nc -o first.csv", code=0)
    outcome = run(f"report fit.nc {table} -o second.csv", code=0)
    assert Path("first.csv").read_text() == Path("second.csv").read_text()
    assert (outcome.out, Path("fit.html").exists()) == ("", False)

    found, fit = pd.read_csv("second.csv"), eub.load("fit.nc")
    expected = fit.estimates(bootstrap=10, random_seed=2, threshold="overall", reliability="nchs")
    np.testing.assert_allclose(found["prob_exceed"], expected["prob_exceed"])
    assert found["reliability"].tolist() == expected["reliability"].tolist()
    assert found["direction"].tolist() == fit.flag(0.1, "overall")["direction"].tolist()
    assert {"higher", "lower"} <= set(found["direction"])


@pytest.mark.parametrize(
    ("more", "page"),
    [("", "fit.html"), pytest.param("-o page.html", "page.html", marks=pytest.mark.slow)],
)
def test_the_report_of_a_saved_fit(run, more, page):
    Path("fit.nc").write_bytes((OLD / "integrated.nc").read_bytes())
    run(f"report fit.nc --fdr 0.13 --title Births --seed 1 {more}", code=0)
    assert all(text in Path(page).read_text() for text in ("Births", "13%", "eub-pm report fit.nc"))


@pytest.mark.slow
def test_boundaries_as_neighbours_serve_every_map_and_are_saved(run):
    import geopandas

    districts().to_csv("areas.csv", index=False)
    squares().to_file("map.geojson")
    model = MODEL.replace("y ~ x", "y ~ spatial(id)")
    first = run(f"fit areas.csv {model} --neighbours map.geojson --save fit.nc").table
    Path("map.geojson").unlink()
    run("report fit.nc -o out.gpkg --map map.png --report page.html", code=0)
    features = geopandas.read_file("out.gpkg")
    np.testing.assert_allclose(features["estimate"], first["estimate"])
    np.testing.assert_allclose(features["cmse"], first["posterior_var"])
    assert features.geometry.geom_equals(squares().geometry.to_crs(features.crs)).all()
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_compare_with_gaussian_terms(run):
    districts().to_csv("areas.csv", index=False)
    command = f"compare areas.csv {MODEL.replace('y ~ x', 'y ~ (1 | region)')}"
    outcome = run(command)
    assert f"{outcome.table['elpd'].idxmax()} model" in outcome.err.splitlines()[-1]
    assert "AIC" not in outcome.err.splitlines()[-1]
    assert "--test cannot apply" in run(f"{command} --test").refusal


def test_failed_checks_are_shown_unless_skipped(run, data):
    rng = np.random.default_rng(1)
    x = np.linspace(-2, 2, 150)
    curved = {"id": range(150), "x": x, "size": 50, "y": rng.poisson(50 * np.exp(0.4 * x**2))}
    pd.DataFrame(curved).to_csv("areas.csv", index=False)
    checks = eub.Model("y ~ x", curved, "poisson", exposure="size").fit().check()
    assert not checks["ok"].iloc[0]
    assert f"\n{checks.index[0]}: " in run(QUICK, code=0).err
    assert "checks" not in run(f"{QUICK} --no-check", code=0).err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{QUICK} --save fit.csv", "must end in .nc"),
        (f"{QUICK} --save a.nc --idata a.nc", "both called"),
        (f"{QUICK} -o a.gpkg", "needs --boundaries or --neighbours"),
        (f"{QUICK} --threshold high", "finite number or overall"),
        (f"{QUICK} --reliability nhcs", "Did you mean 'nchs'"),
        (f"{QUICK} --auto", "--cmse cannot apply with --auto"),
        (f"{QUICK} --group x", "--group needs --auto"),
        (f"{QUICK} --checkpoints here", "--checkpoints needs --by"),
        (f"{QUICK} --by x --save a.nc", "--save cannot apply with --by"),
        (f"{FIT} --nu '~ x' --bootstrap 5 --cmse taylor", "--bootstrap cannot apply"),
        ("report areas.csv", "not a saved fit"),
        (f"report '{OLD}/integrated.nc' -o a.csv --cmse naive --seed 1", "needs an empirical"),
        (f"report '{OLD}/integrated.nc' --map a.png", "Give --boundaries"),
    ],
)
def test_refusals(run, data, command, message):
    assert message in run(command).refusal
