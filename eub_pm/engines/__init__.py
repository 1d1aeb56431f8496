"""The engines. Each turns validated rows into a result; `fitting` says which one runs when.

A parameter vector `theta` ends as `eub_pm.spec.layout` says. It opens with γ, the coefficients of
the standardised design, wherever those are not integrated out. No area effects is log ν = inf with
log p = −inf. Batches of vectors run along the first axis.
"""
