"""One parser for each kind of cell: numbers, missing codes, ids, times and totals."""
