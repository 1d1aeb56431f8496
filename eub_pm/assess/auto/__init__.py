"""`auto`: the candidates of a model, stacked."""
