"""Any text gives a table or a DataError, for work in proportion to its length."""

import io
import random
import sys

import pytest

from eub_pm._util.errors import DataError
from eub_pm.tables.files.agencies import LAYOUTS
from eub_pm.tables.files.read import read_table
from tests.shared_data import ROOT
from tests.tables.files.agencies import test_layouts as files
from tests.tables.files.agencies.reading import read, sheet

pytestmark = pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning")

DOWNLOADS = sorted((ROOT / "eub_pm/example/downloads").iterdir())
TEXTS = [p.read_bytes().decode("cp932" if p.stem == "estat" else "utf-8") for p in DOWNLOADS]
TEXTS += [files.WONDER, files.NOMIS, files.GENESIS, files.TITLES + files.NESTED + files.CLOSING]
PIECES = [*',;\t "\n\r-:.*%$([]¹', "\n\n", ",,,", "---", "Total", "1", "0", " e", "x", "Source:"]


def garble(text, rng):
    lines = text.splitlines(keepends=True)
    for _ in range(rng.randint(1, 4)):
        i, j = sorted(rng.choices(range(len(lines) + 1), k=2))
        line = "".join(lines[i : i + 1])
        at = rng.randint(0, len(line))
        lines = rng.choice(
            [
                lines[:i] + lines[j:],
                lines[i:j],
                lines[:j] + lines[i:],
                [*lines[:i], line[:at] + rng.choice(PIECES) + line[at:], *lines[i + 1 :]],
                [*lines[:i], line[:at] + "\n", *lines[i + 1 :]],
                [*lines[:i], rng.choice(rng.choice(TEXTS).splitlines(True)), *lines[i:]],
                [each[:at].rstrip("\n") + "\n" for each in lines],
            ]
        )
    return "".join(lines)


def garbled_file(seed):
    rng = random.Random(seed)
    text = garble(rng.choice(TEXTS), rng)
    options = {"layout": rng.choice([None] * 7 + [*LAYOUTS, "none"])}
    options |= rng.choice([{}, {}, {}, {"header_row": rng.randint(1, 12)}, {"missing": ["-", 1]}])
    if seed % 10:
        return text.encode(), options
    separator = max(",;\t", key=text.count)
    return sheet([line.replace('"', "").split(separator) for line in text.splitlines()]), options


def gives_table(data, **options):
    try:
        table = read_table(io.BytesIO(data), **options)
    except DataError:
        return False
    assert not table.empty
    return True


@pytest.mark.parametrize(
    "seeds", [range(120), pytest.param(range(120, 900), marks=pytest.mark.slow)]
)
def test_garbled_downloads(seeds):
    outcomes = [gives_table(data, **options) for data, options in map(garbled_file, seeds)]
    assert 0.2 < sum(outcomes) / len(outcomes) < 0.95


@pytest.mark.parametrize("seed", range(25))
def test_figures_survive_any_dressing(seed):
    rng = random.Random(seed)
    separator = rng.choice(",;\t")
    values = [[rng.randrange(1000), rng.randrange(1000)] for _ in range(rng.randint(4, 12))]
    sign = rng.choice(["{}", "{}%", "${}", "{} €"])
    rows = [["code", "name", "y", "x"], *rng.choice([[], [["", "", "number", "%"]]])]
    for i, (y, x) in enumerate(values):
        flag = rng.choice(["", "", " e", "*", " (p)", "²"]) if i else ""
        rows.append([f"E{i}", f"Place {i}", f"{y}{flag}", sign.format(x)])
    total = [["", rng.choice(["Total", "Insgesamt", "All areas"]), "5", sign.format(5)]]
    at = rng.randint(2, len(rows))
    rows[at:at] = rng.choice([[], total])
    above = rng.choice(["", "Table 1\n", "Table 1\nInvented figures\n\n"])
    below = rng.choice(["", "Source: nobody\n", "\nAll made up\n", f"____\nYear{separator}none\n"])
    table, _ = read(above + "".join(separator.join(row) + "\n" for row in rows) + below)
    assert [list(pair) for pair in zip(table["y"], table["x"], strict=True)] == values


def steps(text):
    """Count the lines of the package that reading runs, which no other load can change."""
    count, package = 0, str(ROOT / "eub_pm")

    def trace(frame, event, _):
        nonlocal count
        count += 1
        return trace if frame.f_code.co_filename.startswith(package) else None

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        gives_table(text.encode())
    finally:
        sys.settrace(before)
    return count


GROWING = {
    "rows": lambda n: "Notes,A,A Code,y\n" + ",a,1,2 e\nTotal,,,3\n" * n + "---\n",
    "notes": lambda n: "a,y\nx,1\n\n" + "Source: x\n\n" * n,
    "empty areas": lambda n: "a,y\nx,1\n" + "x,\n" * n,
    "titles": lambda n: "A title, wide\n\n" * n + "a,y\nx,1\n",
    "quotes": lambda n: "a,y\nx,1\n---\n" + '"x" y"\n' * n,
    "codes": lambda n: "KEY_CODE,HYOSYO\n" + "".join(f"{i:09},2\n" for i in range(n)),
    "bounds": lambda n: (
        "B01001_001E,B01001_001M\n" + "".join(f"{i},-333333333\n" for i in range(n))
    ),
    "columns": lambda n: (
        "Tabelle: 11111-1\n" + (";a" * (n // 40) + "\n") * 3 + "x" + ";-" * (n // 40)
    ),
}


@pytest.mark.parametrize("name", GROWING)
def test_work_grows_no_faster_than_length(name):
    gives_table(GROWING[name](40).encode())
    assert steps(GROWING[name](1600)) < 4.4 * steps(GROWING[name](400))
