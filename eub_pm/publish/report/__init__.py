"""Self-contained HTML pages about a fit or an atlas, for readers who are not statisticians."""

from eub_pm.publish.report.atlas import make_atlas_report
from eub_pm.publish.report.page import make_report

__all__ = ["make_atlas_report", "make_report"]
