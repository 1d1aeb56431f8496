"""One small map in the forms that people keep it in, and forms that no map could have."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.tables.geography import read_graph
from tests.shared_data import shared_path
from tests.tables.geography.support import as_set, read

CELLS = list(product(range(4), range(6)))
NAMES = {
    "letters": [f"Z{x}{y}" for x, y in CELLS],
    "small numbers": [str(k + 1) for k in range(len(CELLS))],
    "three digits": [str(101 + 10 * x + y) for x, y in CELLS],
    "zeros": [f"0{x + 1}00{y}" for x, y in CELLS],
}
DISTANCE = np.abs(np.array(CELLS)[:, None] - np.array(CELLS)).max(axis=2)
EVERY = list(product(range(len(CELLS)), repeat=2))
PAIRS = [(i, j) for i, j in EVERY if DISTANCE[i, j] == 1]


def around(ids, i):
    return [ids[j] for j in np.flatnonzero(DISTANCE[i] == 1)]


def listed(heading, line):
    return lambda ids: heading + "".join(line(a, around(ids, i)) + "\n" for i, a in enumerate(ids))


def rows(heading, line, among=PAIRS):
    return lambda ids: (
        heading + "".join(line(ids[i], ids[j], DISTANCE[i, j]) + "\n" for i, j in among)
    )


def padded(filler):
    heading = "code," + ",".join(f"nn{k}" for k in range(8)) + "\n"
    return listed(heading, lambda a, near: ",".join([a, *near, *[filler] * (8 - len(near))]))


def old_census(area, near):
    lines = [f'"Doña {each} County, XX"\t{each}' for each in (area, *near)]
    return f"{lines[0]}\t" + "\n\t\t".join(lines)


LAYOUTS = {
    "commas in a cell": listed("id,NEIGHBORS\n", lambda a, near: f'{a},"{",".join(near)}"'),
    "semicolons": listed("id,adj\n", lambda a, near: f"{a},{';'.join(near)}"),
    "spaces and a count": listed("id,n,list\n", lambda a, n: f"{a},{len(n)},{' '.join(n)}"),
    "Python lists": listed("id\tnear\n", lambda a, near: f"{a}\t{near}"),
    "colons": listed("", lambda a, near: f"{a}: {', '.join(near)}"),
    "R vectors": listed("id;nb\n", lambda a, near: f"{a};c({', '.join(near)})"),
    "unquoted lists": listed("id,neighbours\n", lambda a, near: ",".join([a, *near])),
    "ragged, no heading": listed("", lambda a, near: " ".join([a, *near])),
    "columns, empty": padded(""),
    "columns, NA": padded("NA"),
    "columns, 0": padded("0"),
    "first row only": listed("a,b\n", lambda a, near: f"{a}," + "\n,".join(near)),
    "melted": rows("x,y,z\n", lambda a, b, d: f"{a},{b},{int(d == 1)}", EVERY),
    "melted, words": rows(
        "a,b,ok\n", lambda a, b, d: f"{a},{b},{'Yes' if d == 1 else 'no'}", EVERY
    ),
    "melted, gaps": rows(
        "Var1,Var2,value\n", lambda a, b, d: f"{a},{b},{'1' * int(d == 1)}", EVERY
    ),
    "melted, half, with distances": rows(
        "from,to,km,borders\n",
        lambda a, b, d: f"{a},{b},{d * 9.5},{d == 1}",
        [(i, j) for i, j in EVERY if i < j],
    ),
    "pairs with another flag": rows("a,b,same_state\n", lambda a, b, d: f"{a},{b},{int(a < b)}"),
    "GWT": rows("0 24 zones ID\n", lambda a, b, d: f"{a} {b}   1.41"),
    "old Census": listed("", old_census),
    "new Census": rows(
        "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\n",
        lambda a, b, d: f"P{a} County, XX|{a}|P{b} County, XX|{b}|{0 if a < b else 5120.5}",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    for kind, ids in NAMES.items():
        (path := tmp_path / "near.txt").write_text(LAYOUTS[layout](ids), encoding="utf-8")
        expected = as_set([(ids[i], ids[j]) for i, j in PAIRS])
        assert read(path, ids)[:2] == (expected, ""), kind


def test_lists_and_columns_in_a_data_frame():
    ids = NAMES["letters"]
    expected = as_set([(ids[i], ids[j]) for i, j in PAIRS])
    lists = pd.Series([around(ids, i) for i in range(len(ids))], ids)
    wide = lists.apply(pd.Series).add_prefix("nn")
    for source in (lists.reset_index(), lists.str.join(", "), wide, wide.reset_index()):
        assert read(source, ids)[:2] == (expected, "")


def test_names_that_hold_separators_are_not_split():
    ids = ["Virginia", "West Virginia", "Ohio", "Washington, DC"]
    pairs = [(ids[0], ids[1]), (ids[2], ids[1]), (ids[0], ids[3])]
    assert read(pairs, ids)[0] == as_set(pairs)
    assert read(pairs, ids[::2])[0] == as_set(pairs)


def test_one_area_in_two_spellings_is_one_area():
    pairs, warnings, _ = read(
        [("Elm", "Oak"), ("OAK", "Ash"), ("Ash", "Elm")], ["Elm", "Oak", "Ash"]
    )
    assert pairs == as_set([("Elm", "Oak"), ("Oak", "Ash"), ("Ash", "Elm")])
    assert "'Oak' to 'OAK'" in warnings


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (rows("a,b\n", lambda a, b, d: f"{a},{b}", EVERY), "every area to every other"),
        (rows("a,b,km\n", lambda a, b, d: f"{a},{b},{d * 7.5}", EVERY), "'km'.*distances"),
        (rows("a,b,gap\n", lambda a, b, d: f"{a},{b},{max(d - 1, 0)}", EVERY), "'gap'.*distances"),
        (rows("a,b\n", lambda a, b, d: f"{a},{b.replace('Z', 'Q')}"), "No pair joins two"),
        (listed("a,b\n", lambda a, near: f"{a},{'+'.join(near)}"), "No pair joins two"),
        (
            rows("a,b\n", lambda a, b, d: f"{a},{b if b < 'Z03' else b + '*'}"),
            r"\d+% of the table's areas' neighbours are unknown",
        ),
    ],
)
def test_graphs_that_no_map_could_have_are_refused(tmp_path, layout, message):
    (path := tmp_path / "near.csv").write_text(layout(NAMES["letters"]))
    with pytest.raises(eub.DataError, match=message):
        read(path, NAMES["letters"])


def test_unlikely_graphs_are_named():
    ids = NAMES["letters"]
    pairs = [(ids[i], ids[j]) for i, j in PAIRS]
    assert "No two of the table's 4 areas" in read(pairs, ["Z00", "Z02", "Z20", "Z35"])[1]
    assert "are not in the table" in read(pairs, ["Z00", "Z01", "Z20", "Z35"])[1]
    regions = [(k, k // 6 + 1) for k in range(1, 25)]
    assert "only 23 pairs among 24 areas" in read(regions, range(1, 25))[1]
    wide = [(ids[i], ids[j]) for i, j in EVERY if DISTANCE[i, j] < 4]
    assert "of all pairs of the table's 24 areas" in read(wide, ids)[1]


def test_no_guard_fires_on_published_graphs():
    paths = sorted(shared_path("data/nc_sids.csv").parent.glob("*_neighbours.csv"))
    assert len(paths) > 20
    for path in paths:
        pairs = pd.read_csv(path, dtype=str, keep_default_na=False)
        graph, warnings, _ = read_graph(path, pd.Index(pairs.stack().unique()))
        assert not warnings, path.name
        assert as_set(graph.to_frame()) == {pair for pair in as_set(pairs) if len(pair) == 2}


def squares(ids):
    """Return each id's ring, clockwise."""
    corners = [(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]
    rings = [[[x + a, y + b] for a, b in corners] for x, y in CELLS]
    return dict(zip(ids, rings, strict=True))


def topojson(ids):
    arcs = [np.diff(ring, axis=0, prepend=0).tolist() for ring in squares(ids).values()]
    shapes = [{"type": "Polygon", "arcs": [[k]], "id": each} for k, each in enumerate(ids)]
    layers = {"nation": shapes[:1], "zones": shapes}
    return json.dumps(
        {
            "type": "Topology",
            "transform": {"scale": [0.5, 0.5], "translate": [10, 40]},
            "objects": {
                n: {"type": "GeometryCollection", "geometries": g} for n, g in layers.items()
            },
            "arcs": arcs,
        }
    )


def esri(ids):
    features = [
        {"attributes": {"zone": each}, "geometry": {"rings": [ring]}}
        for each, ring in squares(ids).items()
    ]
    return json.dumps({"spatialReference": {"wkid": 102100}, "features": features})


def wkt(ids):
    # One cell is longer than Python's reader of CSV allows.
    lines = ["WKT,zone"]
    for each, ring in squares(ids).items():
        corners = ring[:1] * 30_000 + ring if each == ids[0] else ring
        text = ", ".join(f"{x} {y}" for x, y in corners)
        lines.append(f'"POLYGON (({text}))",{each}')
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("form", "bounds"), [(topojson, [10, 40, 12, 43]), (esri, [0, 0, 4, 6]), (wkt, [0, 0, 4, 6])]
)
def test_further_forms_of_boundaries(tmp_path, form, bounds):
    pytest.importorskip("geopandas")
    ids = NAMES["letters"]
    (path := tmp_path / "zones.dat").write_text(form(ids))
    graph, warnings, _ = read_graph(path, pd.Index(ids))
    assert (as_set(graph.to_frame()), warnings) == (
        as_set([(ids[i], ids[j]) for i, j in PAIRS]),
        [],
    )
    assert list(graph.boundaries.total_bounds) == bounds
    assert graph.boundaries.crs.is_geographic == (form is not esri)
