"""DECOMP's equations written out for statsmodels' exact diffuse filter, and a series to fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother


class Block(NamedTuple):
    name: str
    transition: np.ndarray
    variance: np.ndarray
    loadings: np.ndarray  # (state,) or (time, state)
    start: str = "diffuse"


def recursion(name, polynomial, scale, start="diffuse"):
    """``polynomial(B) x = shock``, from the coefficients of 1, B, B^2, ..."""
    size = len(polynomial) - 1
    transition = np.vstack([-np.asarray(polynomial[1:], float), np.eye(size)[:-1]])
    return Block(name, transition, scale**2 * np.eye(size)[0], np.eye(size)[0], start)


def columns(name, x, scale=0.0):
    return Block(name, np.eye(x.shape[1]), np.full(x.shape[1], scale**2), x)


def terms(period, harmonics, length):
    """Cosine then sine of each harmonic, with time counted from 1."""
    angles = 2 * np.pi * np.outer(np.arange(1, length + 1), harmonics) / period
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(length, -1)


class Oracle:
    def __init__(self, y, noise_scale, blocks):
        y, sizes = np.asarray(y, float), [len(block.variance) for block in blocks]
        ends, states = np.cumsum(sizes), sum(sizes)
        loadings = [np.broadcast_to(b.loadings, (len(y), len(b.variance))) for b in blocks]
        self.loadings, self.owners = np.hstack(loadings), np.repeat([b.name for b in blocks], sizes)
        model = KalmanSmoother(1, states, states, tolerance=0)
        model.bind(y[:, None].copy())
        model["design"] = self.loadings.T[None]
        model["obs_cov"] = [[noise_scale**2]]
        model["transition"] = block_diag(*(block.transition for block in blocks))
        model["selection"] = np.eye(states)
        model["state_cov"] = np.diag(np.concatenate([block.variance for block in blocks]))
        start = Initialization(states)
        for block, end, size in zip(blocks, ends, sizes, strict=True):
            known = {"constant": np.zeros(size)} if block.start == "known" else {}
            start.set((end - size, end), block.start, **known)
        model.initialize(start)
        self.results = model.smooth()
        self.log_likelihood = self.results.llf_obs.sum()

    def component(self, *names):
        """The smoothed mean and variance of the sum of these."""
        weights = self.loadings * np.isin(self.owners, names)
        variance = np.einsum("ti,ijt,tj->t", weights, self.results.smoothed_state_cov, weights)
        return np.sum(weights * self.results.smoothed_state.T, axis=1), variance


def simulated(seed=0, length=150):
    """Monthly: a smooth trend, a drifting season, an AR(2) process and noise, with gaps."""
    rng = np.random.default_rng(seed)
    ar, shocks = np.zeros(length), rng.normal(size=length)
    for t in range(2, length):
        ar[t] = 1.3 * ar[t - 1] - 0.6 * ar[t - 2] + 1.5 * shocks[t]
    coefficients = [8, -3, 2, 4] + 0.1 * rng.normal(size=(length, 4)).cumsum(axis=0)
    seasonal = np.sum(terms(12, [1, 2], length) * coefficients, axis=1)
    trend = 300 + (0.3 + 0.03 * rng.normal(size=length).cumsum()).cumsum()
    y = trend + seasonal + ar + rng.normal(size=length)
    y[[4, 49, 50, 51, 119]] = np.nan
    return pd.Series(y, pd.date_range("2001-01", periods=length, freq="MS"), name="sales")
