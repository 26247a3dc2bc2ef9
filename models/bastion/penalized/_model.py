"""The NumPyro model function: equation 1 under the priors at the start of section 4."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from ._operators import Component, dimension, has_sum


def model(components: Sequence[Component], y: Any, observed: np.ndarray, noise_scale: Any) -> None:
    length = len(observed)
    signal, penalty = jnp.zeros(length), jnp.zeros(())
    for each in components:
        support = constraints.zero_sum(1) if each.centered else constraints.real_vector
        path = numpyro.sample(each.name, dist.ImproperUniform(support, (), (length,)))
        signal += path
        for operator in each.operators:
            penalty += operator.weight * jnp.sum(jnp.correlate(path, operator._stencil()) ** 2)
    # The normaliser's dependence on the scale matters once a caller gives the scale a prior.
    rank = sum(_prior_rank(each, length) for each in components)
    numpyro.factor("penalty", -penalty / (2 * noise_scale**2) - rank * jnp.log(noise_scale))
    likelihood = dist.Normal(signal, noise_scale).mask(observed)
    numpyro.sample("y", likelihood, obs=jnp.where(observed, y, 0.0))


def _prior_rank(component: Component, length: int) -> int:
    # Centring removes a free direction if one has a sum, and otherwise a penalised one.
    kernel = component.kernel
    loses_one = component.centered and not any(has_sum(mode, length) for mode in kernel)
    return length - dimension(kernel) - loses_one
