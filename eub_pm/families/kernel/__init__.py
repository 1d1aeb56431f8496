"""The compiled, elementwise functions of each family."""
