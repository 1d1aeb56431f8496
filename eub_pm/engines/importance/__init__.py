"""The posterior of a plain model's parameters, by importance sampling."""
