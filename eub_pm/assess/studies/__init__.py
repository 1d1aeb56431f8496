"""Simulated data, and the simulation studies that validate the method."""
