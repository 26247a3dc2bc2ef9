"""Fit a model that is only a NumPyro function."""
