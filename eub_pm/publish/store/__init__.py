"""Results as NetCDF files that every later release can open, and that hold no code to run."""
