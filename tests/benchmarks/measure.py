"""Timing, peak memory, and the rows that a benchmark yields."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from tests.shared_data import ROOT


class Row(NamedTuple):
    work: str
    value: float | None
    """None if the comparison was left out; `detail` then says why."""
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    def __str__(self):
        if self.value is None:
            return f"| {self.work} | left out | | | {self.detail} |"
        target, met = "", ""
        if self.at_least is not None:
            target, met = f"≥ {self.at_least:g}", self.value >= self.at_least
        elif self.at_most is not None:
            target, met = f"≤ {self.at_most:g}", self.value <= self.at_most
        verdict = {True: "met", False: "**missed**", "": ""}[met]
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.work} | {value}{self.unit} | {target} | {verdict} | {self.detail} |"


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def warm_seconds(work, repeats=5):
    """The median time of `work`, after one run that is not counted."""
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


def in_turns(first, second, repeats):
    """The median warm times of two jobs that take turns, so that a change of load hits both."""
    pairs = [(seconds(first), seconds(second)) for _ in range(repeats + 1)]
    return map(statistics.median, zip(*pairs[1:], strict=True))


def show(duration):
    return f"{duration * 1e3:.3g} ms" if duration < 0.9995 else f"{duration:.3g} s"


def run(*command, expect=0, cwd=ROOT, **environment):
    done = subprocess.run(
        command, cwd=cwd, env={**os.environ, **environment}, capture_output=True, text=True
    )
    if done.returncode != expect:
        raise RuntimeError(f"{command} exited with {done.returncode}:\n{done.stderr}")
    return done


def cpu_seconds_of_children(work):
    """The CPU time of the processes that `work` runs, and of theirs."""
    before = os.times()
    work()
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def release(commit, folder):
    """Unpack the package as it was at a commit, with its bytecode, and return where."""
    target = Path(folder, commit)
    target.mkdir()
    run("git", "archive", "--output", target / "package.tar", commit, "eub_pm")
    shutil.unpack_archive(target / "package.tar", target, filter="data")
    run(sys.executable, "-m", "compileall", "-q", target)
    return target


def peak_bytes():
    """This process's peak resident memory."""
    try:
        # Unlike ru_maxrss, this does not start from the peak of the parent process.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) * 1024 for line in status if "VmHWM" in line)
    except FileNotFoundError:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function, *arguments):
    """Return what `function` returns, and the peak memory of a process that does nothing else."""
    script = (
        f"import json; from {function.__module__} import {function.__name__} as work\n"
        "from tests.benchmarks.measure import peak_bytes\n"
        f"print(json.dumps([work(*{arguments!r}), peak_bytes()]))"
    )
    return json.loads(run(sys.executable, "-c", script).stdout)
