"""From a declaration and a table to validated arrays."""
