"""Immutable results, where labels are put back on the arrays."""
