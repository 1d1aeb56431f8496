"""Choosing between models, and between kinds of inference."""
