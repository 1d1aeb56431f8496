"""Whatever was released is still there. Additions pass; removals and changes fail."""

import json
from pathlib import Path

import pytest

import eub_pm as eub
from tests.released import surface

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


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


def test_signatures():
    present = surface.signatures()
    broken = {
        name: broken_parameters(released, present[name]) if name in present else "gone"
        for name, released in RELEASED["signatures"].items()
    }
    assert {name: what for name, what in broken.items() if what} == {}


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_flags(command):
    released, present = RELEASED["commands"][command], surface.commands()[command]
    for flag, was in released.items():
        kept = ("repeats", "switch") if was["required"] else was
        assert {key: present[flag][key] for key in kept} == {key: was[key] for key in kept}, flag
    assert [flag for flag, now in present.items() if now["required"] and flag not in released] == []


def test_names_members_columns_and_keys():
    present = surface.contents()
    lost = {
        name: [item for item in items if item not in present.get(name, ())]
        for name, items in RELEASED["contents"].items()
    }
    assert {name: items for name, items in lost.items() if items} == {}


def test_a_family_has_nothing_more_to_supply():
    assert eub.Family.__abstractmethods__ <= set(RELEASED["abstract"]["Family"])
