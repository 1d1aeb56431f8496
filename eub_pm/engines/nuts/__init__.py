"""The posterior by MCMC on the PyMC model, for comparison."""
