"""Populations drawn from the nested-error model, and fits of their samples."""

import numpy as np
import pandas as pd

import eub_pm as eub


def population(sizes, seed=0, area_sd=0.25, share_with_effect=1.0):
    """A census with the log-normal `y`, and the normal `z` that is its log."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(rng.normal(0, 0.4, len(sizes))[area])
    kind = rng.choice(["a", "b", "c"], len(area))
    effect = rng.normal(0, area_sd, len(sizes)) * (rng.random(len(sizes)) < share_with_effect)
    z = 3 + 0.4 * x + 0.3 * (kind == "b") + effect[area] + rng.normal(0, 0.5, len(area))
    return pd.DataFrame(
        {
            "unit": np.arange(len(area)),
            "area": [f"A{each:02}" for each in area],
            "region": np.where(area % 2, "odd", "even"),
            "x": x,
            "kind": kind,
            "size": rng.integers(1, 6, len(area)),
            "z": z,
            "y": np.exp(z),
        }
    )


def surveyed(census, each=8, seed=0):
    return census.sample(frac=1, random_state=seed).groupby("area").head(each).sort_index()


def declare(sample, census, formula="y ~ x + kind", **options):
    if isinstance(census, pd.DataFrame):
        census = census.drop(columns=["y", "z"], errors="ignore")
    return eub.UnitModel(formula, sample, census, "area", **options)


def gini(values):
    values = np.asarray(values)
    return np.abs(values[:, None] - values).mean() / (2 * values.mean())
