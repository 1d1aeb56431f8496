"""Cells, files, records and geography: all that is read before there is a model."""
