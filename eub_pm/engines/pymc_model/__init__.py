"""The model as PyMC declares it."""
