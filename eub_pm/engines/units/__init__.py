"""The unit-level model: a regression on people, area effects, and figures from a census.

`fitting` goes from a survey to draws of the parameters. `figures` goes from those, and the census,
to draws of each area's or region's figure.
"""
