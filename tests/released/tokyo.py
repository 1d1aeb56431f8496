"""Hold the output of the Tokyo job to the released one: `python tokyo.py estimates.csv`."""

import csv
import math
import sys
from pathlib import Path

# On another processor a few refits may end on another hill. Another seed moves the CMSE by 7-15%.
TOLERANCES = {"estimate": 1e-5, "cmse": 0.02}


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def differences(path):
    pairs = zip(rows(Path(__file__).with_name("tokyo.csv")), rows(path), strict=True)
    return [
        f"{column} in row {number} is {now[column]}, and was {was[column]}"
        for number, (was, now) in enumerate(pairs, 1)
        for column, tolerance in TOLERANCES.items()
        if not math.isclose(float(now[column]), float(was[column]), rel_tol=tolerance)
    ]


if __name__ == "__main__":
    sys.exit("\n".join(differences(sys.argv[1])) or None)
