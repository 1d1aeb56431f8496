"""From strata or unit records to the table of areas that a model takes."""

from eub_pm.tables.records.expected import expected_counts
from eub_pm.tables.records.summaries import area_table

__all__ = ["area_table", "expected_counts"]
