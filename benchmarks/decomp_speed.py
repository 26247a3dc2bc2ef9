"""Time DECOMP beside statsmodels in one run, and compare their optima.

    SEASONAX_DATA=folder python benchmarks/decomp_speed.py [memory] [hourly] [optima]

The folder holds the files that docs/development.md lists. Peak memory needs a Unix system.
"""

import os
import warnings

import jax
import numpy as np
import pandas as pd
from numpyro.infer.util import log_density
from real_series import hourly_demand, load, two_hourly_temperature
from statsmodels.tsa.statespace.structural import UnobservedComponents
from timing import in_fresh_process, run_parts, timed

import seasonax as sx

MONTHLY = ["blsallfood", "whard", "co2_ryori", "airpassengers", "usaccdeaths", "rsxfs"]


def peer_fit(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(disp=False)


def hourly():
    """Tokyo's demand with 11 and 6 harmonics and AR 2."""
    return pd.DataFrame({kind: _hourly(kind) for kind in ("constant", "random_walk")})


def _hourly(coefficients):
    y, walks = np.log(hourly_demand()), coefficients == "random_walk"
    # Its exact diffuse phase never ends on this model, so it keeps its default start, a wide prior.
    peer = UnobservedComponents(
        y.to_numpy(),
        "smooth trend",
        freq_seasonal=[{"period": 24, "harmonics": 11}, {"period": 168, "harmonics": 6}],
        stochastic_freq_seasonal=[walks, walks],
        autoregressive=2,
    )
    model = sx.Decomp((24, 168), ar_order=2, terms={24: 22, 168: 12}, coefficients=coefficients)
    seasons = {"seasonal_scale[24]": 1e-4, "seasonal_scale[168]": 1e-4} if walks else {}
    scales = {"noise_scale": 2e-3, "trend_scale": 2e-4, **seasons, "ar_scale": 0.015}
    variances = [*np.square(list(scales.values())), 1.44, -0.6]

    @jax.jit
    def likelihood(sites):
        site = log_density(model, (y,), {}, sites)[1]["y"]
        return site["fn"].log_prob(site["value"])

    with jax.enable_x64(True):
        sites = scales | {"ar_correlations": np.array([0.9, -0.6])}
        value = float(likelihood(sites))
        pairs = [
            (
                timed(lambda: float(likelihood(sites)), 5)[0],
                timed(lambda: peer.loglike(variances))[0],
            )
            for _ in range(15)
        ]
    ours, theirs = np.median(pairs, axis=0)
    first = timed(lambda: sx.fit(model, y, progress=False))[0]
    fit, idata = timed(lambda: sx.fit(model, y, progress=False), 3)
    their_fit, their_result = timed(lambda: peer_fit(peer))
    return {
        "statsmodels' likelihood (ms)": 1e3 * theirs,
        "its time / ours": theirs / ours,
        "difference in value": value - _nearly_diffuse(peer, variances),
        "compiled fit / its likelihood": fit / theirs,
        "compiled fit / its fit": fit / their_fit,
        "first fit / its fit": first / their_fit,
        "our optimum - its": sx.summary(idata)["log_likelihood"]
        - _nearly_diffuse(peer, their_result.params),
    }


def _nearly_diffuse(peer, parameters, variance=1e4):
    """The limit of this, as the first states' variance grows, is the diffuse log-likelihood."""
    peer.initialize_default(variance)
    return (
        peer.filter(parameters).filter_results.llf_obs.sum()
        + (peer.k_states - 2) * np.log(variance) / 2
    )


def optima():
    """Our log-likelihood less that of statsmodels' default fit, by AR order."""
    rows = {}
    for name in MONTHLY:
        y = load(name) if name in ("blsallfood", "co2_ryori") else np.log(load(name))
        ours = sx.summary(sx.fit(sx.Decomp(12), y, progress=False))["aic_table"]["log_likelihood"]
        options = {"level": "smooth trend", "seasonal": 12, "use_exact_diffuse": True}
        rows[name] = {
            order: value
            - peer_fit(
                UnobservedComponents(y.to_numpy(), autoregressive=order, **options)
            ).llf_obs.sum()
            for order, value in ours.items()
        }
    return pd.DataFrame(rows).T


def memory():
    """18,900 temperatures with a classical day, 14 annual terms and AR 15, in a new process."""
    model = "sx.Decomp((12, 4383), trend_order=1, ar_order=15, terms={4383: 14})"
    return pd.Series(in_fresh_process(model, f"{two_hourly_temperature.__name__}()"))


if __name__ == "__main__":
    os.environ["SEASONAX_CACHE_DIR"] = "off"
    run_parts(__doc__, memory, hourly, optima)
