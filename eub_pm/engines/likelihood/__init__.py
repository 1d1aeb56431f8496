"""The exact likelihood of independent areas: its value, derivatives and local maxima."""
