"""Multivariate Bayesian structural time series (Qiu, Jammalamadaka and Ning, 2018)."""

from ._spec import Mbsts

__all__ = ["Mbsts"]
