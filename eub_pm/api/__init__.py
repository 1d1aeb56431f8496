"""What users hold: `Model`, fits and atlases. Each is a thin layer over a result."""
