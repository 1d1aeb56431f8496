"""Each case draws a table, and returns it with the arguments of the model to fit."""

from functools import partial

import numpy as np
import pandas as pd

from tests.assess.checks.support import declared, draw, frame, lattice, series, smooth_field


def departing(family, m, rng, shift=None, width=None, precision=2.0, **options):
    """A plain model, of data whose level or spread is a function of the table."""
    data = frame(m, rng)
    changes = {name: f(data) for name, f in (("shift", shift), ("width", width)) if f}
    return draw(family, data, rng, precision=precision, **changes), declared(family, **options)


def mapped(family, m, rng, strength=1.5, formula="y ~ x + w", p=1.0):
    # A large map gets waves, which need no dense matrix.
    field = smooth_field(m, rng) if m <= 400 else np.sin(np.arange(m) / np.sqrt(m) / 3) * 1.4
    data = draw(family, frame(m, rng), rng, p, shift=strength * field)
    return data, declared(family, formula, neighbours=lattice(m))


def panel(family, m, rng, lasting=0.0, common=0.0, formula="y ~ x + w", p=1.0):
    data = frame(m, rng, times=6)
    shift = lasting * series(m, 6, 0.8, rng) + common * np.tile(rng.normal(size=6).cumsum(), m)
    options = declared(family, formula, time="year", neighbours=lattice(m))
    return draw(family, data, rng, p, shift), options


def odd_year(rng):
    data = frame(60, rng, times=6)
    return draw("poisson", data, rng, shift=2.0 * (data["year"] == 2003)), declared(
        "poisson", time="year"
    )


def grouped(rng):
    data = frame(100, rng).assign(g=np.arange(100) % 12)
    shift = rng.normal(size=12)[data["g"]] + np.sin(2 * data["x"])
    return draw("binomial", data, rng, 0.2, shift), declared("binomial", "y ~ s(x) + w + (1 | g)")


def logged(rng, m=100, **options):
    """A survey of a value that is normal on the log scale, with variances as it would give them."""
    data = draw("normal", frame(m, rng), rng, precision=2.0)
    y = np.exp(0.4 * data["y"])
    data = data.assign(y=y, n=0.16 * data["n"] * y**2, truth=np.exp(0.4 * data["truth"]))
    return data, declared("normal", **options)


def hidden(rng):
    return draw("poisson", frame(100, rng), rng), declared("poisson", protect=(1, 9))


def rare(rng):
    return draw("poisson", frame(300, rng), rng, precision=0.02), declared(
        "poisson", neighbours=lattice(300)
    )


def unsampled(rng, far=None):
    data = draw("normal", frame(50, rng), rng)
    data.loc[:9, ["y", "n"]] = np.nan
    if far is not None:
        data.loc[3, "x"] = far
    return data, declared("normal")


def with_categories(rng):
    data = frame(60, rng).assign(kind=rng.choice([*"abcd"], 60, p=[0.5, 0.25, 0.15, 0.1]))
    return draw("normal", data, rng, 0.2), declared("normal", "y ~ x + w + kind")


def many_covariates(rng):
    data = frame(60, rng).assign(**{f"v{k}": rng.lognormal(size=60) for k in range(8)})
    formula = "y ~ x + w + " + " + ".join(f"v{k}" for k in range(8))
    return draw("normal", data, rng), declared("normal", formula)


def noisy(rng, m, errors, **options):
    """Survey estimates whose sampling errors, in units of the stated ones, are `errors`."""
    data = draw("normal", frame(m, rng), rng, width=0.5)
    y = data["truth"] + np.sqrt(data["n"]) * errors(rng, m)
    return data.assign(y=y), declared("normal", **options)


def mistyped(rng, column, value, **options):
    data = draw("normal", frame(50, rng), rng)
    data.loc[7, column] = value
    return data, declared("normal", **options)


def interacting(rng):
    data = frame(400, rng).assign(w=rng.normal(size=400))
    shift = 0.5 * data["w"] + 0.8 * data["x"] * data["w"]
    return draw("normal", data, rng, shift=shift, precision=2.0), declared("normal")


def skewed(rng, m=100):
    """Means and variances of small samples of log-normal values."""
    data = frame(m, rng).assign(k=rng.integers(8, 30, m))
    data["truth"] = np.exp(0.1 * data["x"] + rng.normal(0, 0.1, m))
    samples = [row.truth * rng.lognormal(-0.5, 1, row.k) for row in data.itertuples()]
    data["y"] = [each.mean() for each in samples]
    data["v"] = [each.var(ddof=1) / len(each) for each in samples]
    return data, declared("normal", size="v", sample_size="k", smooth_variance=True)


def wide_rates(rng):
    data = frame(300, rng).assign(n=3.0)
    data["truth"] = np.exp(1.2 * data["x"]) * rng.gamma(4, 1 / 4, 300)
    return data.assign(y=rng.poisson(data["n"] * data["truth"])), declared("poisson", "y ~ x")


def crowded(rng):
    names = [f"v{k}" for k in range(20)]
    data = frame(60, rng).assign(**{name: rng.normal(size=60) for name in names})
    return draw("normal", data, rng), declared("normal", " + ".join(["y ~ x + w", *names]))


def regional(rng, strength=1.0, formula="y ~ x + w"):
    data = frame(400, rng).assign(state=[f"state {k % 20}" for k in range(400)])
    shift = strength * np.tile(rng.normal(size=20), 20)
    return draw("binomial", data, rng, shift=shift), declared("binomial", formula)


def by_age(rng, formula="y ~ age", m=64, exposure=8.0):
    """Rates that rise with age, with a map and for each area a series over the ages."""
    ages = ["0-19", "20-39", "40-49", "50-59", "60-69", "70+"]
    data = pd.DataFrame({"id": np.repeat(np.arange(m), 6), "age": ages * m, "n": exposure})
    shift = 0.3 * smooth_field(m, rng)[data["id"]] + 0.35 * series(m, 6, 0.7, rng)
    data["truth"] = np.exp(np.tile(0.5 * np.arange(6), m) + shift)
    data["y"] = rng.poisson(data["n"] * data["truth"])
    return data, declared("poisson", formula, strata="age", neighbours=lattice(m))


def by_cause(rng, formula="y ~ x + w + cause + spatial(id)", own=1.5):
    """Three causes, each with its own map."""
    data = frame(144, rng, times=3).drop(columns="year").assign(cause=[*"abc"] * 144)
    shift = own * np.column_stack([smooth_field(144, rng) for _ in range(3)]).ravel()
    options = declared("normal", formula, strata="cause", neighbours=lattice(144))
    return draw("normal", data, rng, shift=shift, width=0.5, precision=3.0), options


TRUE_MODELS = {
    "spatial, Poisson": partial(mapped, "poisson", 64, formula="y ~ x + w + spatial(id)"),
    "spatial, normal, p = 0.2": partial(
        mapped, "normal", 100, formula="y ~ x + w + spatial(id)", p=0.2
    ),
    "panel with no terms": partial(panel, "binomial", 30, p=0.2),
    "panel with ar1 and trend": partial(
        panel, "poisson", 30, lasting=1, common=0.5, formula="y ~ x+w + ar1(year, id) + trend(year)"
    ),
    "spline and groups": grouped,
    "log scale": partial(logged, transform="log"),
    "hidden counts": hidden,
    "rare events": rare,
    "unsampled areas": unsampled,
    "categories": with_categories,
    "ten covariates": many_covariates,
    "regions with no effect": partial(regional, strength=0.0),
    "strata": partial(by_cause, formula="y ~ x + w + cause", own=0.0),
}

SLIGHT = {
    "curve": partial(departing, "normal", 10_000, shift=lambda d: 0.08 * d["x"] ** 2),
    "size": partial(departing, "poisson", 10_000, shift=lambda d: 0.12 * np.log(d["size"])),
    "spread": partial(departing, "binomial", 10_000, width=lambda d: np.exp(0.06 * d["x"])),
    "map": partial(mapped, "normal", 10_000, strength=0.25),
    "time": partial(panel, "normal", 2_000, lasting=0.3, common=0.03),
    "tails": partial(noisy, m=10_000, errors=lambda rng, m: rng.standard_t(15, m) * 0.93),
}

FAULTS = {
    "outliers": (partial(mistyped, column="y", value=100.0), "'7'"),
    "influence": (partial(mistyped, column="x", value=40.0), "'7'"),
    "covariates": (crowded, "keep at most 4 covariates"),
    "variances": (skewed, "set `pool_variance=True` and drop `smooth_variance=True`"),
    "lower limits": (wide_rates, "try `family='poisson_shape'`"),
    "regions by state": (regional, "add `(1 | state)`"),
    "level by age": (partial(by_age, formula="y ~ 1"), "add `C(age)`"),
    "correlation across age": (by_age, "add `ar1(age, id)`"),
    "spatial correlation by cause": (by_cause, "add `spatial(id, by=cause)`"),
    "total": (partial(logged, m=200), "try `transform='log'`"),
    "spatial correlation": (partial(mapped, "poisson", 400, strength=2.0), "add `spatial(id)`"),
    "serial correlation": (partial(panel, "binomial", 50, lasting=1.5), "add `ar1(year, id)`"),
    "level by time": (odd_year, "add `trend(year)`"),
    "level by size": (
        partial(departing, "poisson", 200, shift=lambda d: np.log(d["size"])),
        "log(n)",
    ),
    "level by x": (partial(departing, "binomial", 200, shift=lambda d: 0.6 * d["x"] ** 2), "s(x)"),
    "level by prediction": (interacting, "add `x:w`"),
    "spread by size": (
        partial(departing, "binomial", 400, width=lambda d: 1.5 / d["size"] ** 0.9, precision=5.0),
        'try `nu="~ log(n)"`',
    ),
    "spread by w": (
        partial(departing, "normal", 400, width=lambda d: np.exp(d["w"]), precision=5.0),
        'try `nu="~ w"`',
    ),
    "spread by prediction": (
        lambda rng: (
            draw("poisson_shape", (d := frame(800, rng)), rng, 1, d["x"], precision=10.0),
            declared("poisson"),
        ),
        "try `family='poisson_shape'`",
    ),
    "calibration": (
        partial(noisy, m=200, errors=lambda rng, m: 0.2 * rng.normal(size=m)),
        "check `variance = n`",
    ),
    "tails": (partial(departing, "poisson", 200, p=0), "drop `p=0`"),
    "extrapolation": (partial(unsampled, far=12.0), "'3'"),
}
"""By check: a case that it must fail, and a piece of the advice that it must give."""
