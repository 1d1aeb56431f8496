"""Choosing a unit-level model, and checking one."""
