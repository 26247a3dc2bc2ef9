"""The runner of a model that is fitted by smoothers, and NUTS on its Bayesian form."""
