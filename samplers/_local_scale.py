"""A Metropolis update of one half-Cauchy scale whose Gaussian shock is integrated out."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ._random import open_uniform, split


class Variates(NamedTuple):
    """The randomness of a set of updates, drawn before the loop that makes them."""

    odds: Array
    from_prior: Array
    threshold: Array


def variates(key: Array, shape: tuple[int, ...]) -> Variates:
    odds_key, accept_key = split(key)
    doubled = 2 * open_uniform(odds_key, shape)
    uniform = jnp.where(doubled < 1, doubled, doubled - 1)
    return Variates(uniform / (1 - uniform), doubled < 1, open_uniform(accept_key, shape))


def update(
    variates: Variates, scale: Array, prior_scale: Array, precision: Array, score: Array
) -> Array:
    """Update ``scale ~ C+(0, prior_scale)``, the standard deviation of a shock e.

    The data's log-likelihood is ``score * e - precision * e^2 / 2``. Proposals are
    log-logistic, which has a half-Cauchy's tails, centred with equal chance on the prior's
    scale or on the size the data suggest. So a shock switches on or off in one step, where
    the conjugate update would need hundreds. A ``prior_scale`` of zero fixes the scale.
    """
    # Rounding the suggestion stops differences in the last digit from growing along a chain.
    suggested = jnp.where(
        precision * prior_scale**2 > 1e-100,
        lax.reduce_precision(jnp.sqrt(precision + score**2) / precision, 11, 1),
        prior_scale,
    )
    proposal = variates.odds * jnp.where(variates.from_prior, prior_scale, suggested)

    def weigh(scale: Array) -> tuple[Array, Array]:
        """log(target / proposal) = (fit - log(penalty)) / 2, up to a constant."""
        inflation = 1 + scale**2 * precision
        density = prior_scale / (prior_scale + scale) ** 2 + suggested / (suggested + scale) ** 2
        fit = (scale * score) ** 2 / inflation
        return fit, inflation * ((prior_scale**2 + scale**2) * density) ** 2

    (fit, penalty), (new_fit, new_penalty) = weigh(scale), weigh(proposal)
    # Squared, and without a log, which would be a call out of the compiled loop.
    accept = jnp.exp(new_fit - fit) > new_penalty / penalty * variates.threshold**2
    return jnp.where(accept & (prior_scale > 0), proposal, scale)
