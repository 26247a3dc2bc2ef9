"""Trials whose report is the rank of each true value among its posterior's draws."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from numpyro import handlers

from ....models._components._names import is_term, periods_of
from ....models.base import Data, Density, Layout, Model, Problem, Simulator, Trace
from ....series._errors import InputError
from ..._runners._function import Bound, reads_past_values
from ..._runners._gradients import WARMUP as VI_WARMUP
from ..._runners._gradients import MeanField
from ..._runners._nuts import Nuts
from ..._runners._prior import prior_trace
from ..._runners._target import Target, is_latent
from ._batches import Kernel
from ._offer import Offer
from ._scoring import r_hat
from ._traced import kernel_of

_MOST_TRIES = 10_000  # to meet the prior's constraints
_MOST_ELEMENTS = 12  # of an array, beyond which only its first, middle and last are ranked
_ROUNDING = 1e-9
_NUTS_WARMUP, _GIBBS_WARMUP = 600, 300


class Drawn(NamedTuple):
    """One draw from the prior."""

    y: Any  # on the model's scale
    truth: Any  # (quantity,)
    is_found: Any  # False if the prior's constraints were never met


class Ranks(NamedTuple):
    """Each but the last has shape (quantity,)."""

    below: Any  # the draws that are less than the truth, among the ``count`` that were used
    tied: Any
    count: Any
    r_hat: Any
    is_finite: Any


@dataclass(frozen=True, eq=False)
class Sampler:
    """A model on a stand-in for y, which fixes the shape and any scale of its priors."""

    function: Callable[[], object]
    site: str  # that observes y
    warmup: int
    # From a key and a trace of the prior to y and the quantities.
    read: Callable[[Array, Trace], tuple[Array, dict[str, Array]]]
    kernel: Callable[[Array], Kernel]  # of y. It keeps the same quantities.
    names: list[str] = field(default_factory=list)

    def draw(self, seed: Array, number: Array) -> Drawn:
        """The function's factors act by rejection."""
        key = jax.random.fold_in(jax.random.key(seed), number)

        def attempt(count: Any) -> Drawn:
            keys = jax.random.split(jax.random.fold_in(key, count), 3)
            trace = prior_trace(self.function, self.site, keys[0])
            factors = [k["fn"] for k in trace.values() if isinstance(k.get("fn"), dist.Unit)]
            chance = sum(factor.log_factor.sum() for factor in factors)
            y, quantities = self.read(keys[1], trace)
            self.names[:] = quantities
            is_kept = jnp.log(jax.random.uniform(keys[2])) < chance
            return Drawn(jnp.asarray(y, float), _stacked(quantities), is_kept)

        first = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, 0))
        drawn: Drawn = lax.while_loop(
            lambda now: ~now[1].is_found & (now[0] < _MOST_TRIES),
            lambda now: (now[0] + 1, attempt(now[0])),
            (0, first),
        )[1]
        return drawn


@dataclass(frozen=True)
class Ranking:
    """A worker builds the ``sampler`` for itself, as it traces the trial."""

    sampler: Callable[[], Sampler] = field(compare=False)
    chains: int
    draws: int
    call: uuid.UUID = field(default_factory=uuid.uuid4)

    def bind(self, sample: Drawn) -> Kernel:
        return self.sampler().kernel(sample.y)

    def judge(self, sample: Drawn, kept: Array) -> tuple[Ranks, Array]:
        # R-hat is of ranks, since a scale's tails may be too heavy to have a variance.
        pooled = kept.reshape(-1, kept.shape[-1]).astype(jnp.float32)
        order = jnp.sum(pooled[:, None] > pooled, axis=1, dtype=float).reshape(kept.shape)
        each, is_finite = jax.vmap(r_hat, 2)(order[..., None]), jnp.isfinite(kept).all()
        # Among correlated draws, even a right sampler's ranks would pile up at both ends.
        stride = jnp.maximum(jnp.round(2 * _autocorrelation_time(order)) - 1, 1)
        is_used = jnp.broadcast_to(np.arange(self.draws)[::-1, None] % stride == 0, kept.shape)
        gaps = kept - sample.truth
        is_tied = jnp.abs(gaps) <= _ROUNDING * jnp.abs(sample.truth)
        below, tied = (jnp.sum(k & is_used, (0, 1)) for k in ((gaps < 0) & ~is_tied, is_tied))
        return Ranks(below, tied, is_used.sum((0, 1)), each, is_finite), jnp.where(
            is_finite, each.max(), 1.0
        )


def _autocorrelation_time(draws: Array) -> Array:
    """From (chain, draw, quantity). Correlations are added up to the first that is negative."""
    count, centred = draws.shape[1], draws - draws.mean(axis=(0, 1))
    power = jnp.abs(jnp.fft.rfft(centred, 2 * count, axis=1)) ** 2
    sums = jnp.fft.irfft(power.sum(axis=0), axis=0)[:count]
    correlations = sums[1:] / jnp.maximum(sums[0], 1)
    return 1 + 2 * jnp.sum(correlations * jnp.cumprod(correlations > 0, axis=0), axis=0)


def sampler_of(model: Model, data: Data, method: str, warmup: int | None) -> Sampler:
    simulator, site = model._simulator(data), "y"
    if simulator is not None:
        function = simulator.function
    elif model._holds_code:
        bound = Bound(model, data)
        function, site = bound.plain, bound.site
        if reads_past_values(model, data):
            raise InputError(
                f"{model._name} reads y's own past values, so a series cannot be drawn from it. "
                "Use study, with a design that simulates one."
            )
    else:
        function = model._proper(data.series.values, data.frame, data)
    if method == "gibbs":
        simulator = simulator or Simulator(function, partial(_by_name, site))
        return _swept(model, data, simulator, site, _GIBBS_WARMUP if warmup is None else warmup)
    usual = VI_WARMUP if method == "vi" else _NUTS_WARMUP
    return _by_gradients(function, site, method, usual if warmup is None else warmup)


def _by_name(site: str, key: Array, trace: Trace) -> dict[str, Array]:
    values = {k: each["value"] for k, each in trace.items() if each["type"] != "plate"}
    return values | {"y": trace[site]["value"]}


def _swept(model: Model, data: Data, simulator: Simulator, site: str, warmup: int) -> Sampler:
    problem: Problem = model.sweep(data)
    offer, key = Offer.of_layout(problem, data.y.ndim > 1), jax.random.key(0)
    shapes = jax.eval_shape(lambda: simulator.read(key, prior_trace(simulator.function, site, key)))
    names = [name for name in offer.names if name in shapes]
    names += [name for name in shapes if name not in names and offer.has(name)]
    if not names:
        raise InputError(f"No site of the function is named as any of the draws: {offer.names}.")

    has_total = "seasonal" in names
    terms = [k for k in names if is_term(k) and not (has_total and periods_of([k]))]
    terms += ["seasonal"] * has_total

    def quantities(y: Array, pick: Callable[[str], Array]) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for name in names:
            for row, values in zip(offer.rows(name), pick(name), strict=True):
                found |= _elements(row, values, "{} at {}") if len(values) > 1 else {row: values[0]}
        if terms:  # A sampler that ignored y would give every other quantity even ranks.
            series = (jnp.log(y + 0.5) if model._counts else y).reshape(len(y), -1).T
            found["distance from y"] = jnp.mean(jnp.abs(series - sum(map(pick, terms))))
        return found

    def read(key: Array, trace: Trace) -> tuple[Array, dict[str, Array]]:
        truth = simulator.read(key, trace)
        y = jnp.reshape(truth["y"], data.y.shape)

        def pick(name: str) -> Array:
            values = jnp.asarray(truth[name], float)
            if offer.is_by_time(name) and values.size == 1:
                values = jnp.full(y.shape, values)
            return jnp.asarray(offer.laid_out(name, values))

        return y, quantities(y, pick)

    def kernel(y: Array) -> Kernel:
        bound = model._bound_again(problem, Data(data.series, y, jnp.asarray(data.x), data.frame))
        return kernel_of(bound, lambda draw: _stacked(quantities(y, partial(offer.pick, draw))))

    return Sampler(simulator.function, site, warmup, read, kernel)


def _by_gradients(function: Callable[[], object], site: str, method: str, warmup: int) -> Sampler:
    def read(key: Array, trace: Trace) -> tuple[Array, dict[str, Array]]:
        found, observed = dict[str, Array](), trace[site]
        for name, each in trace.items():
            is_shown = is_latent(each) or each["type"] == "deterministic"
            if is_shown and name != site and not name.startswith("_") and np.size(each["value"]):
                values = jnp.ravel(jnp.asarray(each["value"], float))
                found |= _elements(name, values, "{}[{}]") if len(values) > 1 else {name: values[0]}
        found["log-likelihood"] = observed["fn"].log_prob(observed["value"]).sum()
        return observed["value"], found

    def record(key: Array, trace: Trace) -> dict[str, Array]:
        return {"quantities": _stacked(read(key, trace)[1])}

    density = Density(function, Layout(0, 0, {}, {}), record, 1)
    target, key = Target(density), jax.random.key(0)
    if not target.size:
        raise InputError("The model has no parameter to sample. Hold fewer of them.")
    shapes = jax.eval_shape(lambda: record(key, prior_trace(function, site, key)))

    def kernel(y: Array) -> Kernel:
        given = target.for_function(handlers.condition(function, {site: y}))
        sweep = MeanField(given, warmup) if method == "vi" else Nuts(given, density, warmup)
        return Kernel(sweep, (), shapes, lambda draw: draw["quantities"])

    return Sampler(function, site, warmup, read, kernel)


def _elements(name: str, values: Array, form: str) -> dict[str, Array]:
    size = len(values)
    places = range(size) if size <= _MOST_ELEMENTS else (0, size // 2, size - 1)
    return {form.format(name, place): values[place] for place in places}


def _stacked(quantities: Mapping[str, Array]) -> Array:
    return jnp.stack(list(quantities.values()))
