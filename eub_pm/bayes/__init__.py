"""Hierarchical Bayes: the PyMC model, its priors, and two ways to its posterior."""
