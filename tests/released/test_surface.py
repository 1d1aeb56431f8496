"""Whatever was released is still there. Additions pass; removals and changes fail."""

import json
from pathlib import Path

import pytest

import eub_pm as eub
from tests.released import surface

RECORDS = sorted(Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(params=RECORDS, ids=lambda path: path.parent.name)
def release(request):
    return json.loads(request.param.read_text())


@pytest.fixture(scope="module")
def contents():
    return surface.contents()


def broken_parameters(released, present):
    """Name the parameters through which a call that used to work would fail, or differ."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(present)}
    broken = []
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR"):
            kept = any(kind == other for _, other, _ in present)
        elif name not in now or default not in (None, now[name][2]):
            kept = False
        elif kind == "KEYWORD_ONLY":
            kept = now[name][1] in (kind, "POSITIONAL_OR_KEYWORD")
        else:
            kept = now[name][:2] == (place, kind)
        if not kept:
            broken.append(name)
    known = {name for name, _, _ in released}
    required = [name for name, kind, default in present if not (default or kind.startswith("VAR"))]
    return broken + [name for name in required if name not in known]


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0, **rest: 0, []),
        (lambda a=0, b=1, c=2, **rest: 0, []),
        (lambda a, new=0, b=1, *, c=2, **rest: 0, ["b"]),
        (lambda a, *, b=1, c=2, **rest: 0, ["b"]),
        (lambda a, b=1, *, c=3, **rest: 0, ["c"]),
        (lambda a, b=1, *, c=2, new, **rest: 0, ["new"]),
        (lambda a, b=1: 0, ["c", "rest"]),
    ],
)
def test_a_change_is_told_from_an_addition(changed, broken):
    released = surface.parameters(lambda a, b=1, *, c=2, **rest: 0)
    assert broken_parameters(released, surface.parameters(changed)) == broken


def test_signatures(release):
    present = surface.signatures()
    # None stands for a fit's own default, which is still "bootstrap" wherever that was allowed.
    assert present["eub_pm.Fit.estimates"][0] == ["cmse", "POSITIONAL_OR_KEYWORD", "None"]
    present["eub_pm.Fit.estimates"][0][2] = repr("bootstrap")
    broken = {
        name: broken_parameters(released, present[name]) if name in present else "gone"
        for name, released in release["signatures"].items()
    }
    assert {name: what for name, what in broken.items() if what} == {}


def test_flags(release):
    commands = surface.commands()
    for command, released in release["commands"].items():
        present = commands[command]
        for flag, was in released.items():
            kept = ["switch"] if was["required"] else ["required", "default", "switch"]
            # A flag may come to take several values, but never cease to.
            assert present[flag]["repeats"] >= was["repeats"], (command, flag)
            now = {key: present[flag][key] for key in kept}
            assert now == {key: was[key] for key in kept}, (command, flag)
        required = [flag for flag, now in present.items() if now["required"]]
        assert set(required) <= set(released), command


def test_names_members_columns_and_keys(release, contents):
    lost = {
        name: [item for item in items if item not in contents.get(name, ())]
        for name, items in release["contents"].items()
    }
    assert {name: items for name, items in lost.items() if items} == {}


def test_a_family_has_nothing_more_to_supply(release):
    assert eub.Family.__abstractmethods__ <= set(release["abstract"]["Family"])
