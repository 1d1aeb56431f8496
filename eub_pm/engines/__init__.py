"""The engines. Each turns validated rows into a result."""
