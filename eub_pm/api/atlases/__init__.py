"""One model fitted to many subsets of a table, such as each cause and sex."""
