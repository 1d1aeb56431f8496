"""One self-contained HTML page about a fit, for readers who are not statisticians."""

from eub_pm.publish.report.page import make_report

__all__ = ["make_report"]
