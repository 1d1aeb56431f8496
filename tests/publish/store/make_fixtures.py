"""Add the missing fixtures: `python -m tests.publish.store.make_fixtures`.

Run it when the format gains a version or a kind. It never replaces a file, since a released
file is a promise.
"""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import eub_pm as eub
from eub_pm.api.stacked import held
from eub_pm.engines.deferred import Deferred
from eub_pm.posterior.aggregates import DrawnRows, FittedRows
from eub_pm.publish.store.archive import FORMAT_VERSION
from tests.publish.store.support import AGGREGATES, INDICATORS, MAKERS, fitted, new_rows

FIXTURES = Path(__file__).with_name("fixtures")
_BY_POINT = ("theta", "precision", "shift", "log_density", "mean", "variance")


def _fewer_nodes(found):
    nodes = found.nodes
    kept = {name: getattr(nodes, name)[:4] for name in _BY_POINT}
    nodes = nodes._replace(weight=nodes.weight[:4] / nodes.weight[:4].sum(), **kept)
    return found._replace(nodes=nodes, draws=found.draws[:20])


def thinned(result):
    """A result with few points of integration: small, and unlike any that could be recomputed."""
    if hasattr(result, "members"):
        return replace(result, members={k: thinned(x) for k, x in result.members.items()})
    if hasattr(result, "points"):
        points = result.points()
        return replace(
            result,
            integration=Deferred.known(
                points._replace(few=points.few[::10], many=points.many[:40])
            ),
        )
    if hasattr(result, "found"):
        return replace(result, found=_fewer_nodes(result.found), chains=result.chains[:, :20])
    if hasattr(result, "integrated"):
        return replace(result, integration=Deferred.known(_fewer_nodes(result.integrated())))
    return result


def small(name):
    if name in AGGREGATES:
        return AGGREGATES[name](small)
    fit = fitted(name)
    return fit if name in INDICATORS or fit.method == "nuts" else held(thinned(fit.result))


def lasting_tables(fit):
    """The tables that involve no random numbers, and so must never change."""
    if isinstance(fit, eub.Aggregate):
        tables = {"estimates": fit.estimates()}
        if isinstance(fit.result.origin, FittedRows | DrawnRows):
            tables["regrouped"] = fit.aggregate().estimates()[["direct", "estimate"]]
        return tables
    options = {"cmse": "posterior"} if isinstance(fit, eub.Fit) else {}
    options["threshold"] = fit.result.areas.display.per
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eub.EubWarning)
        return {
            "estimates": fit.estimates(**options),
            "predictions": fit.predict(new_rows(), **options),
            "summary": fit.summary(),
        }


def main():
    folder = FIXTURES / f"version_{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name in (*MAKERS, *AGGREGATES, *INDICATORS):
        if (path := folder / f"{name}.nc").exists():
            continue
        fit = small(name)
        tables = {
            title: {
                "rows": list(map(str, table.index)),
                "columns": {column: values.tolist() for column, values in table.items()},
            }
            for title, table in lasting_tables(fit).items()
        }
        fit.save(path)
        rounded = json.loads(json.dumps(tables), parse_float=lambda x: float(f"{float(x):.9g}"))
        path.with_suffix(".json").write_text(json.dumps(rounded) + "\n")


if __name__ == "__main__":
    main()
