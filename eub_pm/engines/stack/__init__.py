"""Several results combined, area by area."""
