"""Awkward files, from the command line to estimates that were computed apart from the package."""

import io
import json
import shutil
from decimal import Decimal

import pandas as pd
import pytest

import eub_pm as eub
from tests.shared_data import shared_path

UNSAMPLED = " --on-text unsampled"
NOMIS = (
    '--formula "Unemployed ~ 1" --family binomial --trials "All persons" '
    '--area "local authority: district"',
    {"areas": 18, "p": "0.590", "Aldstead": "0.04799"},
    "'Column Total'",
)
GENESIS = (
    '--formula "Gestorbene ~ 1" --family poisson --exposure Lebendgeborene --area column_1'
    + UNSAMPLED,
    {"areas": 22, "sampled_areas": 20, "Intercept": "-5.883", "03905": "0.000224"},
    "'-' as 0 in 5 cells",
)
ACS_API = {"sampled_areas": 18, "A": "9.10e7", "001": "50342", "011": "57556"}

# The file, its options, the right figures, and something that must be said.
FITS = [
    (
        "wonder.txt",
        '--formula "Deaths ~ 1" --family poisson --exposure Population --area "County Code"'
        + UNSAMPLED,
        {"areas": 20, "sampled_areas": 17, "Intercept": "-7.747", "01001": "0.000397"},
        "CDC WONDER",
    ),
    ("nomis.csv", *NOMIS),
    ("nomis_plain_notes.csv", *NOMIS),
    ("genesis.csv", *GENESIS),
    ("genesis_trimmed.csv", *GENESIS),
    (
        "write_table.txt",
        '--formula "y ~ x" --se se --area area',
        {"areas": 16, "sampled_areas": 15, "x": "5.671", "Aldcombe": "10.166"},
        "column_1",
    ),
    (
        "acs_download.csv",
        '--formula "B19013_001E ~ 1" --moe B19013_001M --area GEO_ID' + UNSAMPLED,
        {"areas": 20, "sampled_areas": 18, "A": "9.33e7", "0500000US37001": "50431"},
        "250,000+",
    ),
    (
        "acs_api.csv",
        '--formula "B19013_001E ~ 1" --variance smoothed_var --area county',
        ACS_API,
        "-666666666",
    ),
    (
        "acs_api.csv",
        '--formula "B19013_001E ~ 1" --moe B19013_001M --area county' + UNSAMPLED,
        ACS_API,
        "-222222222",
    ),
    (
        "eurostat.tsv",
        "--formula '`2022` ~ 1' --se se --area 'freq,unit,geo\\TIME_PERIOD' "
        "--join eurostat_se.csv" + UNSAMPLED,
        {"sampled_areas": 18, "A,PC,AT12": "18.64"},
        "18.9 e",
    ),
    ("top_code.dta", '--formula "y ~ age" --se se --area home', {"age": "0.1497"}, "90+"),
    (
        "accents.csv",
        '--join accents_join.csv --formula "y ~ x" --family poisson --exposure expected '
        "--area area",
        {"areas": 12, "x": "1.262", "\u00c1lamo Seco": "1.089"},
        "12 ",
    ),
    (
        "percent.csv",
        '--formula "cases ~ poverty" --family poisson --exposure expected --area area --p 1',
        {"poverty": "0.02815", "Aldwick": "1.206"},
        "is in %",
    ),
    (
        "dollars.csv",
        '--formula "uninsured ~ income" --se se --area county --p 1',
        {"income": "-0.000225", "A": "6.363", "Aldwick": "15.83"},
        "is in $",
    ),
    (
        "shared_label.dta",
        '--formula "y ~ zone" --se se --area area --p 1',
        {"zone[T.Hills]": "11.52", "A": "1.797", "Aldwick": "20.62"},
        "Hills",
    ),
    (
        "superscript.xlsx",
        '--formula "deaths ~ 1" --family poisson --exposure people --area area --p 1',
        {"Intercept": "-6.725", "Caldwick": "0.001167"},
        "52^1",
    ),
    (
        "tablebuilder.csv",
        "--formula '`Needs help` ~ 1' --family binomial --trials Total --area 'SA2 (UR)' --p 1",
        {"areas": 16, "Intercept": "-2.215", "Aldwick": "0.06826"},
        "TableBuilder",
    ),
    (
        "estat.txt",
        '--formula "T009002 ~ 1" --family binomial --trials T009001 --area KEY_CODE --p 1'
        + UNSAMPLED,
        {"areas": 18, "sampled_areas": 17, "Intercept": "-0.856", "992010010": "0.3183"},
        "e-Stat",
    ),
]


@pytest.fixture
def cases(run, tmp_path):
    shutil.copytree(shared_path("cases"), tmp_path, dirs_exist_ok=True, copy_function=shutil.copy)
    tmp_path.chmod(0o700)
    return run


def by_area(outcome, column):
    assert outcome.code == 0, outcome.err
    table = pd.read_csv(io.StringIO(outcome.out), dtype=str)
    return dict(zip(table.iloc[:, 0], table[column].astype(float), strict=True))


def to_its_digits(figure):
    last_digit = 10.0 ** Decimal(figure).as_tuple().exponent
    return pytest.approx(float(figure), abs=0.51 * last_digit, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options", "right", "said"), FITS, ids=[f[0] for f in FITS])
def test_fit(cases, caplog, tmp_path, name, options, right, said):
    outcome = cases(f"fit {name} {options} --bootstrap 0 --seed 1 --json fit.json")
    found = by_area(outcome, "estimate")
    fit = json.loads((tmp_path / "fit.json").read_text())
    found |= fit | fit["beta"] | {"A": 1 / fit["nu"]}
    assert {key: found[key] for key in right} == {k: to_its_digits(v) for k, v in right.items()}
    assert said in outcome.err + caplog.text


@pytest.mark.parametrize(("name", "area"), [("acs_download", "GEO_ID"), ("acs_api", "county")])
def test_a_controlled_estimate_meets_the_guard_on_zero_variance(cases, name, area):
    options = f'--formula "B01003_001E ~ 1" --se B01003_001M --area {area}' + UNSAMPLED
    assert "--on-zero-variance" in cases(f"fit {name}.csv {options}", code=2).err


@pytest.mark.parametrize(
    ("options", "right", "said"),
    [
        (
            "strata_totals.csv --area county --count cases --stratum sex",
            {"Caldstead": "138.04"},
            ["'Persons'", "'All ages'"],
        ),
        (
            "populations_only.csv --area county --rates reference_rates.csv --per 100000",
            {"Caldstead": "133.5708"},
            [],
        ),
        (
            "absent_strata.csv --area area --count cases",
            {"Caldwick": "2.455", "Bramwick": "7.943"},
            ["'Bramwick', 'Caldwick', 'Dunwick', 'Fenwick' has no row"],
        ),
        ("merged_labels.xlsx --area region --count deaths", {"Aldwick": "128.764"}, []),
    ],
)
def test_expected(cases, options, right, said):
    outcome = cases(f"expected {options} --population people --stratum age")
    found = by_area(outcome, "expected")
    assert {key: found[key] for key in right} == {k: to_its_digits(v) for k, v in right.items()}
    assert all(part in outcome.err for part in said)
    assert ("Warning" in outcome.err) == bool(said)


def test_an_uncalculated_formula_is_refused_by_name(run):
    table = eub.load_example().astype({"deaths": object})
    table.iloc[0, table.columns.get_loc("deaths")] = "=26+0"
    table.to_excel("areas.xlsx", engine="xlsxwriter", index=False)
    options = '--formula "deaths ~ 1" --family poisson --exposure expected'
    assert "#UNCALCULATED" in run(f"fit areas.xlsx {options}").refusal
