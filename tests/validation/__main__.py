"""Print the tables that are named, or all of them. The league also takes task names and a seed."""

import argparse

from tests.validation import league, maps, real_data

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", default=["league", "maps", "reference"])
parser.add_argument("--task", action="append", default=[], help="one of the league's; repeat it")
parser.add_argument("--seed", type=int, default=0)
given = parser.parse_args()
PARTS = {
    "league": lambda: [league.league(given.task, given.seed)],
    "maps": lambda: [maps.coverage_on_a_map()],
    "reference": lambda: [real_data.aic_gains(), real_data.errors_against_outcomes()],
}
if unknown := set(given.parts) - set(PARTS):
    parser.error(f"no table is named {', '.join(unknown)}; choose from {', '.join(PARTS)}")
for part in given.parts:
    for table in PARTS[part]():
        print(table.to_string(float_format="{:.4g}".format), end="\n\n", flush=True)
