"""The PyMC model and its priors, which every engine shares."""
