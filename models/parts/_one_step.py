"""Any sum's one-step predictions, given a draw's scales, effects and regression."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import counts, kalman
from ...samplers.kalman._one_step import OneStep, one_step
from . import _noise
from ._assembly import Assembly, Data, Latent, led, system_of
from ._term import States


def predictions(assembly: Assembly, latent: Latent, data: Data) -> tuple[Array, OneStep]:
    """With one time before the first. For counts they are of the log or the logit of the mean."""
    setting, values, regressors = assembly.setting(data), latent.values, None
    is_known = np.zeros(data.design.shape[1], bool)
    if assembly.regression is not None:
        is_known[assembly.columns[assembly.regression]] = True
    known = sum(assembly.effects(values, setting).values())
    known += data.design @ (latent.coefficients * is_known)
    if not is_known.all():
        regressors = (data.design * assembly.prior_scale(values, setting))[:, ~is_known]
        regressors = jnp.pad(regressors, ((1, 0), (0, 0)))
    noise = 0 * known + (0.0 if assembly.counts else assembly.noise_variance(values, setting))
    blocks = [states for _, states in assembly.blocks(values, setting).values()]
    system = system_of(blocks or [_no_states(len(known))], noise)._replace(regressors=regressors)
    if not assembly.counts:
        return led(data.y - known), one_step(system, led(data.y - known))

    y, failures, offset = _noise.likelihood(assembly.counts, values, data)
    arrays = jnp.nan_to_num(y), failures, offset + known

    def log_density(time: Array, signal: Array) -> Array:
        at_time = (None if each is None else each[time - 1] for each in arrays)
        return counts.Likelihood(*at_time).log_density(signal)  # type: ignore[arg-type]

    found = one_step(system, led(y), log_density)
    return led(y), found._replace(mean=found.mean + led(known + setting.center)[:, None])


def _no_states(length: int) -> States:
    zeros = jnp.zeros((length, 1))
    return States(kalman.Identity(1), zeros, zeros, jnp.zeros((1, 1)))
