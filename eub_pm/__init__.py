"""Small area estimation with uncertain random effects."""
