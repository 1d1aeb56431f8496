"""What users' code can depend on, as plain values.

At a release, `python -m tests.released.surface > tests/released/COMMIT/surface.json` records it.
"""

import inspect
import json
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import pandas as pd
import typer

import eub_pm as eub
from eub_pm.cli import app
from tests.publish.store import support as invented

# Outside the top level, but used or named by the page on adding a family.
IMPORTS = {
    "eub_pm.families.binomial": ["Binomial"],
    "eub_pm.families.normal": ["Normal"],
    "eub_pm.families.poisson": ["Poisson"],
    "eub_pm.families.poisson_shape": ["PoissonShape"],
    "eub_pm.families.ops": ["exp", "log", "log1p", "gammaln", "constant", "special"],
    "eub_pm.families.rising": ["log_rising"],
}

# Their docstrings have always said so.
NOT_FOR_USERS = {"areas", "gather", "result"}


def public(names):
    return sorted(name for name in names if not name.startswith("_"))


def members_of(value):
    return public(set(dir(value)) - NOT_FOR_USERS)


def exported():
    found = {f"eub_pm.{name}": getattr(eub, name) for name in eub.__all__}
    for module, names in {"eub_pm.plots": eub.plots.__all__, **IMPORTS}.items():
        found |= {f"{module}.{name}": getattr(import_module(module), name) for name in names}
    return found


def parameters(function):
    """Each parameter's name, kind and default, which is None if it has none."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def signatures():
    found = {"eub_pm.Model": parameters(eub.Model)}
    for name, value in exported().items():
        if not inspect.isclass(value):
            found |= {name: parameters(value)} if callable(value) else {}
        elif not issubclass(value, Exception) and not name.startswith("eub_pm.families."):
            members = {member: getattr(value, member) for member in members_of(value)}
            found |= {f"{name}.{k}": parameters(v) for k, v in members.items() if callable(v)}
    return found


def commands():
    root = typer.main.get_command(app)
    found = {}
    for name, command in {"eub-pm": root, **root.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        found[name] = {
            flag: {
                "required": each.required,
                "default": None if each.required else repr(each.default),
                "repeats": each.multiple,
                "switch": getattr(each, "is_flag", False),
            }
            for each in command.params
            for flag in (
                [f"argument {arguments.index(each) + 1}"]
                if each in arguments
                else each.opts + each.secondary_opts
            )
        }
    return found


def keys(document, prefix=""):
    for key, value in document.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def outputs():
    """Call everything that returns a table or a record, on small data."""
    data, seeded = eub.load_example(), {"random_seed": 1}
    few = {"bootstrap": 20, **seeded}
    roles = {"exposure": "expected", "area": "district"}
    model = eub.Model("deaths ~ deprivation", data, "poisson", **roles)
    fit, posterior = model.fit(), model.integrate(200, **seeded)
    classical = eub.Model("deaths ~ deprivation", data, "poisson", p=1, **roles).fit()
    linear = eub.Model("truth ~ deprivation", data.assign(v=0.01), variance="v", p=1).fit()
    table = fit.estimates(threshold=1.2, **few)
    units = pd.DataFrame({"a": list("AAABBB"), "v": [4, 12, 15, 6, 7, 20], "w": [1, 2, 1, 3, 1, 2]})
    by_area = {"area": "a", "value": "v"}
    found = {
        "Model": model,
        "Fit": fit,
        "Posterior": posterior,
        "Posterior.diagnostics": posterior.diagnostics,
        "Fit.trace": fit.trace,
        "Fit.estimates bootstrap": table,
        "Fit.estimates taylor": fit.estimates("taylor", **few),
        "Fit.estimates naive": fit.estimates("naive", **seeded),
        "Fit.estimates analytic": linear.estimates("analytic", **seeded),
        "Fit.predict": fit.predict(data.head(3), **few),
        "Fit.summary normal": linear.summary(),
        "Posterior.estimates": posterior.estimates(threshold=1.2),
        "Posterior.predict": posterior.predict(data.head(3)),
        "compare": eub.compare({"uncertain": fit, "classical": classical}, **few),
        "compare_inference": eub.compare_inference(fit, posterior, **few),
        "likelihood_ratio_test": eub.likelihood_ratio_test(fit, bootstrap=19, **seeded),
        "benchmark": eub.benchmark(table, data["expected"].to_numpy(), data["deaths"].sum()),
        "area_table count": eub.area_table(units, **by_area, below=10),
        "area_table weighted count": eub.area_table(units, **by_area, below=10, weight="w"),
        "area_table mean": eub.area_table(units, **by_area, weight="w"),
        "expected_counts": eub.expected_counts(units, count="w", population="v", area="a"),
        "simulate": eub.simulate("poisson", data["expected"], **seeded),
        "load_example": data,
    }
    for member in public(dir(found["compare_inference"])):
        if isinstance(part := getattr(found["compare_inference"], member), pd.DataFrame):
            found[f"compare_inference.{member}"] = part
    saved = {"Fit": found["benchmark"], "Posterior": found["Posterior.estimates"]}
    for name, estimates in saved.items():
        result = found[name]
        found[f"{name}.summary"] = result.summary()
        found[f"{name}.flag"] = result.flag(**seeded)
        found[f"{name}.ranks"] = result.ranks(**seeded)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "summary.json"
            result.save(path, estimates)
            found[f"{name}.save json"] = json.loads(path.read_text())
    return found


def structured_outputs():
    """Call what needs a map, times, a survey's sizes, a stack or an atlas."""
    seeded, roles = {"random_seed": 1}, {"exposure": "size", "area": "id", "family": "poisson"}
    data, years = invented.districts(), invented.districts((2020, 2021))
    mapped, panel = invented.fitted("map"), invented.fitted("panel")
    stack, labelled = invented.fitted("stack"), invented.fitted("empirical")
    atlas = eub.atlas("y ~ x", years, by="year", **roles, **seeded, cmse="posterior")
    graph = eub.neighbours(invented.squares(), id_column="id")
    found = {
        "Fit with terms": mapped,
        "Stack": stack,
        "Atlas": atlas,
        "neighbours": graph,
        "Atlas.table": atlas.table,
        "Atlas.checks": atlas.checks,
        "Atlas.summary": atlas.summary(),
        "Fit.estimates map": mapped.estimates(threshold="overall"),
        "Fit.estimates panel": panel.estimates(threshold="overall"),
        "Fit.estimates labelled": labelled.estimates("posterior", reliability="nchs"),
        "Fit.estimates protected": invented.fitted("protected").estimates("posterior"),
        "Fit.estimates survey": invented.fitted("transformed").estimates("posterior"),
        "Fit.summary panel": panel.summary(),
        "Fit.flag overall": mapped.flag(threshold="overall"),
        "Fit.check": mapped.check(),
        "Fit.loo": mapped.loo(),
        "Stack.estimates": stack.estimates(),
        "Stack.predict": stack.predict(data.head(3)),
        "Stack.summary": stack.summary(),
        "compare with terms": eub.compare({"map": mapped, "plain": labelled}, **seeded),
    }
    found |= {f"Fit.effects {term}": panel.effects(term) for term in panel.scales.index}
    for name in ("map", "panel", "survey", "register", "neighbours"):
        found[f"load_example {name}"] = eub.load_example(name)
    for name in ("Fit with terms", "Stack"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "summary.json"
            found[name].save(path)
            found[f"{name}.save json"] = json.loads(path.read_text())
    return found


def contents():
    """The names, members, columns and keys that each public thing has."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eub.EubWarning)
        values = outputs() | structured_outputs()
    found = {
        "names": sorted(exported()),
        "Family": public({*dir(eub.Family), *eub.Family.__annotations__}),
    }
    for name, value in values.items():
        if isinstance(value, pd.DataFrame):
            found[f"{name}: columns"] = list(value.columns)
            found[f"{name}: index name"] = [each for each in value.index.names if each]
            found[f"{name}: attrs"] = list(keys(value.attrs))
            if ".summary" in name:
                found[f"{name}: rows"] = list(value.index)
        elif isinstance(value, dict):
            found[f"{name}: keys"] = list(keys(value))
        else:
            found[f"{name}: members"] = members_of(value)
    return {name: items for name, items in found.items() if items}


def dump(sections):
    """JSON with one entry to a line, which keeps differences readable."""
    parts = (
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        + "\n}"
        for title, section in sections.items()
    )
    return "{\n" + ",\n".join(parts) + "\n}"


if __name__ == "__main__":
    record = {
        "signatures": signatures(),
        "commands": commands(),
        "contents": contents(),
        "abstract": {"Family": sorted(eub.Family.__abstractmethods__)},
    }
    print(dump(record))
