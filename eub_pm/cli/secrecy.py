"""What a command may take from the input under --protect, beside what the model takes.

Any other column could be a rate, a total or a footnote made from the counts, and no look at its
cells can tell. So only the columns on a list go out.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm._util.notes import Topic
from eub_pm.cli.columns import Benchmarking, Copies
from eub_pm.cli.groups import flag, given
from eub_pm.cli.source import number_or_text

if TYPE_CHECKING:
    import pandas as pd

NOT_COPIED = Topic(
    "protect.not_copied",
    "With --protect, --keep copies only the columns that the model uses or that sort the areas "
    "into regions, so {columns} stayed out. For the areas' names, use --label.",
    blind=True,
)
TOTAL_PUBLISHED = Topic(
    "protect.total_published",
    "The benchmarked estimates give back --benchmark-total. If that is the true total of the "
    "counts, the sum of the protected ones follows from it by subtraction.",
    blind=True,
)


def check_secrecy(counts: Iterable[str], copies: Copies, benchmarking: Benchmarking) -> None:
    """Refuse to copy the protected counts themselves, or to benchmark by them."""
    used = [*(("keep", name) for name in copies.keep or ()), *given(benchmarking).items()]
    for option, name in used:
        if _is_among(name, counts):
            raise DataError(
                f"{flag(option)} {name} would give away the counts that --protect hides. "
                "Leave it out."
            )


def copies_allowed(copies: Copies, frame: pd.DataFrame, allowed: Iterable[Hashable]) -> Copies:
    """Return the columns to copy that may go out, and name the others."""
    from eub_pm.tables.cells.columns import find_column

    names, allowed = copies.keep or [], list(allowed)
    withheld = [find_column(frame, name).name for name in names if not _is_among(name, allowed)]
    if withheld:
        warn(NOT_COPIED.note(columns=first_few(withheld)))
    return replace(copies, keep=[name for name in names if _is_among(name, allowed)])


def check_benchmark(benchmarking: Benchmarking, allowed: Iterable[Hashable]) -> None:
    """Refuse totals, weights or groups that may be made from the counts."""
    if (total := benchmarking.benchmark_total) is None:
        return
    if isinstance(number_or_text(total), str):
        raise DataError(
            f"--benchmark-total {total} would publish each group's total, from which the counts "
            "that --protect hides follow by subtraction. Leave it out, or give one number."
        )
    for option, name in given(benchmarking, "benchmark_weights", "benchmark_by").items():
        if not _is_among(name, allowed):
            raise DataError(
                f"With --protect, {flag(option)} must be a column that the model uses or that "
                f"sorts the areas into regions, since {name!r} could be made from the counts."
            )
    warn(TOTAL_PUBLISHED.note())


def _is_among(name: str, names: Iterable[Hashable]) -> bool:
    from eub_pm.tables.cells.columns import name_key

    return name_key(name) in map(name_key, names)
