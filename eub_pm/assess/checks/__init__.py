"""Checks of a fitted model against its leave-one-out residuals, with advice on what to change."""

from eub_pm.assess.checks.catalogue import CHECKS, examine, run_checks
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.assess.checks.table import Checks

__all__ = ["CHECKS", "Checks", "Finding", "Picture", "examine", "run_checks"]
