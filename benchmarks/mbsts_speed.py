"""Time both MBSTS sweeps on design 7 beside statsmodels, and measure how they mix.

python benchmarks/mbsts_speed.py [sweep] [mixing] [defaults]
"""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from scipy import linalg
from suite_cases import QUARTERS, simulation_smoother
from timing import run_parts, timed

import seasonax as sx
from seasonax.models.mbsts.designs import MODELS, design_7

MODEL = MODELS[design_7]
ALL_SAMPLED = sx.Mbsts({0: 4}, cycle={1: True})
GROUPS = {
    "strong coefficients": r"^coefficient\[(0,x[01457]|1,x[013467])\]",
    "error covariance": "^noise_covariance",
    "state scales": "^(level|slope|seasonal|cycle)_scale",
}


def simulated(seed, walks=False):
    with jax.enable_x64(True):
        design = jax.device_get(jax.jit(design_7)(jax.random.key(seed)))
    y, x = design["y"], design["x"]
    if not walks:
        return y, x
    wandering = np.cumsum(x - x.mean(axis=0), axis=0)
    return y + (wandering - x) @ design["coefficient"].T, wandering


def peer_smoother(y):
    """Design 7's nine states: two trends, a season of four and a cycle."""
    angle = np.pi / 10
    turn = 0.5 * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return simulation_smoother(
        y,
        transition=linalg.block_diag([[1, 1], [0, 0.6]], [[1, 1], [0, 1]], QUARTERS, turn),
        design=np.eye(9)[[0, 2]] + np.eye(9)[[4, 7]],
        selection=np.eye(9)[:, [0, 1, 2, 3, 4, 7, 8]],
        state_cov=np.diag([0.5, 0.08, 1, 0.16, 0.01, 0.01, 0.01]) ** 2,
    )


def sweep():
    """One chain on one core. A sweep's time is the extra that a thousand more take."""
    y, x = simulated(0)
    peer, rows = peer_smoother(y), {}
    for name, model in {"default": MODEL, "Algorithm 1": replace(MODEL, collapsed=False)}.items():

        def run(warmup, model=model):
            return timed(lambda: sx.fit(model, y, x, chains=1, draws=4, warmup=warmup))[0]

        run(0)
        pairs = [(run(1000) - run(0), 1e3 * timed(peer.simulate, 100)[0]) for _ in range(7)]
        ours, theirs = np.median(pairs, axis=0)
        rows[name] = {"ms": ours, "statsmodels' draw (ms)": theirs, "ratio": ours / theirs}
    return pd.DataFrame(rows).T


def least_ess(idata):
    table = sx.summary(idata)["parameters"]["ess"]
    return {name: table.filter(regex=pattern).min() for name, pattern in GROUPS.items()}


def mixing():
    """The least bulk ESS in compiled runs of four chains, long enough to measure Algorithm 1's."""
    rows = {}
    for seed in range(3):
        y, x = simulated(seed)
        for name, collapsed, thin in [("default", True, 3), ("Algorithm 1", False, 20)]:
            model = replace(MODEL, collapsed=collapsed)
            sx.fit(model, y, x, draws=4, warmup=0)
            seconds, idata = timed(lambda: sx.fit(model, y, x, thin=thin, warmup=350 * thin))  # noqa: B023
            least = least_ess(idata)
            rows[seed, name] = least | {
                "seconds": seconds,
                "worst / s": min(least.values()) / seconds,
            }
    return pd.DataFrame(rows).T


def defaults():
    """The least bulk ESS with default settings."""
    rows = {}
    for name, model in {"as in the paper": MODEL, "all sampled": ALL_SAMPLED}.items():
        for kind, walks in {"independent": False, "random walks": True}.items():
            for seed in range(3):
                y, x = simulated(seed, walks)
                seconds, idata = timed(lambda: sx.fit(model, y, x))  # noqa: B023
                thin = sx.summary(idata)["sampling"]["thin"]
                rows[name, kind, seed] = least_ess(idata) | {"seconds": seconds, "thin": thin}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    warnings.simplefilter("ignore", sx.ConvergenceWarning)  # The tables show what it would say.
    run_parts(__doc__, sweep, mixing, defaults)
