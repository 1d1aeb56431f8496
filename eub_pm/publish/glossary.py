"""What each column of an estimates table means, in plain words."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from eub_pm._util.options import OVERALL
from eub_pm.posterior.display import POWER_OF_UNIT, Units
from eub_pm.posterior.reliability import statement


class Explanation(NamedTuple):
    """A column's heading for readers, and its explanation."""

    label: str
    meaning: str


COLUMNS = {
    "direct": Explanation(
        "Direct estimate",
        "The figure from the area's own data alone. It is unsteady where the data are few, and "
        "empty where there are none.",
    ),
    "synthetic": Explanation(
        "Model prediction",
        "What the overall pattern across areas predicts for an area with these characteristics.",
    ),
    "estimate": Explanation(
        "Estimate",
        "The figure to use. It blends the area's own data with the model prediction, and leans on "
        "the prediction more where the data are few.",
    ),
    "prob_effect": Explanation(
        "Chance it differs",
        "The probability that the area truly differs from its model prediction, in "
        "either direction and by any amount.",
    ),
    "posterior_var": Explanation(
        "Posterior variance",
        "The variance of the area's true value under the fitted model. To judge precision use "
        "cmse, which can also allow for the model itself being estimated.",
    ),
    "cmse": Explanation(
        "Mean squared error",
        "The expected squared error of the estimate{given}. Its square root is a typical error, "
        "in the units of the estimate.",
    ),
    "cv": Explanation(
        "Relative error",
        "The typical error as a share of the estimate (0.1 is 10%), also called the coefficient "
        "of variation. It means little for an estimate near zero.",
    ),
    "lower": Explanation(
        "Lower limit", "The lower end of the {interval} for the area's true value."
    ),
    "upper": Explanation(
        "Upper limit", "The upper end of the {interval} for the area's true value."
    ),
    "sampled": Explanation(
        "Has own data",
        "Whether the area had data of its own. If not, its estimate rests on the model alone.",
    ),
    "prob_exceed": Explanation(
        "Chance above threshold",
        "The probability that the area's true value is above {threshold}.",
    ),
    "censored": Explanation(
        "Count hidden",
        "Whether the area's count is known only to lie in a range. It then has no direct estimate, "
        "and the model uses the range.",
    ),
    "variance_given": Explanation(
        "Variance as given", "The sampling variance of the direct estimate."
    ),
    "variance_used": Explanation(
        "Variance as used", "The sampling variance after smoothing, which the model relies on."
    ),
    "label": Explanation("Name", "The area's name. Areas may share one, so join tables by the id."),
    "population": Explanation(
        "Population",
        "How many people or other units the row stands for; for a rate, what the count is divided "
        "by.",
    ),
    "direct_se": Explanation(
        "Direct standard error",
        "The standard error of the direct estimate, as given or worked out from the count. A "
        "count of zero gives zero, which understates it.",
    ),
    "reliability": Explanation(
        "Reliability", "Whether the estimate is precise enough to publish.{rule}"
    ),
    "direction": Explanation(
        "Higher or lower",
        "Whether the area is credibly higher or lower than {compared}, or that is unclear. Of the "
        "areas called higher or lower, at most {fdr} are expected to be called so wrongly.",
    ),
    "r1": Explanation(
        "R1", "The part of cmse that would remain if the model's parameters were known."
    ),
    "r2": Explanation("R2", "The part of cmse that comes from estimating the model's parameters."),
    "b": Explanation("Bias of R1", "The estimated bias of r1, which is subtracted: r1 − b + r2."),
    "cmse_fallback": Explanation(
        "Fallback used", "Whether r1 − b + r2 was not positive, so that r1 + r2 was used instead."
    ),
    "unbenchmarked": Explanation(
        "Before benchmarking", "The estimate before it was adjusted to agree with a known total."
    ),
    "adjustment": Explanation(
        "Adjustment", "What benchmarking added to the estimate to agree with the known total."
    ),
    "probability": Explanation(
        "Chance behind the flag",
        "The probability that the area stands out, from which the flags are chosen. It allows for "
        "the model itself being estimated.",
    ),
    "flagged": Explanation(
        "Flagged",
        "Whether the area is on a list of those that stand out. The list is cut so that its "
        "expected share of false alarms (the false discovery rate) is at most the chosen one.",
    ),
    "q_value": Explanation(
        "q-value",
        "The lowest false discovery rate at which the area would be flagged. Smaller is stronger "
        "evidence.",
    ),
    "rank": Explanation(
        "Rank",
        "The area's expected place among all areas, where 1 is the lowest true value. It averages "
        "over the uncertainty, so it need not be a whole number.",
    ),
    "rank_lower": Explanation(
        "Lowest likely rank", "The lower end of the interval for the area's rank."
    ),
    "rank_upper": Explanation(
        "Highest likely rank", "The upper end of the interval for the area's rank."
    ),
}

_WIDENED = "It is widened to allow for the benchmarking adjustment."
_AFTER_BENCHMARKING = {
    "estimate": "It is then adjusted to agree with a known total (benchmarked).",
    "cmse": "It includes the square of the benchmarking adjustment.",
    "lower": _WIDENED,
    "upper": _WIDENED,
    "reliability": "It allows for the benchmarking adjustment.",
} | dict.fromkeys(
    (
        *("prob_effect", "posterior_var", "prob_exceed", "r1", "r2", "b"),
        *("probability", "flagged", "q_value", "direction"),
        *("rank", "rank_lower", "rank_upper"),
    ),
    "Benchmarking does not change it.",
)


def explain(column: Hashable, attrs: Mapping[Any, Any]) -> Explanation:
    """Explain one column of an estimates table.

    Parameters
    ----------
    column : str
        The column's name. One that eub_pm does not make is described as such.
    attrs : mapping
        The table's `attrs`, for its level, threshold, CMSE method and benchmarking.

    Returns
    -------
    Explanation
    """
    name = str(column)
    if name not in COLUMNS:
        return Explanation(name, "Added to the table; not computed by eub_pm.")
    level, rule, units = attrs.get("level"), attrs.get("reliability"), Units.of(attrs)
    unconditional = attrs.get("cmse") == "analytic"
    meaning = COLUMNS[name].meaning.format(
        interval="interval" if level is None else f"{100 * level:g}% interval",
        threshold=_threshold(attrs.get("threshold"), attrs) or "the chosen threshold",
        compared=_compared(attrs),
        fdr=f"{100 * attrs['fdr']:g}%" if "fdr" in attrs else "the chosen false discovery rate",
        rule=f" {statement(rule, attrs.get('measure') == 'share')}" if rule else "",
        given=", over repeated samples" if unconditional else ", given the area's own data",
    )
    if attrs.get("benchmark") and name in _AFTER_BENCHMARKING:
        meaning += f" {_AFTER_BENCHMARKING[name]}"
    if units.after("") and (power := POWER_OF_UNIT.get(name)):
        meaning += f" Units: {units.after('')}{', squared' if power == 2 else ''}."
    return Explanation(COLUMNS[name].label, meaning)


def _threshold(threshold: float | str | None, attrs: Mapping[Any, Any]) -> str | None:
    if threshold is None:
        return None
    if threshold in (OVERALL, attrs.get("overall")):
        name = attrs.get("overall_name", "the overall figure")
        if not isinstance(attrs.get("overall"), dict):
            return name
        peers = ["time"] if attrs.get("time_column") else []
        if attrs.get("strata"):
            peers.append("stratum")
        return f"{name} of its {' and '.join(peers) or 'time'}"
    return Units.of(attrs).after(f"{threshold:.12g}")


def _compared(attrs: Mapping[Any, Any]) -> str:
    threshold = attrs.get("flag_threshold", attrs.get("threshold"))
    return _threshold(threshold, attrs) or "its model prediction"
