"""Random state-space systems, and their joint distributions by dense algebra."""

import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from seasonax.samplers import kalman


def random_system(series, length=30, seed=0, **changes):
    """Every kind of block, with loadings and variances that change, and scattered gaps."""
    rng, shape = np.random.default_rng(seed), (length, series) if series else (length,)
    transition = (
        kalman.Companion(jnp.array([2.0, -1.0])),
        kalman.Identity(2),
        kalman.Rotation(jnp.array([0.7, -0.2]), jnp.array([0.5, 0.9])),
        kalman.Companion(jnp.array([0.5, -0.3, 0.1])),
    )
    correlation = np.corrcoef(rng.normal(size=(series, 6))) if series else None
    system = kalman.System(
        transition=transition,
        shock_variance=rng.random((length, 11)) * (rng.random(11) < 0.7),
        loadings=rng.normal(size=(*shape, 11)),
        noise_variance=0.2 + rng.random(shape),
        initial_factor=rng.normal(size=(11, 5)),
        diffuse=np.eye(11, 4) @ rng.normal(size=(4, 4)),
        regressors=rng.normal(size=(*shape, 2)),
        noise_correlation=correlation,
    )
    y = np.where(rng.random(shape) < 0.2, np.nan, 3 * rng.normal(size=shape))
    y[[0, length // 2, -1]] = np.nan
    return system._replace(**changes), y


def matrix(block):
    if isinstance(block, kalman.Identity):
        return np.eye(block.size)
    if isinstance(block, kalman.Companion):
        return np.vstack([block.coefficients, np.eye(block.size)[:-1]])
    cosine, sine = np.diag(block.cosine), np.diag(block.sine)
    return np.block([[cosine, sine], [-sine, cosine]])


class Dense:
    """All states, beta and y as ``design @ (delta, beta) + N(0, covariance)``, in that order."""

    def __init__(self, system, y):
        length, (states, unknowns) = len(y), system.diffuse.shape
        self.y, self.prior_scale = np.ravel(y), system.prior_scale
        x = np.zeros((y.size, 0)) if system.regressors is None else system.regressors
        x = np.reshape(x, (y.size, np.shape(x)[-1]))
        transition = block_diag(*map(matrix, system.transition))
        powers = [np.linalg.matrix_power(transition, t) for t in range(length)]
        response = np.block(
            [[powers[t - s] * (s <= t) for s in range(length)] for t in range(length)]
        )
        shocks = np.broadcast_to(system.shock_variance, (length, states))[:-1].ravel()
        first = system.initial_factor @ system.initial_factor.T
        loadings = np.broadcast_to(system.loadings, (*y.shape, states)).reshape(length, -1, states)
        loadings = block_diag(*loadings)
        scale = np.sqrt(np.broadcast_to(system.noise_variance, y.shape)).ravel()
        correlation = system.noise_correlation
        correlation = np.eye(y.size // length) if correlation is None else correlation
        noise = scale[:, None] * np.kron(np.eye(length), correlation) * scale

        size, count = length * states, x.shape[1]
        mix = np.block([[np.eye(size + count)], [loadings, x]])
        covariance = response @ block_diag(first, np.diag(shocks)) @ response.T
        self.design = mix @ block_diag(response[:, :states] @ system.diffuse, np.eye(count))
        self.covariance = mix @ block_diag(covariance, np.zeros((count, count))) @ mix.T
        self.covariance[-y.size :, -y.size :] += noise
        self.states = np.arange(size).reshape(length, states)
        self.beta = size + np.arange(count)
        self.series = size + count + np.arange(y.size)
        self.unknowns = unknowns + count

    def given(self, values=None):
        """The mean and covariance of everything, and the log-likelihood, given the first values."""
        seen = np.flatnonzero(~np.isnan(self.y[:values]))
        rows, y = self.series[seen], self.y[seen]
        block, design = self.covariance[np.ix_(rows, rows)], self.design[rows]
        gain = np.linalg.solve(block, self.covariance[rows]).T
        precision = design.T @ np.linalg.solve(block, design)
        constant = len(y) * np.log(2 * np.pi)
        if self.prior_scale is not None:
            precision += np.eye(self.unknowns) / self.prior_scale**2
            constant += 2 * self.unknowns * np.log(self.prior_scale)
        score, rest = design.T @ np.linalg.solve(block, y), self.design - gain @ design
        best = np.linalg.solve(precision, score)
        covariance = self.covariance - gain @ self.covariance[rows]
        covariance += rest @ np.linalg.solve(precision, rest.T)
        determinants = np.linalg.slogdet(block)[1] + np.linalg.slogdet(precision)[1]
        squares = y @ np.linalg.solve(block, y) - score @ best
        return gain @ y + rest @ best, covariance, -(constant + determinants + squares) / 2
