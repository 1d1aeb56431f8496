"""A survey's records and a census, checked against each other for the unit-level model."""
