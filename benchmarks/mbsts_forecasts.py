"""Rebuild the MBSTS paper's Figure 6: one-step errors on design 7, by error correlation.

    python benchmarks/mbsts_forecasts.py [--steps 100] [--correlations 0 0.8]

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

from seasonax.models.mbsts.designs import MODELS, design_7

FIRST = 400


def moments(paths):
    return [(own[0].mean(axis=1), np.cov(own[0])) for own in paths]


def sarimax(y, exog):
    """The first series needs one difference, and the second, whose slope walks, two."""
    means, variances = [], []
    for own, order, trend in zip(y.T, [(1, 1, 2), (0, 2, 2)], "cn", strict=True):
        model = SARIMAX(own[:FIRST], exog[:FIRST], order=order, trend=trend)
        fitted = model.fit(disp=False, maxiter=300).append(own[FIRST:], exog[FIRST:])
        means.append(fitted.get_prediction(FIRST).predicted_mean)
        variances.append(fitted.get_prediction(FIRST).var_pred_mean)
    return list(zip(np.transpose(means), map(np.diag, np.transpose(variances)), strict=True))


def varmax(y, exog):
    """VMA(2) on those differences, less their regression, which VARMAX would treat as an input."""
    left, past = np.zeros((len(y) - 2, 2)), FIRST - 2
    for series, order in enumerate([1, 2]):
        changes, inputs = (np.diff(own, order, axis=0)[2 - order :] for own in (y[:, series], exog))
        errors = SARIMAX(changes[:past], inputs[:past], order=(0, 0, 2)).fit(
            disp=False, maxiter=300
        )
        left[:, series] = changes - inputs @ errors.params[: exog.shape[1]]
    fitted = VARMAX(left[:past], order=(0, 2)).fit(disp=False, maxiter=300)
    ahead = fitted.append(left[past:]).get_prediction(past)
    return list(
        zip(y[FIRST:] - left[past:] + ahead.predicted_mean, ahead.var_pred_mean, strict=True)
    )


def compare(correlation, steps, seed):
    with jax.enable_x64(True):
        design = partial(design_7, length=FIRST + steps, correlation=correlation)
        design = jax.device_get(jax.jit(design)(jax.random.key(seed)))
    y, x = pd.DataFrame(design["y"]), pd.DataFrame(design["x"])
    x.index += 1  # so that rows are matched by label, and never by position
    y.index += 1
    exog = np.hstack([x, np.eye(4)[np.arange(len(y)) % 4, 1:]])
    forecasts = {
        "MBSTS": moments(growing(MODELS[design_7], y, x, FIRST, 1)),
        "BSTS": moments(growing_alone(MODELS[design_7], y, x, FIRST, 1)),
    }
    with warnings.catch_warnings(action="ignore"):
        forecasts |= {"SARIMAX": sarimax(design["y"], exog), "VARMAX": varmax(design["y"], exog)}
    scores = {}
    for name, own in forecasts.items():
        pairs = list(zip(design["y"][FIRST:], own, strict=True))
        scores["absolute error", name] = [np.abs(seen - mean).sum() for seen, (mean, _) in pairs]
        scores["log score", name] = [
            stats.multivariate_normal(*both).logpdf(seen) for seen, both in pairs
        ]
    return pd.DataFrame(scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument(
        "--correlations", type=float, nargs="+", default=[0, 0.2, -0.3, 0.5, -0.6, 0.8]
    )
    options = parser.parse_args()
    tables = {
        own: compare(own, options.steps, seed) for seed, own in enumerate(options.correlations)
    }
    for score in ("absolute error", "log score"):
        table = pd.concat(tables)[score]
        gaps = table.drop(columns="MBSTS").sub(table["MBSTS"], axis=0).groupby(level=0, sort=False)
        shown = gaps.mean().map("{:+.3f}".format) + gaps.sem().map(" ({:.3f})".format)
        shown.insert(0, "MBSTS", table["MBSTS"].groupby(level=0).mean().round(3))
        print(f"\nMean {score}: MBSTS's, and the others' less that (standard error)\n{shown}")


if __name__ == "__main__":
    main()
