"""Keeping a long test's cases out of CI, all but a few."""

import pytest


def in_ci(kept, among):
    """The cases `among`, with those not `kept` left to `--exhaustive`."""
    return [x if x in kept else pytest.param(x, marks=pytest.mark.exhaustive) for x in among]
