"""Rebuild the MBSTS paper's Figures 5 and 6: one-step errors by design, and by error correlation.

    python benchmarks/mbsts_forecasts.py [--steps 100] [--designs 1 6] [--correlations 0 0.8]

The correlations are those of design 7. Give either list empty to skip its figure.

MBSTS is updated at every step. The peers are fitted at the first, and then only filter. The log
score is that of a normal with the forecast's joint moments, and higher is better. As in the paper,
MBSTS and BSTS are given the true persistences, damping and period. The peers get the true orders of
differencing.
"""

import argparse
import warnings
from functools import partial

import jax
import numpy as np
import pandas as pd
from mbsts_growing import growing, growing_alone
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX

from seasonax.models.mbsts import designs

FIRST = 400
# The ARIMA orders of a trend plus noise. A slope that reverts also leaves a constant.
LEVEL, REVERTING, WALKING = (0, 1, 1), (1, 1, 2), (0, 2, 2)
ORDERS = dict.fromkeys((2, 3, 4, 7), (REVERTING, WALKING)) | {
    1: (WALKING, LEVEL),
    5: (REVERTING, WALKING, REVERTING),
    6: (REVERTING, WALKING, REVERTING, REVERTING),
}


def moments(paths):
    return [(draws[0].mean(axis=1), np.cov(draws[0])) for draws in paths]


def sarimax(y, exog, orders):
    means, variances = [], []
    for values, order in zip(y.T, orders, strict=True):
        trend = "c" if order == REVERTING else "n"
        model = SARIMAX(values[:FIRST], exog[:FIRST], order=order, trend=trend)
        fitted = model.fit(disp=False, maxiter=300).append(values[FIRST:], exog[FIRST:])
        means.append(fitted.get_prediction(FIRST).predicted_mean)
        variances.append(fitted.get_prediction(FIRST).var_pred_mean)
    return list(zip(np.transpose(means), map(np.diag, np.transpose(variances)), strict=True))


def varmax(y, exog, orders):
    """VMA(2) on those differences, less their regression, which VARMAX would treat as an input."""
    left, past = np.zeros((len(y) - 2, len(orders))), FIRST - 2
    for series, (_, order, _) in enumerate(orders):
        changes, inputs = (
            np.diff(values, order, axis=0)[2 - order :] for values in (y[:, series], exog)
        )
        errors = SARIMAX(changes[:past], inputs[:past], order=(0, 0, 2)).fit(
            disp=False, maxiter=300
        )
        left[:, series] = changes - inputs @ errors.params[: exog.shape[1]]
    fitted = VARMAX(left[:past], order=(0, 2)).fit(disp=False, maxiter=300)
    ahead = fitted.append(left[past:]).get_prediction(past)
    return list(
        zip(y[FIRST:] - left[past:] + ahead.predicted_mean, ahead.var_pred_mean, strict=True)
    )


def compare(number, steps, seed, **options):
    design = getattr(designs, f"design_{number}")
    model = designs.MODELS[design]
    with jax.enable_x64(True):
        design = partial(design, length=FIRST + steps, **options)
        design = jax.device_get(jax.jit(design)(jax.random.key(seed)))
    y, x = pd.DataFrame(design["y"]), pd.DataFrame(design["x"])
    x.index += 1  # so that rows are matched by label, and never by position
    y.index += 1
    exog = np.hstack([x, np.eye(4)[np.arange(len(y)) % 4, 1:]]) if model.periods else x.to_numpy()
    forecasts = {
        "MBSTS": moments(growing(model, y, x, FIRST, 1)),
        "BSTS": moments(growing_alone(model, y, x, FIRST, 1)),
    }
    with warnings.catch_warnings(action="ignore"):
        for name, peer in {"SARIMAX": sarimax, "VARMAX": varmax}.items():
            forecasts[name] = peer(design["y"], exog, ORDERS[number])
    scores = {}
    for name, forecast in forecasts.items():
        pairs = list(zip(design["y"][FIRST:], forecast, strict=True))
        scores["absolute error", name] = [np.abs(seen - mean).sum() for seen, (mean, _) in pairs]
        scores["log score", name] = [
            stats.multivariate_normal(*both).logpdf(seen) for seen, both in pairs
        ]
    return pd.DataFrame(scores)


def report(label, tables):
    for score in ("absolute error", "log score") if tables else ():
        table = pd.concat(tables, names=[label, "step"])[score]
        gaps = table.drop(columns="MBSTS").sub(table["MBSTS"], axis=0).groupby(level=0, sort=False)
        shown = gaps.mean().map("{:+.3f}".format) + gaps.sem().map(" ({:.3f})".format)
        shown.insert(0, "MBSTS", table["MBSTS"].groupby(level=0).mean().round(3))
        print(f"\nMean {score}: MBSTS's, and the others' less that (standard error)\n{shown}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--designs", type=int, nargs="*", default=range(1, 7), choices=ORDERS)
    parser.add_argument(
        "--correlations", type=float, nargs="*", default=[0, 0.2, -0.3, 0.5, -0.6, 0.8]
    )
    options = parser.parse_args()
    report("design", {design: compare(design, options.steps, design) for design in options.designs})
    correlations = enumerate(options.correlations)
    report(
        "correlation",
        {rho: compare(7, options.steps, seed, correlation=rho) for seed, rho in correlations},
    )


if __name__ == "__main__":
    main()
