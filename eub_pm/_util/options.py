"""The values that options may take. The command line reads them too, so nothing is imported."""

INFERENCES = ("eb", "hb", "integrate")
FIT_METHODS = ("accelerated", "em", "mcem")
CMSE_METHODS = ("bootstrap", "taylor", "posterior", "naive", "analytic")
CMSE_WITHOUT_REFITS = ("posterior", "naive", "analytic")
DERIVATIVES = ("autodiff", "differences")
BENCHMARK_METHODS = ("ratio", "cmse")
ON_UNUSABLE = ("error", "unsampled")
"""For `on_text` and `on_zero_variance`."""
STATISTICS = ("count", "mean")
ON_MISSING = ("error", "drop")
LONE_CLUSTER_RULES = ("adjust", "certainty", "error")
REPLICATE_METHODS = ("sdr", "jackknife", "jk2", "brr", "bootstrap")
RELIABILITY_RULES = ("statcan", "nchs")
AGGREGATE_STATISTICS = ("mean", "total", "life_expectancy")
CONTRAST_KINDS = ("difference", "ratio")
STANDARD_NAMES = ("us2000", "esp2013", "esp1976", "who2000", "segi")
OVERALL = "overall"
"""The `threshold` that stands for the figure of all the areas together."""
