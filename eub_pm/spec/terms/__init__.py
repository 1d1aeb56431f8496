"""Gaussian terms of a formula: what each one's latent values are, and how they are linked."""

from eub_pm.spec.terms.ar1 import Ar1
from eub_pm.spec.terms.base import Field, Setting, Term
from eub_pm.spec.terms.groups import Groups
from eub_pm.spec.terms.spatial import Spatial
from eub_pm.spec.terms.spline import Spline
from eub_pm.spec.terms.trend import Trend
from eub_pm.tables.geography.graph import Graph

TERMS: dict[str, type[Term]] = {term.kind: term for term in (Spatial, Trend, Ar1, Groups, Spline)}

__all__ = ["TERMS", "Field", "Graph", "Setting", "Term"]
