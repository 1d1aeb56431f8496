"""What hiding the counts from 1 to 9 does to the estimates, and how each treatment copes.

Run `python -m tests.validation.censoring`, optionally with the names of the tables wanted.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import eub_pm as eub
from tests.shared_data import dataset

HIDDEN = (1, 9)
FORMULAS = {
    "us_homicides": "y ~ deprivation + pop_structure + divorce",
    "us_kidney_cancer": "y ~ 1",
    "nc_sids": "y ~ 1",
}
SUPPRESSED = ("us_homicides", "us_kidney_cancer")
TREATMENTS = {
    "full": lambda data: (data, {}),
    "censored": lambda data: (
        data.assign(y=data["y"].astype(object).mask(is_hidden(data), "Suppressed")),
        {"censored": HIDDEN},
    ),
    "unsampled": lambda data: (data.assign(y=data["y"].mask(is_hidden(data))), {}),
    "protected": lambda data: (data, {"protect": HIDDEN}),
}


def is_hidden(data):
    return data["y"].between(*HIDDEN)


def counties(name):
    data = dataset(name)
    return (data[data["year"] == 1990] if "year" in data else data).reset_index(drop=True)


def fitted(name, data, treatment):
    data, options = TREATMENTS[treatment](data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eub.EubWarning)
        return eub.Model(FORMULAS[name], data, "poisson", exposure="exposure", **options).fit()


def estimated(name, data, treatment, intervals=False):
    """The default table's estimates and, if asked, its limits, which need no bootstrap."""
    fit = fitted(name, data, treatment)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eub.EubWarning)
        options = {"bootstrap": 0} if intervals else {"cmse": "naive"}
        return fit.estimates(**options, n_jobs=1, progressbar=False)


def groups(data):
    return {"hidden": is_hidden(data), "all": pd.Series(True, data.index)}


def simulated(name, runs, seed):
    """Yield tables drawn from the fit to the full data, each with its true rates."""
    data, rng = counties(name), np.random.default_rng(seed)
    fit = fitted(name, data, "full")
    mean = fit.estimates("naive", n_jobs=1, progressbar=False)["synthetic"].to_numpy()
    for _ in range(runs):
        effect = rng.random(len(data)) < fit.p
        truth = np.where(effect, rng.gamma(fit.nu * mean, 1 / fit.nu), mean)
        yield data.assign(y=rng.poisson(truth * data["exposure"])), truth


def with_errors(rows, keys):
    return pd.DataFrame(rows).groupby(keys, sort=False).agg(["mean", "sem"])


def against_the_full_fit():
    """In percent of the full fit: the bias of the total count, and the rates' bias and error."""
    rows = {}
    for name in SUPPRESSED:
        data = counties(name)
        full, size = estimated(name, data, "full")["estimate"], data["exposure"]
        for treatment in ("censored", "unsampled"):
            error = estimated(name, data, treatment)["estimate"] - full
            for group, own in groups(data).items():
                relative = 100 * error[own] / full[own].mean()
                rows[name, group, treatment] = {
                    "counties": own.sum(),
                    "total": 100 * (error * size)[own].sum() / (full * size)[own].sum(),
                    "bias": relative.mean(),
                    "error": np.sqrt((relative**2).mean()),
                }
    return pd.DataFrame.from_dict(rows, orient="index").sort_index()


def against_truth(name, treatments, runs, seed, intervals):
    """Percent bias, error and coverage of 95% intervals, with standard errors over the runs."""
    rows = []
    for data, truth in simulated(name, runs, seed):
        for treatment in treatments:
            table = estimated(name, data, treatment, intervals)
            covered = (table["lower"] <= truth) & (truth <= table["upper"])
            for group, own in groups(data).items():
                relative = 100 * (table["estimate"] - truth)[own] / truth[own].mean()
                rows.append(
                    {"set": name, "group": group, "treatment": treatment}
                    | {"bias": relative.mean(), "error": np.sqrt((relative**2).mean())}
                    | ({"coverage": 100 * covered[own].mean()} if intervals else {})
                )
    return with_errors(rows, ["set", "group", "treatment"]).sort_index()


def coverage(runs=8, seed=0):
    """Both treatments, and the full data, in simulations of every county."""
    treatments = ("full", "censored", "unsampled")
    return pd.concat([against_truth(name, treatments, runs, seed, True) for name in SUPPRESSED])


def cost_of_protection():
    """Protected estimates of nc_sids against the full fit's, and both against the next period."""
    data, rows = counties("nc_sids"), {}
    tables = {each: estimated("nc_sids", data, each, True) for each in ("full", "protected")}
    full, later = tables["full"]["estimate"], data["sids79"] / data["births79"]
    for group, own in groups(data).items():
        for treatment, table in tables.items():
            relative = 100 * (table["estimate"] - full)[own] / full[own].mean()
            missed = (table["estimate"] - later)[own] ** 2
            rows[group, treatment] = {
                "counties": own.sum(),
                "bias": relative.mean(),
                "error": np.sqrt((relative**2).mean()),
                "width per 1,000": 1000 * (table["upper"] - table["lower"])[own].mean(),
                "later error per 1,000": 1000
                * np.sqrt(np.average(missed, weights=data["births79"][own])),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def protection_in_simulations(runs=100, seed=0):
    """The error against the true rates, with and without protection, in simulations of nc_sids."""
    return against_truth("nc_sids", ("full", "protected"), runs, seed, False)


if __name__ == "__main__":
    for study in (against_the_full_fit, cost_of_protection, protection_in_simulations, coverage):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(study.__doc__, study().round(2).to_string(), sep="\n", end="\n\n", flush=True)
