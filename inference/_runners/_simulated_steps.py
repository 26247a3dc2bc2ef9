"""One-step errors of a user's own model, which has no filter that it could offer."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from numpyro import handlers
from scipy import linalg

from ...models._components._distributions import StateSpace
from ...models._components._names import is_term
from ...models.base import Data
from ...samplers import kalman
from ...samplers._compiler import compile_program
from ...series._checks import FEWEST_VALUES
from ...series._errors import ConvergenceWarning, InputError, warn
from .._results._replicates import replicates, signal_of
from .._results._result import Result
from ._chains import Span, run_sweeps
from ._function import Bound
from ._prior import prior_trace
from ._sites import signal
from ._target import is_latent, traced

_MOST_VALUES = 3000  # Simulating costs the square of their number, or more.
_CHAINS, _WARMUP, _SETTLING, _SWEEPS = 4, 500, 10, 40
_MOST_MONTE_CARLO_ERROR = 0.3  # of an error whose standard deviation is one
_DRAWS, _SERIES_PER_VALUE, _SERIES_AT_ONCE = 8, 30, 2000
_FILTERED_DRAWS = 40
_ROUNDING = 1e-7


class _Noise(NamedTuple):
    """y, and the noise's mean and variance, on the components' scale: (time, series)."""

    y: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def simulated_errors(result: Result, seed: int) -> np.ndarray:
    """Standardised, shape (time, series)."""
    model, data = result.model, result.data()
    is_swept = result.method == "gibbs" and model._is_traceable
    if not is_swept:
        bound, draws = Bound(model, data), model._sites(result, data)
        if isinstance(bound.first[bound.site]["fn"], StateSpace):
            return _by_filter(bound, draws, result.count)
    if not result.adds_up or data.y.size > _MOST_VALUES:
        cause = f"y has over {_MOST_VALUES:,} values" if result.adds_up else "they do not add up"
        raise InputError(
            f"The one-step errors of {model._name} are simulated from its components, but {cause}. "
            "Use backtest with horizon=1."
        )
    noise = _noise_of(result, seed)
    if is_swept:
        return _by_forgetting(result, data, noise, seed)
    return _by_prior(result, bound, draws, noise, seed)


def _by_filter(bound: Bound, draws: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    def errors(draw: Mapping[str, Array]) -> Array:
        site = traced(bound, draw)[bound.site]
        found = kalman.filter(site["fn"].system, site["value"] - site["fn"].loc)
        return jnp.reshape(found.error / jnp.sqrt(found.error_variance), (len(bound.y), -1))

    places = np.linspace(0, count - 1, _FILTERED_DRAWS).astype(int)
    some = {name: values[places] for name, values in draws.items()}
    return np.asarray(compile_program(partial(lax.map, errors), some)(some)).mean(axis=0)


def _noise_of(result: Result, seed: int) -> _Noise:
    shape = result.count, len(result.observed), -1
    new = replicates(result, seed)[0].reshape(shape)
    # A count of zero has no log.
    shift = 0.5 * (result.transform.power is not None and (result.has_zeros or np.any(new == 0)))
    new = result.transform.forward(new + shift)
    noise = new - signal_of(result).to_numpy().reshape(shape)
    y = result.transform.forward(result.series.usable.reshape(shape[1:]) + shift)
    return _Noise(y, noise.mean(axis=0), noise.var(axis=0))


def _by_forgetting(result: Result, data: Data, noise: _Noise, seed: int) -> np.ndarray:
    """Run the chains on, while y's last value is taken away again and again."""
    model, length = result.model, len(data.y)
    problem = model.sweep(data)
    terms = [name for name in problem.variables if is_term(name) or name == "seasonal"]
    times = np.arange(length - 1, int(max(2 * FEWEST_VALUES, *2 * result.periods, 0)), -1)

    def chain(key: Array) -> Array:
        def run(state: Any, time: Array, sweeps: int, settling: int) -> tuple[Any, Array]:
            y = jnp.where(jnp.arange(length) < time, data.y.T, np.nan).T
            bound = model._bound_again(problem, Data(data.series, y, jnp.asarray(data.x)))

            def keep(record: Mapping[str, Array]) -> Array:
                parts = {k: bound.in_data_units(k, record[k])[..., time] for k in terms}
                total = sum(v.sum(-1) if k == "seasonal" else v for k, v in parts.items())
                return jnp.reshape(total, -1)

            key_of = partial(jax.random.fold_in, jax.random.fold_in(key, time))
            span = Span(settling + sweeps, _WARMUP * (not sweeps), 0, 1, -settling)
            empty = jnp.zeros((sweeps, noise.y.shape[1])) if sweeps else None
            return run_sweeps(bound.sweep, key_of, state, bound.data, span, empty, keep)

        start = problem.sweep.init(jax.random.fold_in(key, 0), problem.data)
        state = run(start, jnp.array(length), 0, _WARMUP)[0]
        return lax.scan(partial(run, sweeps=_SWEEPS, settling=_SETTLING), state, times)[1]

    keys = jax.random.split(jax.random.key(seed), _CHAINS)
    signals = np.asarray(compile_program(jax.vmap(chain), keys)(keys))  # (chain, time, sweep, ...)
    variance, errors = signals.var(axis=(0, 2)) + noise.variance[times], np.nan * noise.y
    errors[times] = ((noise.y - noise.mean)[times] - signals.mean(axis=(0, 2))) / np.sqrt(variance)
    doubt = signals.mean(axis=2).var(axis=0, ddof=1) / _CHAINS / variance
    if np.sqrt(np.nanmedian(doubt)) > _MOST_MONTE_CARLO_ERROR:
        warn(
            "The sampler mixes too slowly for its one-step errors to be simulated, so they are "
            "partly noise. Use backtest with horizon=1.",
            ConvergenceWarning,
        )
    return errors


def _by_prior(
    result: Result, bound: Bound, draws: Mapping[str, np.ndarray], noise: _Noise, seed: int
) -> np.ndarray:
    """The errors of the best linear prediction, which is exact if the model is linear and normal.

    The sites that y is linear in are its states. The others are held at a posterior draw, and y's
    mean and covariance then come from simulating the states.
    """
    latent = {name: site for name, site in bound.first.items() if is_latent(site)}
    is_linked = result.transform.power is not None and not result.model.log and not bound.paper
    is_seen = ~np.isnan(noise.y.ravel())

    def simulate(held: Mapping[str, Any], key: Array) -> Array:
        trace = prior_trace(handlers.substitute(bound.plain, dict(held)), bound.site, key)
        terms = {name: site["value"] for name, site in trace.items() if is_term(name)}
        values = signal(terms, bound.y.shape) if is_linked else trace[bound.site]["value"]
        return jnp.ravel(values)[is_seen]

    first = {name: values[0] for name, values in draws.items()}
    states = _states(simulate, first, [k for k in latent if k in draws and _is_real(latent[k])])
    held = {name: values for name, values in draws.items() if name not in states}

    def many(held: Mapping[str, Any], key: Array) -> Array:
        return jax.vmap(simulate, (None, 0))(held, jax.random.split(key, _SERIES_AT_ONCE))

    key, found = jax.random.key(seed), []
    program = compile_program(many, {name: first[name] for name in held}, key)
    y = (noise.y - is_linked * noise.mean).ravel()[is_seen]
    for place in np.linspace(0, result.count - 1, _DRAWS).astype(int):
        values, rounds = {k: v[place] for k, v in held.items()}, _SERIES_PER_VALUE * len(y)
        keys = jax.random.split(jax.random.fold_in(key, place), -(-rounds // _SERIES_AT_ONCE))
        mean, covariance = _moments(np.asarray(program(values, each)) - y for each in keys)
        covariance += is_linked * np.diag(noise.variance.ravel()[is_seen])
        try:
            root = linalg.cholesky(covariance, lower=True)
        except (ValueError, linalg.LinAlgError):
            raise InputError(
                f"Series from the prior of {result.model._name} have no covariance, so it has no "
                "one-step errors. Use backtest with horizon=1."
            ) from None
        found.append(linalg.solve_triangular(root, -mean, lower=True))
    errors = np.full(noise.y.size, np.nan)
    errors[is_seen] = np.mean(found, axis=0)
    return errors.reshape(noise.y.shape)


def _is_real(site: Mapping[str, Any]) -> bool:
    support = site["fn"].support
    return getattr(support, "base_constraint", support) is dist.constraints.real


def _states(simulate: Callable[..., Array], draw: Mapping[str, Any], real: list[str]) -> list[str]:
    """Those of the ``real`` sites that a series is linear in, with the same random numbers."""
    held, found = {name: value for name, value in draw.items() if name not in real}, []
    for name in real:
        step = np.random.default_rng(0).normal(size=np.shape(draw[name])) * np.abs(draw[name]).max()
        low, middle, high = (
            simulate(held | {name: draw[name] + side * step}, jax.random.key(0))
            for side in (-1, 0, 1)
        )
        if np.abs(low + high - 2 * middle).max() < _ROUNDING * np.abs(high - low).max():
            found.append(name)
    return found


def _moments(blocks: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of the rows of some blocks, of which one is held at a time."""
    count, total, products = 0, np.zeros(()), np.zeros(())
    for block in blocks:
        count, total, products = (
            count + len(block),
            total + block.sum(0),
            products + block.T @ block,
        )
    return total / count, products / count - np.outer(total, total) / count**2
