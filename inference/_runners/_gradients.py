"""The runner of NUTS and of mean-field VI, on a model's own density or on its NumPyro function.

VI's warm-up climbs the evidence lower bound, and later steps draw from the fitted Gaussian. Each
chain is its own optimisation, so R-hat shows whether they found the same answer.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
import pandas as pd
import xarray as xr
from jax import Array

from ...models._given._option import check_rows
from ...models.base import Density, GibbsStart, Problem, Variable
from ...samplers._compiler import compile_program
from ...samplers._random import light_key, standard_normal
from ...series._errors import InputError
from .._results._diagnostics import doubtful, doubtful_parameters
from .._results._labels import assemble
from .._results._result import ESTIMATING, Groups
from ._chains import alone
from ._estimate import estimate, with_estimate
from ._fitting import Fitting, Request
from ._function import Reading
from ._nuts import STATISTICS, Nuts
from ._schedule import Run, begin, sample
from ._target import Target

WARMUP = 10_000

_FIRST_SCALE = 1e-3
# Means move in units of their own standard deviations, which differ by orders of magnitude.
_MEAN_RATE, _LOG_SCALE_RATE = 0.5, 0.03
_APPROXIMATE = (
    "Approximate: these are variational draws, whose trend is too stiff and whose bands may be "
    "too narrow or too wide. Report results from method='gibbs'."
)


class _Gaussian(NamedTuple):
    mean: Array
    log_scale: Array


class _State(NamedTuple):
    gaussian: _Gaussian
    optimizer: Any
    position: Array


class _Info(NamedTuple):
    bound: Array
    gradient: _Gaussian


class MeanField:
    def __init__(self, density: Target, warmup: int):
        self._density = density
        self._optimizer = optax.adam(optax.cosine_decay_schedule(1.0, max(warmup, 1)), b2=0.99)

    def init(self, key: Array, data: Any) -> _State:
        mean = self._density.start(key)
        gaussian = _Gaussian(mean, jnp.full_like(mean, jnp.log(_FIRST_SCALE)))
        return _State(gaussian, self._optimizer.init(gaussian), mean)

    def step(self, key: Array, state: _State, data: Any) -> tuple[_State, _Info]:
        mean, log_scale = state.gaussian
        offset = jnp.exp(log_scale) * standard_normal(light_key(key), mean.shape)
        # An antithetic pair cancels most of the noise in both gradients.
        positions = jnp.stack([mean + offset, mean - offset])
        values, slopes = jax.vmap(jax.value_and_grad(self._density))(positions)
        entropy = jnp.sum(log_scale + jnp.log(2 * jnp.pi * jnp.e) / 2)
        gradient = _Gaussian(-slopes.mean(axis=0), (slopes[1] - slopes[0]) / 2 * offset - 1)
        return state._replace(position=positions[0]), _Info(values.mean() + entropy, gradient)

    def tune(self, state: _State, info: _Info, rate: Array) -> _State:
        (mean, log_scale), scale = state.gaussian, jnp.exp(state.gaussian.log_scale)
        gradient = info.gradient._replace(mean=scale * info.gradient.mean)
        moves: Any
        moves, optimizer = self._optimizer.update(gradient, state.optimizer)
        mean = mean + _MEAN_RATE * scale * moves.mean
        moved = _Gaussian(mean, log_scale + _LOG_SCALE_RATE * moves.log_scale)
        usable = (rate > 0) & jnp.isfinite(jnp.concatenate(gradient) ** 2).all()
        tuned = _State(moved, optimizer, state.position)
        chosen: _State = jax.tree.map(lambda new, old: jnp.where(usable, new, old), tuned, state)
        return chosen

    def record(self, state: _State, info: _Info, data: Any) -> dict[str, Array]:
        return self._density.record(jax.random.key(0), state.position) | {"elbo": info.bound}


def run_gradients(fitting: Fitting) -> Groups:
    model, data = fitting.model, fitting.data
    if model.methods[0] in ESTIMATING:
        fitting, found = estimate(fitting)
        assert found.density is not None
        if model.priors and (rows := found.model._prior_rows(fitting.data)) is not None:
            check_rows(model.priors, rows, f"the structure that was chosen, {found.model!r},")
        return with_estimate(fitting, found, *_sample(fitting, found.density()))
    if (density := model.density(data)) is not None:
        begin(fitting, density.layout)
        return assemble(model, data, *_sample(fitting, density))
    reading = Reading(model, data)
    fitting = replace(fitting, data=reading.data)
    begin(fitting, reading.density.layout)
    return reading.result(fitting, *_sample(fitting, reading.density))


def _sample(fitting: Fitting, density: Density) -> tuple[Groups, dict[str, Any], list[str]]:
    """A default run goes on until it has converged, unless Gibbs would be the better remedy."""
    (method, _, _, request), model, target = fitting.settings, fitting.model, Target(density)
    if not target.size:
        raise InputError(
            "priors holds every parameter, so none is left to sample. Pass them as fixed."
        )
    if density.start == "prior":
        _check_finite(target)
    usual = WARMUP if method == "vi" else density.warmup
    warmup = usual if request.warmup is None else request.warmup
    kernel = MeanField(target, warmup) if method == "vi" else Nuts(target, density, warmup)
    layout, statistics = density.layout, ["elbo"] if method == "vi" else STATISTICS
    variables = {k: each for k, each in layout.variables.items() if each.group != "sample_stats"}
    variables |= dict.fromkeys(statistics, Variable(group="sample_stats"))
    shape = layout.length, layout.size, variables, layout.coords
    problem = Problem(*shape, kernel, (), density.work)
    has_gibbs = isinstance(density.start, GibbsStart)

    def has_converged(posterior: xr.Dataset, diagnostics: pd.DataFrame) -> bool:
        return doubtful(diagnostics).empty and not doubtful_parameters(
            posterior, model._unjudged(fitting.data)
        )

    def remedy(outcome: Run) -> str:
        if has_gibbs and "gibbs" in model.methods:
            return f"Use method='gibbs', or run longer with warmup={4 * max(outcome.warmup, 250)}."
        longer = f"warmup={2 * max(outcome.warmup, 250)} and thin={4 * outcome.thin}"
        simplify = model._simplify * (model.methods[0] != "gibbs")
        return f"Run longer, with {longer}. That will not mend several modes. {simplify}".strip()

    goal = has_converged if request == Request() and not has_gibbs else None
    lengths = replace(request, warmup=warmup, thin=request.thin or 1)
    groups, details, notes = alone(sample(fitting, problem, lengths, goal, remedy))
    return groups, details, [_APPROXIMATE] * (method == "vi") + notes


def _check_finite(target: Target) -> None:
    position = target.start(jax.random.key(0))
    value, gradient = compile_program(jax.value_and_grad(target), position)(position)
    if not jnp.isfinite(jnp.append(gradient, value)).all():
        raise InputError(
            "The function's log density or its gradient is not finite near its prior's median. "
            "Look for NaN from y's gaps, as in y.mean(), or for an exp that overflows."
        )
