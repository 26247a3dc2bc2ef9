"""One runner for each method. Each takes a ``Fitting``, and returns a result's groups."""
