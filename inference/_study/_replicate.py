"""One replicate as a pure JAX function, from its number to its scores."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from ...models._protocol import GibbsModel, Model, Problem
from ...models._surface import LikelihoodModel
from ...series._errors import InputError
from ...series._limits import FEWEST_VALUES
from .._chains import tuning_rate

Design = Callable[[Array], Mapping[str, Array]]

SCORES = ("mse", "coverage", "width", "r_hat")
JOINT_SCORES = (*SCORES, "estimate", "sd", "inclusion")
# By the code that a replicate returns.
FAILURES = (
    "",
    "the design's y is infinite, constant, nearly all missing, or not positive under a log",
    "the design's truth is not finite",
    "the sampler became infinite or NaN",
    "the optimiser stopped short of a maximum",
)
BAD_SERIES, BAD_TRUTH, NOT_FINITE, NO_OPTIMUM = range(1, len(FAILURES))

_FIT_STREAM = 2**32 - 1  # far from the streams that a design's own splits use


@dataclass(frozen=True, eq=False)
class Replicate:
    """A design, a model and the length of its run."""

    design: Design
    model: Model
    chains: int
    draws: int
    warmup: int
    thin: int
    level: float

    def __call__(self, seed: Array, number: Array) -> tuple[Array, Array]:
        """Scores of shape (component, score), and an index of ``FAILURES``."""
        key = jax.random.fold_in(jax.random.key(seed), number)
        y, truth = self.simulate(key)
        assert isinstance(self.model, GibbsModel)
        problem = self.model._problem(y)
        unit = problem.variables["trend"].factor

        def errors(record: Mapping[str, Array]) -> Array:
            drawn = {
                name: problem.in_data_units(name, record[name]).reshape(-1, problem.length).sum(0)
                for name in truth.keys() - {"signal"}
            }
            drawn["signal"] = drawn.get("trend", 0.0) + drawn.get("seasonal", 0.0)
            # Errors need few digits, and single precision has the fast `top_k`.
            return (jnp.stack([drawn[k] - truth[k] for k in truth]) / unit).astype(jnp.float32)

        drawn = self._draws(key, problem, errors)
        scores = jax.vmap(self._score, 2)(drawn) * unit ** np.array([2, 0, 1, 0])
        return self._verdict(scores, y, truth, drawn)

    def simulate(self, key: Array) -> tuple[Array, dict[str, Array]]:
        """The series on the model's scale, and each scored component in order."""
        simulated = _checked(self._simulated(key))
        y = self._transformed(simulated.pop("y"))
        main = {name: simulated[name] for name in ("trend", "seasonal") if name in simulated}
        signal = {"signal": main["trend"] + main["seasonal"]} if len(main) == 2 else {}
        return y, signal | main | simulated

    def describe(self) -> tuple[list[str], int]:
        """The scored components and the series' length. Bad input raises here, uncompiled."""
        names: list[str] = []

        def check(key: Array) -> Array:
            y, truth = self.simulate(key)
            self._check_offered({k: truth[k] for k in truth if k != "signal"}, self._offered(y))
            names.extend(truth)
            return y

        length = len(jax.eval_shape(check, jax.random.key(0)))
        return names, length

    def _offered(self, y: Array) -> list[str]:
        if not isinstance(self.model, GibbsModel | LikelihoodModel):
            return ["trend", *["seasonal"] * bool(self.model._periods)]
        if isinstance(self.model, LikelihoodModel):
            stand_in = np.random.default_rng(0).uniform(1, 2, len(y))
            variables = (
                self.model._candidates(stand_in, None, pd.RangeIndex(len(y))).largest().variables
            )
            return [name for name in ("trend", "seasonal") if name in variables]
        variables = self.model._problem(y).variables
        return [name for name, variable in variables.items() if "time" in variable.dims]

    def _check_offered(self, truth: Mapping[str, Array], offered: list[str]) -> None:
        if unknown := sorted(set(truth) - set(offered)):
            raise InputError(
                f"design returns {unknown}, which {self.model!r} does not estimate. "
                f"Return y and any of {offered}."
            )

    def _simulated(self, key: Array) -> dict[str, Array]:
        simulated = self.design(key)
        if not isinstance(simulated, Mapping) or "y" not in simulated or len(simulated) < 2:
            shown = list(simulated) if isinstance(simulated, Mapping) else type(simulated).__name__
            raise InputError(
                f"design returns {shown}. Return a dictionary with the series under 'y', and true "
                "components under names such as 'trend' and 'seasonal'."
            )
        return {name: jnp.asarray(values, float) for name, values in simulated.items()}

    def _transformed(self, y: Array) -> Array:
        return jnp.where(y <= 0, -jnp.inf, jnp.log(y)) if self.model.log else y

    def _draws(self, key: Array, problem: Problem, keep: Callable[..., Any]) -> Any:
        """What ``keep`` makes of each record, with the axes (chain, draw) in front."""
        sweep, data = problem.sweep, problem.data

        def advance(key: Array, state: Any, i: Array) -> tuple[Any, Any]:
            state, info = sweep.step(jax.random.fold_in(key, i), state, data)
            state = sweep.tune(state, info, (i < self.warmup) * tuning_rate(i))
            return state, keep(sweep.record(state, info, data))

        def chain(key: Array) -> Any:
            def one_sweep(i: Array, current: tuple[Any, Any]) -> tuple[Any, Any]:
                state, kept = advance(chain_key, current[0], i)
                slot = jnp.maximum(i - self.warmup, 0) // self.thin
                store = partial(lax.dynamic_update_index_in_dim, index=slot, axis=0)
                return state, jax.tree.map(store, current[1], kept)

            start_key, chain_key = jax.random.split(key)
            start = sweep.init(start_key, data)
            shapes = jax.eval_shape(advance, key, start, 0)[1]
            empty = jax.tree.map(lambda own: jnp.zeros((self.draws, *own.shape), own.dtype), shapes)
            return lax.fori_loop(
                0, self.warmup + self.draws * self.thin, one_sweep, (start, empty)
            )[1]

        return jax.vmap(chain)(jax.random.split(jax.random.fold_in(key, _FIT_STREAM), self.chains))

    def _verdict(self, scores: Array, y: Array, truth: Any, drawn: Any) -> tuple[Array, Array]:
        def is_finite(arrays: Any) -> Array:
            return jnp.stack([jnp.isfinite(own).all() for own in jax.tree.leaves(arrays)]).all()

        usable = (jnp.sum(~jnp.isnan(y), axis=0) >= FEWEST_VALUES) & ~jnp.isinf(y).any()
        usable &= jnp.nanmax(y, axis=0) > jnp.nanmin(y, axis=0)
        faults = [~usable.all(), ~is_finite(truth), ~is_finite(drawn)]
        failure = jnp.select(faults, [BAD_SERIES, BAD_TRUTH, NOT_FINITE], 0)
        return jnp.where(failure > 0, jnp.nan, scores), failure

    def _score(self, errors: Array) -> Array:
        """``SCORES`` of one component, from errors of shape (chain, draw, time)."""
        pooled = errors.reshape(-1, errors.shape[-1]).T
        tail = (1 - self.level) / 2
        lower, upper = -_upper_quantile(-pooled, tail), _upper_quantile(pooled, tail)
        covered = jnp.mean((lower <= 0) & (upper >= 0), dtype=float)
        mse = jnp.mean(pooled.astype(float).mean(axis=1) ** 2)
        return jnp.stack([mse, covered, jnp.mean(upper - lower), _r_hat(errors.astype(float))])


def _upper_quantile(values: Array, tail: float) -> Array:
    """Along the last axis. Rank ``tail (n + 1)`` leaves that probability above it, for any n."""
    if values.shape[-1] == 1:
        return values[..., 0]
    place = max(tail * (values.shape[-1] + 1) - 1, 0)
    top = lax.top_k(values, int(place) + 2)[0].astype(float)
    return top[..., -2] + place % 1 * (top[..., -1] - top[..., -2])


def _r_hat(errors: Array) -> Array:
    """The 95th percentile over time of split R-hat, without rank normalisation."""
    half = errors.shape[1] // 2
    split = jnp.concatenate([errors[:, :half], errors[:, -half:]])
    within = split.var(axis=1, ddof=1).mean(axis=0)
    ratio = split.mean(axis=1).var(axis=0, ddof=1) / jnp.where(within > 0, within, jnp.inf)
    return jnp.sqrt(1 - 1 / half + _upper_quantile(ratio, 0.05))


def _checked(arrays: dict[str, Array]) -> dict[str, Array]:
    shapes = {name: values.shape for name, values in arrays.items()}
    if len(set(shapes.values())) > 1 or len(shapes["y"]) != 1 or shapes["y"][0] < FEWEST_VALUES:
        raise InputError(
            f"design returns the shapes {shapes}. Return one-dimensional arrays of one length, "
            f"at least {FEWEST_VALUES}."
        )
    if "signal" in arrays:
        raise InputError("design returns 'signal'. Return 'trend' and 'seasonal', its parts.")
    return arrays
