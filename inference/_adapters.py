"""A model's Gibbs sweep, for the runners of NumPyro and BlackJAX."""

import hashlib
import pickle
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array
from numpyro.infer.mcmc import MCMCKernel

from ..models._prepare import check_y, prepare
from ..models.base import Model, Problem
from ..series._checks import whole
from ..series._errors import DataWarning, InputError, warn
from ..series._regressors import check_regressors
from ._runners._chains import transition
from ._verbs._arguments import check_model


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Source:
    """Stands for a kernel's data. It is static, so NumPyro traces again when they change."""

    digest: bytes = b""


class GibbsState(NamedTuple):
    position: dict[str, Array]  # the variables of a fit's posterior, in the data's units
    inner: Any
    sweeps: Array
    rng_key: Array | None = None  # NumPyro keeps its key in the state
    source: _Source = _Source()


def gibbs_algorithm(model: Model, y: Any, x: Any = None, *, warmup: int = 200) -> SamplingAlgorithm:
    """The sweep as a BlackJAX sampling algorithm. Use it inside ``jax.enable_x64(True)``.

    ``init(position, rng_key)`` ignores ``position`` and draws a dispersed start.
    ``step(rng_key, state)`` returns the next state and a dictionary of statistics. A state's
    ``position`` holds the variables of a fit's posterior, in the data's units.

    Args:
        model: as in ``fit``, and so are ``y`` and ``x``.
        warmup: the first sweeps, which tune the step sizes. Discard at least these.
    """
    problem, warmup = _bind(model, y, x), whole("warmup", warmup, 0)

    def init(position: Any, rng_key: Array | None = None) -> GibbsState:
        if rng_key is None:
            raise InputError("rng_key is missing. Call init(None, key), which draws a start.")
        shapes = {name: problem.shape(name) for name in _names(problem, "posterior")}
        unset = {name: jnp.full(shape, jnp.nan, float) for name, shape in shapes.items()}
        return GibbsState(unset, problem.sweep.init(rng_key, problem.data), jnp.zeros((), int))

    def step(rng_key: Array, state: GibbsState) -> tuple[GibbsState, dict[str, Array]]:
        sweep, data = problem.sweep, problem.data
        inner, info = transition(sweep, rng_key, state.inner, data, state.sweeps, warmup)
        record = sweep.record(inner, info, data)
        position, statistics = (
            {name: problem.in_data_units(name, record[name]) for name in _names(problem, group)}
            for group in ("posterior", "sample_stats")
        )
        return state._replace(position=position, inner=inner, sweeps=state.sweeps + 1), statistics

    return SamplingAlgorithm(init, step)


class GibbsKernel(MCMCKernel):
    """The sweep as a NumPyro kernel: ``MCMC(GibbsKernel(model), ...).run(key, y, x)``.

    Use it inside ``jax.enable_x64(True)``. Samples are the variables of a fit's posterior, in the
    data's units.
    """

    sample_field = "position"
    default_fields = ("position",)
    model = None  # ArviZ's converter would otherwise look for these variables among the sites.

    def __init__(self, model: Model):
        self._specification = _with_sweep(model, "GibbsKernel")

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Any,
        model_args: tuple[Any, ...],
        model_kwargs: dict[str, Any],
    ) -> GibbsState:
        arguments = self._specification, *model_args
        algorithm = gibbs_algorithm(*arguments, **model_kwargs, warmup=num_warmup)
        self._arrays = jax.tree.leaves((model_args, model_kwargs))
        source = _Source(hashlib.blake2b(pickle.dumps(jax.device_get(self._arrays))).digest())

        def start(key: Array) -> GibbsState:
            start_key, chain_key = jax.random.split(key)
            state: GibbsState = algorithm.init(None, start_key)
            return state._replace(rng_key=chain_key, source=source)

        def advance(state: GibbsState) -> GibbsState:
            assert state.rng_key is not None
            step_key, chain_key = jax.random.split(state.rng_key)
            moved: GibbsState = algorithm.step(step_key, state._replace(rng_key=chain_key))[0]
            return moved

        # With chain_method="vectorized", NumPyro passes a key for each chain.
        is_batch = jax.random.key_data(rng_key).ndim > 1
        self._advance = jax.vmap(advance) if is_batch else advance
        started: GibbsState = jax.jit(jax.vmap(start) if is_batch else start)(rng_key)
        return started

    def sample(self, state: GibbsState, model_args: Any, model_kwargs: Any) -> GibbsState:
        # A state from `warmup` or `last_state` may bring back a trace that holds its own data.
        for given, bound in zip(
            jax.tree.leaves((model_args, model_kwargs)), self._arrays, strict=False
        ):
            if isinstance(given, jax.core.Tracer):
                is_same = jnp.array_equal(given, jnp.asarray(bound, given.dtype), equal_nan=True)
                jax.lax.cond(is_same, lambda: None, lambda: jax.debug.callback(_refuse_other_data))
        return self._advance(state)


def _refuse_other_data() -> None:
    raise InputError(
        "GibbsKernel was given other data than its state was made for. Set post_warmup_state to "
        "None, or pass jit_model_args=False."
    )


def _with_sweep(model: Any, purpose: str) -> Model:
    if "gibbs" not in (checked := check_model(model)).methods:
        raise InputError(
            f"model is {checked!r}, which has no Gibbs sweep, but {purpose} runs one. Pass a model "
            "such as Bastion, or call fit."
        )
    return checked


def _bind(model: Model, y: Any, x: Any) -> Problem:
    model = _with_sweep(model, "gibbs_algorithm")
    if jnp.result_type(float) != jnp.float64:
        raise InputError("JAX is in 32-bit mode. Run it inside `with jax.enable_x64(True):`.")
    series = check_y(model, y)
    for note in series.notes:
        warn(note, DataWarning)
    model, data = prepare(model, series, check_regressors(x, series, model._size_columns))
    return model.sweep(data)


def _names(problem: Problem, group: str) -> list[str]:
    return [name for name, variable in problem.variables.items() if variable.group == group]
