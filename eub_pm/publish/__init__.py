"""What comes after the fit: benchmarking, flags, ranks, exports and the report."""
