"""Run the benchmarks that are named, or all of them, and print a Markdown table."""

import os
import platform
import sys
from importlib.metadata import version

# One core for everything, peers and child processes included. This must precede NumPy's import.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from tests.benchmarks import (
    atlas,
    core,
    fields,
    national,
    peers,
    reading,
    scale,
    startup,
    tmb,
    units,
)

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        *(fields.prototype, fields.bym2, fields.mgcv, fields.large_maps, fields.second_process),
        *(tmb.tmb, national.national, national.national_auto),
        *(core.bootstrap, core.refits, core.nuts),
        *(units.unit_peer, units.large_census),
        *(peers.r, peers.statsmodels, peers.samplics),
        *(scale.million, scale.large_table, scale.large_bootstrap, atlas.atlas),
        *(reading.reading, startup.commands, startup.readme_command),
    )
}


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(
            f"No benchmark is named {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}."
        )
    print(f"Python {platform.python_version()}, PyMC {version('pymc')}, {os.cpu_count()} cores\n")
    print("| work | measured | target | | detail |\n|---|---|---|---|---|")
    for name in names or BENCHMARKS:
        for row in BENCHMARKS[name]():
            print(row, flush=True)


main(sys.argv[1:])
