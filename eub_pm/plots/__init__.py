"""Matplotlib plots. Each takes `ax`, returns it, and neither shows nor changes any style."""

from eub_pm.plots.areas import direct_to_shrunk, prob_effect, ranked_intervals
from eub_pm.plots.checks import model_checks
from eub_pm.plots.comparison import cmse_improvement, inference_comparison, relative_difference
from eub_pm.plots.funnels import funnel
from eub_pm.plots.graph import neighbour_graph
from eub_pm.plots.maps import choropleth
from eub_pm.plots.profile import profile_likelihood
from eub_pm.plots.residuals import quantile_residuals, residual_qq
from eub_pm.plots.shrinkage import shrinkage_curves
from eub_pm.plots.terms import term_effects
from eub_pm.plots.trajectories import trajectories
from eub_pm.plots.variances import variances

__all__ = [
    "choropleth",
    "cmse_improvement",
    "direct_to_shrunk",
    "funnel",
    "inference_comparison",
    "model_checks",
    "neighbour_graph",
    "prob_effect",
    "profile_likelihood",
    "quantile_residuals",
    "ranked_intervals",
    "relative_difference",
    "residual_qq",
    "shrinkage_curves",
    "term_effects",
    "trajectories",
    "variances",
]
