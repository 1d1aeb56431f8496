"""Checks, comparisons, `auto` and simulation studies."""
