"""Maximum marginal likelihood on batches of arrays.

A parameter vector `theta` is (γ, log ν, log p), where γ holds the coefficients of the standardised
design. No area effects is log ν = inf with log p = −inf. Batches run along the first axis.
"""
