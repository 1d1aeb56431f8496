"""What users see of a model with Gaussian terms."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.engines.ep import memory
from tests import oracle
from tests.cases import model_of, synthetic
from tests.engines.ep.support import carolina, lattice, map_covariance, read, scotland


@pytest.fixture(scope="module")
def fit():
    return carolina().fit()


def test_shuffling_rows_and_pairs_changes_nothing(fit):
    data, pairs = (
        read(name).sample(frac=1, random_state=1) for name in ("nc_sids", "nc_sids_neighbours")
    )
    table, other = fit.estimates(), carolina(data, neighbours=pairs).fit().estimates()
    pd.testing.assert_frame_equal(table, other.loc[table.index], rtol=1e-5, atol=0)


def test_units_never_matter():
    data, pairs = synthetic("normal", 60).assign(id=range(60)), lattice(6, 10)
    moved = data.assign(y=data["y"] * 1e7 - 3e9, size=data["size"] * 1e14)
    first, second = (
        model_of("normal", each, "y ~ s(x) + spatial(id)", neighbours=pairs).fit().estimates()
        for each in (data, moved)
    )
    for column in ("estimate", "lower", "upper"):
        assert ((second[column] + 3e9) / 1e7).tolist() == pytest.approx(first[column], abs=1e-4)


def test_a_hot_spot_keeps_its_height_and_spares_its_neighbours():
    data, pairs = read("nc_sids").assign(exposure=40.0), read("nc_sids_neighbours")
    rng, root = (
        np.random.default_rng(0),
        np.linalg.cholesky(map_covariance(data["county"], pairs) + 1e-9 * np.eye(100)),
    )
    data["y"] = rng.poisson(40 * np.exp(0.15 * root @ rng.normal(size=100)))
    hot = data.assign(y=data["y"].mask(data["county"] == "Wake", 200))
    beside = pairs[(pairs == "Wake").any(axis=1)].stack().drop_duplicates()
    beside, lift, height = beside[beside != "Wake"], {}, {}
    for p in (None, 1):
        calm, planted = (carolina(each, p=p).fit().estimates() for each in (data, hot))
        lift[p] = (planted["synthetic"] / calm["synthetic"])[beside].mean() - 1
        height[p] = planted.loc["Wake", "estimate"]
    assert height[None] == pytest.approx(5, rel=0.05)
    assert height[None] > height[1]
    assert abs(lift[None]) < lift[1] / 3


def test_an_area_with_no_sample_borrows_from_its_neighbours():
    data = pd.DataFrame({"id": range(64), "size": 200.0})
    data["y"] = np.random.default_rng(0).poisson(200 * np.exp(0.2 * (data["id"] % 8)))
    gone = data["id"].isin([24, 31])
    options = {"formula": "y ~ spatial(id)", "neighbours": lattice(8, 8)}
    table = model_of("poisson", data.assign(y=data["y"].mask(gone)), **options).fit().estimates()
    assert table["estimate"][[24, 31]].tolist() == pytest.approx(np.exp([0, 1.4]), rel=0.15)
    predicted = model_of("poisson", data[~gone], **options).fit().predict(data[gone])
    pd.testing.assert_frame_equal(predicted, table.loc[[24, 31]], rtol=1e-5)


def test_a_curve_follows_the_truth():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": range(400), "x": rng.uniform(0, 6, 400), "size": 50.0})
    data["y"] = oracle.draw(
        "binomial", rng, data["size"].to_numpy(), np.sin(data["x"].to_numpy()), 200, 0.3
    )[0]
    curve = model_of("binomial", data, "y ~ s(x)").fit().effects("s(x)")
    truth = np.sin(curve.index) - np.sin(data["x"]).mean()
    assert np.abs(curve["estimate"] - truth).max() < 0.15
    assert ((curve["lower"] < truth) & (truth < curve["upper"])).mean() > 0.8


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_formulas_for_p_and_nu_recover_their_slopes(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"id": range(3000), "a": rng.normal(0, 2, 3000), "b": rng.normal(size=3000)}
    )
    n, p, nu = (
        np.full(3000, 200.0),
        1 / (1 + np.exp(-0.5 * data["a"])),
        8 * np.exp(-0.6 * data["b"]),
    )
    data["y"] = oracle.draw(family, rng, n, np.zeros(3000), nu.to_numpy(), p.to_numpy())[0]
    data["size"] = 1 / n if family == "normal" else n
    table = model_of(family, data, "y ~ 1", p="~ a", nu="~ b").fit().summary()
    truth = pd.Series({"logit p[a]": 0.5, "log nu[b]": -0.6, "nu": 8, "p": 0.5})
    found = table.loc[truth.index]
    assert (abs(found["estimate"] - truth) < 4 * found["std_error"]).all()
    assert (found["std_error"] < 0.15 * abs(truth)).all()


def test_boundaries_are_reached_and_said():
    data = pd.DataFrame({"id": range(36), "size": 20.0, "y": np.tile([19, 20, 21], 12)})
    flat = model_of("poisson", data, "y ~ spatial(id)", neighbours=lattice(6, 6)).fit()
    assert (flat.scales.item(), flat.nu, flat.p, flat.boundary) == (0, np.inf, 0, "no effects")
    assert "reached sigma = 0" in repr(flat)
    assert "nu is infinite" in " ".join(repr(flat).split())
    assert flat.estimates("naive")["cmse"].tolist() == pytest.approx([1 / 720] * 36, rel=0.01)
    assert (flat.estimates()["cmse"] > 1 / 720).all()
    rough = data.assign(y=np.tile([13, 27, 14, 26, 13, 27, 27, 13, 26, 14, 27, 13], 3))
    every = model_of("poisson", rough, "y ~ spatial(id)", neighbours=lattice(6, 6)).fit()
    assert (every.p, every.boundary) == (1, "p = 1")
    assert "p reached 1" in repr(every)


def test_a_fit_that_has_not_converged_says_so():
    with pytest.warns(eub.EubWarning, match="did not converge"):
        assert not scotland().fit(max_iter=2).converged


def test_the_columns_agree_with_each_other(fit):
    table = fit.estimates(level=0.9)
    for name in ("Anson", "Alleghany", "Mecklenburg"):
        above = fit.estimates(threshold=table.loc[name, "upper"])["prob_exceed"]
        assert above[name] == pytest.approx(0.05, abs=1e-4)
    assert fit.flag(threshold=0.003)["probability"].equals(
        fit.estimates(threshold=0.003)["prob_exceed"]
    )
    assert fit.flag()["probability"].equals(table["prob_effect"])
    drawn, sd = fit.to_idata(random_seed=1).posterior["mu"].to_numpy()[0], np.sqrt(table["cmse"])
    assert (abs(drawn.mean(axis=0) - table["estimate"]) < 0.15 * sd).all()
    inside = (table["lower"].to_numpy() < drawn) & (drawn < table["upper"].to_numpy())
    assert inside.mean(axis=0) == pytest.approx(0.9, abs=0.045)
    expected = drawn.argsort(axis=1).argsort(axis=1).mean(axis=0) + 1
    assert fit.ranks(random_seed=2)["rank"].tolist() == pytest.approx(expected, abs=4)


def test_integrate_gives_the_default_table(fit):
    ours, theirs = fit.estimates(), carolina().integrate(random_seed=1).estimates()
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.1 * np.sqrt(ours["cmse"])).all()


def test_compare_goes_by_leaving_out(fit):
    plain = carolina(formula="y ~ 1").fit()
    table = eub.compare({"plain": plain, "map": fit}, bootstrap=20, random_seed=1)
    assert "aic" not in table
    assert table["elpd"].tolist() == pytest.approx([x.loo()["elpd"].sum() for x in (plain, fit)])
    assert table["elpd_diff"]["plain"] < -3


def test_it_survives_pickling(fit):
    assert pickle.loads(pickle.dumps(fit)).estimates().equals(fit.estimates())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.estimates("bootstrap"), "refits nothing"),
        (lambda fit: fit.estimates("taylor"), "refits nothing"),
        (lambda fit: fit.estimates(bootstrap=100), "refits nothing"),
        (lambda fit: fit.effects("spatial(count)"), "Did you mean 'spatial.county.'"),
        (lambda fit: eub.likelihood_ratio_test(fit), "Use compare"),
        (lambda fit: eub.plots.profile_likelihood(fit), "independent areas"),
        (lambda fit: carolina().fit("em"), "expectation propagation"),
        (lambda fit: carolina(formula="y ~ 1").fit().effects("s(x)"), "no Gaussian term"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(fit, call, message):
    with pytest.raises(eub.DataError, match=message):
        call(fit)


def test_a_factor_too_large_for_memory_is_refused_by_its_term(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 4e7)
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": range(6400), "size": 9.0, "y": rng.poisson(9, 6400)})
    data["few"], formula = data["id"] % 5, "y ~ (1 | few) + spatial(id)"
    tangle = pd.concat(
        [
            lattice(80, 80),
            pd.DataFrame(rng.integers(0, 6400, (30_000, 2)), columns=["area", "neighbour"]),
        ]
    )
    with pytest.raises(eub.DataError, match=r"^spatial\(id\) links its values so densely"):
        model_of("poisson", data, formula, neighbours=tangle).fit()
    assert model_of("poisson", data, formula, neighbours=lattice(80, 80), p=1).fit().converged


@pytest.mark.slow
def test_a_plain_formula_loads_no_sparse_solver():
    code = (
        "import sys, eub_pm as eub\n"
        "data = eub.load_example().rename(columns={'deprivation': 'trend'}).assign(s=range(60))\n"
        "model = eub.Model('deaths ~ trend + s', data, 'poisson', exposure='expected')\n"
        "assert 'pytensor' not in sys.modules\n"
        "fit = model.fit(); fit.estimates(bootstrap=0); fit.loo()\n"
        "assert fit.method == 'accelerated' and not {'qdldl', 'arviz', 'pymc'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
