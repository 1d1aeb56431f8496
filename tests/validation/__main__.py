"""Print the tables that are named, or the usual ones. Those of real tasks take names and a seed."""

import argparse
from functools import partial

from tests.validation import league, maps, populations, real_data, strata, surveys

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", default=["league", "maps", "reference"])
parser.add_argument("--task", action="append", default=[], help="one of a table's; repeat it")
parser.add_argument("--seed", type=int, default=0)
given = parser.parse_args()


def scored(score, names):
    return [league.tabulate(score, given.task or names, given.seed)]


PARTS = {
    "unseen": lambda: scored(
        partial(league.score, methods=["direct", "auto"]), league.tasks().UNSEEN
    ),
    "league": lambda: scored(league.score, league.tasks().LEAGUE),
    "surveys": lambda: scored(surveys.score, league.tasks().SURVEYS),
    "strata": lambda: scored(strata.score, league.tasks().STRATA),
    "regions": lambda: scored(populations.regions, populations.WITH_REGIONS),
    "populations": lambda: scored(populations.own_values, populations.SMALL),
    "maps": lambda: [maps.coverage_on_a_map()],
    "reference": lambda: [real_data.aic_gains(), real_data.errors_against_outcomes()],
}
if unknown := set(given.parts) - set(PARTS):
    parser.error(f"no table is named {', '.join(unknown)}; choose from {', '.join(PARTS)}")
for part in given.parts:
    for table in PARTS[part]():
        print(table.to_string(float_format="{:.4g}".format), end="\n\n", flush=True)
