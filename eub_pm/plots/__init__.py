"""Matplotlib plots. Each takes `ax`, returns it, and neither shows nor changes any style."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eub_pm.plots.areas import direct_to_shrunk, prob_effect, ranked_intervals
    from eub_pm.plots.checks import model_checks
    from eub_pm.plots.comparison import cmse_improvement, inference_comparison, relative_difference
    from eub_pm.plots.courses import trajectories
    from eub_pm.plots.funnels import funnel
    from eub_pm.plots.graph import neighbour_graph
    from eub_pm.plots.maps import choropleth
    from eub_pm.plots.profile import profile_likelihood
    from eub_pm.plots.residuals import quantile_residuals, residual_qq
    from eub_pm.plots.sampling import variances
    from eub_pm.plots.shrinkage import shrinkage_curves
    from eub_pm.plots.terms import term_effects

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

# Each is imported at its first use, so that a report need not load Matplotlib.
_HOMES = {
    "choropleth": "maps",
    "cmse_improvement": "comparison",
    "direct_to_shrunk": "areas",
    "funnel": "funnels",
    "inference_comparison": "comparison",
    "model_checks": "checks",
    "neighbour_graph": "graph",
    "prob_effect": "areas",
    "profile_likelihood": "profile",
    "quantile_residuals": "residuals",
    "ranked_intervals": "areas",
    "relative_difference": "comparison",
    "residual_qq": "residuals",
    "shrinkage_curves": "shrinkage",
    "term_effects": "terms",
    "trajectories": "courses",
    "variances": "sampling",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
