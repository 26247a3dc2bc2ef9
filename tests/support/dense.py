"""Slow, plain Gaussian algebra in 120 digits, which no range of variances here can trouble."""

import jax
import mpmath
import numpy as np


def condition(loadings, variance, design, noise_covariance, y):
    """For x = loadings e, e ~ N(0, diag(variance)) and y = design e + noise.

    Returns the mean and covariance of x given y, and log p(y).
    """
    with mpmath.workdps(120):
        loadings, design, y = (mpmath.matrix(np.asarray(a).tolist()) for a in (loadings, design, y))
        prior = mpmath.diag(np.asarray(variance).tolist())
        marginal = design * prior * design.T + mpmath.matrix(noise_covariance.tolist())
        cross, inverse = loadings * prior * design.T, marginal**-1
        mean = cross * inverse * y
        covariance = loadings * prior * loadings.T - cross * inverse * cross.T
        fit = (y.T * inverse * y)[0]
        log_density = -(mpmath.log(mpmath.det(2 * mpmath.pi * marginal)) + fit) / 2
        mean, covariance = (np.array(a.tolist(), float) for a in (mean, covariance))
    return mean[:, 0], covariance, float(log_density)


def moments(from_normals, shape):
    """The exact mean and covariance of a draw that is linear in its standard normals."""
    zeros = np.zeros(shape)
    root, mean = jax.jit(jax.jacfwd(lambda z: (from_normals(z),) * 2, has_aux=True))(zeros)
    root = np.asarray(root).reshape(-1, zeros.size)
    return np.asarray(mean), root @ root.T


def assert_same_gaussian(actual, expected, tolerance):
    """Errors are relative to each variable's own standard deviation, however small that is."""
    scale = np.sqrt(np.maximum(np.diag(expected[1]), 1e-100))
    rounding = 1e-13 * np.abs(expected[0])
    assert np.all(np.abs(actual[0] - expected[0]) <= tolerance * scale + rounding), "means differ"
    error = np.abs(actual[1] - expected[1]) / np.outer(scale, scale)
    assert np.max(error) <= tolerance, "covariances differ"
