"""Growing-window forecasts by MBSTS, jointly or one series at a time."""

import warnings
from dataclasses import fields, replace

import numpy as np

import seasonax as sx

_SEEDS = range(8)  # several paths from each of an update's few draws


def growing(model, y, x, first, horizon, idata=None, draws=50):
    """Paths from fits of ``first`` rows, then one more and so on: (origin, step, series, path)."""
    idata, paths = sx.fit(model, y[:first], x, chains=2) if idata is None else idata, []
    for end in range(first, len(y) - horizon + 1):
        if end > first:
            with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
                # The chains have converged, and one more row hardly moves them.
                idata = sx.update(idata, y[end - 1 : end], x, draws=draws, warmup=0, thin=1)
        ahead = [sx.predict(idata, horizon, x, seed=end * len(_SEEDS) + i) for i in _SEEDS]
        paths.append(
            np.dstack([table.to_numpy().reshape(horizon, y.shape[1], -1) for table in ahead])
        )
    return paths


def growing_alone(model, y, x, first, horizon):
    """The same, from independent fits."""
    each = [growing(_only(model, name), y[[name]], x, first, horizon) for name in y]
    rng = np.random.default_rng(0)  # The fits share their seeds, so their paths are shuffled.
    return [
        np.hstack([rng.permuted(paths, axis=2) for paths in both])
        for both in zip(*each, strict=True)
    ]


def _only(model, name):
    options = {field.name: getattr(model, field.name) for field in fields(model)}
    by_series = {key: value for key, value in options.items() if isinstance(value, dict)}
    kept = {
        key: {k: v for k, v in value.items() if k == str(name)} for key, value in by_series.items()
    }
    has_cycle = kept.get("cycle", model.cycle)
    return replace(model, **kept, damping=model.damping if has_cycle else None)
