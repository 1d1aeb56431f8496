"""How the uncertain prior fares on the reference data sets."""

import pandas as pd

import eub_pm as eub
from tests import oracle
from tests.shared_data import dataset, reference

PRIORS = {"classical": 1, "uncertain": None}
LATER_RATES = {"nc_sids": ("sids79", "births79"), "us_kidney_cancer": ("y_later", "exposure_later")}


def fitted_cases():
    for case in reference("fits"):
        name, size = case["file"].removesuffix(".csv"), case["size"]
        data, options = dataset(name), {oracle.SIZE_OPTION[case["family"]]: size}
        fits = {
            prior: eub.Model(case["formula"], data, case["family"], p=p, **options).fit()
            for prior, p in PRIORS.items()
        }
        yield name, data, fits


def aic_gains():
    """Each set's p, and the AIC of the classical fit less that of the uncertain one."""
    rows = [
        (name, len(data), fits["uncertain"].p, fits["classical"].aic - fits["uncertain"].aic)
        for name, data, fits in fitted_cases()
    ]
    table = pd.DataFrame(rows, columns=["set", "areas", "p", "AIC gain"])
    return table.set_index("set").sort_values("AIC gain", ascending=False)


def errors_against_outcomes():
    """Mean squared errors against a set's `truth`, or its rates in a later period."""
    rows = {}
    for name, data, fits in fitted_cases():
        if name in LATER_RATES:
            count, exposure = LATER_RATES[name]
            outcome = data[count] / data[exposure]
        elif "truth" in data:
            outcome = data["truth"]
        else:
            continue
        tables = {prior: fit.estimates("naive") for prior, fit in fits.items()}
        estimates = {prior: table["estimate"] for prior, table in tables.items()}
        estimates = pd.DataFrame({"direct": tables["classical"]["direct"], **estimates})
        # Areas with no sample have no direct estimate to compare.
        squared = estimates.sub(outcome, axis=0).dropna() ** 2
        rows[name] = {"areas": len(squared), "p": fits["uncertain"].p, **squared.mean()}
    return pd.DataFrame.from_dict(rows, orient="index")
