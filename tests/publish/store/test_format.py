"""The format is a promise: old files open, and no new field or kind can slip past it."""

import dataclasses
import json
import re

import numpy as np
import pytest

import eub_pm as eub
from eub_pm.posterior.result import Result
from eub_pm.publish.store.archive import FORMAT_VERSION, read_archive
from eub_pm.publish.store.results import all_kinds
from eub_pm.publish.store.tables import TABLE_KINDS
from eub_pm.spec.terms import TERMS
from tests.publish.store.make_fixtures import FIXTURES, lasting_tables
from tests.publish.store.support import MAKERS

FILES = sorted(FIXTURES.glob("*/*.nc"))
KINDS = {kind.name: kind for kind in all_kinds()}
OWN_KINDS = [kind for kind in all_kinds() if kind not in TABLE_KINDS]
# What a class holds under another name, or is given again when it is opened.
STORED_AS = {"solver": None, "learn": None}
LEARNT_AGAIN = {
    "Formula": {"text", "names", "left", "right", "spec", "levels", "row_by_row"},
    "SideFormula": {"formula", "centre", "scale"},
}


def held_by(type_):
    if dataclasses.is_dataclass(type_):
        return {field.name for field in dataclasses.fields(type_)}
    return set(getattr(type_, "_fields", ()))


@pytest.mark.parametrize("kind", OWN_KINDS, ids=lambda kind: kind.name)
def test_no_field_would_be_lost(kind):
    """If this fails, add the field to its kind, with a default for the files that lack it."""
    for type_ in kind.classes:
        if type_.__name__ in LEARNT_AGAIN:
            assert held_by(type_) == LEARNT_AGAIN[type_.__name__]
        else:
            held = {STORED_AS.get(name, name) for name in held_by(type_)}
            assert held - {None, *kind.fields.split()} == set()


def descendants(type_):
    return [each for child in type_.__subclasses__() for each in (child, *descendants(child))]


def test_every_result_and_term_has_a_kind():
    results = [each for each in descendants(Result) if not each.__abstractmethods__]
    results = [each for each in results if each.__module__.startswith("eub_pm.")]
    stored = {type_ for kind in all_kinds() for type_ in kind.classes}
    assert len(results) >= 6
    assert {*results, *TERMS.values()} - stored == set()
    assert len(KINDS) == len(all_kinds())


def test_the_fixtures_are_small_and_hold_every_kind():
    assert {path.stem for path in (FIXTURES / f"version_{FORMAT_VERSION}").glob("*.nc")} == set(
        MAKERS
    )
    assert max(path.stat().st_size for path in FILES) < 60_000
    text = "".join(read_archive(path, "fit").text().decode() for path in FILES)
    later = {"note", "topic"}
    assert {kind.name for kind in OWN_KINDS} - set(re.findall(r'"kind":"(\w+)"', text)) == later
    assert "eub_pm." not in text


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_an_old_file_gives_the_tables_that_it_gave(path):
    tables = lasting_tables(eub.load(path))
    for title, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert list(map(str, tables[title].index)) == expected["rows"]
        for column, values in expected["columns"].items():
            found = tables[title][column]
            if found.dtype.kind == "f":
                np.testing.assert_allclose(found, values, 1e-5, 1e-9, err_msg=f"{title} {column}")
            else:
                assert found.tolist() == values, (title, column)
