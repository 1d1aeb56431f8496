"""Errors, notes, progress, seeds and workers, and what differs between PyMC 5 and 6."""
