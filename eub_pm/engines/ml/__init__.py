"""Empirical Bayes for independent areas: the highest maximum, and the risk of its estimates."""
