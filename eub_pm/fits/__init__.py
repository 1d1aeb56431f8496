"""The objects that users hold: a thin layer that passes a plain result down."""
