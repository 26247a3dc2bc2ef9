"""One replicate as a pure JAX function, from its number to its scores."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from ...models._protocol import GibbsModel, Model, Problem
from ...models._surface import LikelihoodModel
from ...series._errors import InputError
from .._chains import tuning_rate

Design = Callable[[Array], Mapping[str, Array]]

SCORES = ("mse", "coverage", "width", "r_hat")
# By the code that a replicate returns.
FAILURES = (
    "",
    "the design's y is infinite, constant, nearly all missing, or not positive under a log",
    "the design's truth is not finite",
    "the sampler became infinite or NaN",
    "the optimiser stopped short of a maximum",
)
BAD_SERIES, BAD_TRUTH, NOT_FINITE, NO_OPTIMUM = range(1, len(FAILURES))

_FEWEST_VALUES = 8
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
        keys = jax.random.split(jax.random.fold_in(key, _FIT_STREAM), self.chains)
        errors = jax.vmap(lambda key: self._errors(key, problem, truth))(keys)
        scores = jax.vmap(self._score, 2)(errors)
        scores = scores * problem.variables["trend"].factor ** np.array([2, 0, 1, 0])

        usable = (jnp.sum(~jnp.isnan(y)) >= _FEWEST_VALUES) & ~jnp.isinf(y).any()
        usable &= jnp.nanmax(y) > jnp.nanmin(y)
        is_true = jnp.isfinite(jnp.stack(list(truth.values()))).all()
        faults = [~usable, ~is_true, ~jnp.isfinite(errors).all()]
        failure = jnp.select(faults, [BAD_SERIES, BAD_TRUTH, NOT_FINITE], 0)
        return jnp.where(failure > 0, jnp.nan, scores), failure

    def simulate(self, key: Array) -> tuple[Array, dict[str, Array]]:
        """The series on the model's scale, and each scored component in order."""
        simulated = _checked(self.design(key))
        y = simulated.pop("y")
        if self.model._takes_log:
            y = jnp.where(y <= 0, -jnp.inf, jnp.log(y))
        main = {name: simulated[name] for name in ("trend", "seasonal") if name in simulated}
        signal = {"signal": main["trend"] + main["seasonal"]} if len(main) == 2 else {}
        return y, signal | main | simulated

    def describe(self) -> tuple[list[str], int]:
        """The scored components and the series' length. Bad input raises here, uncompiled."""
        names: list[str] = []

        def check(key: Array) -> Array:
            y, truth = self.simulate(key)
            offered = self._offered(y)
            if unknown := sorted(set(truth) - {"signal", *offered}):
                raise InputError(
                    f"design returns {unknown}, which {self.model!r} does not estimate. "
                    f"Return y and any of {offered}."
                )
            names.extend(truth)
            return y

        length = len(jax.eval_shape(check, jax.random.key(0)))
        return names, length

    def _offered(self, y: Array) -> list[str]:
        if isinstance(self.model, LikelihoodModel):
            stand_in = np.random.default_rng(0).uniform(1, 2, len(y))
            variables = (
                self.model._candidates(stand_in, None, pd.RangeIndex(len(y))).largest().variables
            )
            return [name for name in ("trend", "seasonal") if name in variables]
        assert isinstance(self.model, GibbsModel)
        variables = self.model._problem(y).variables
        return [name for name, variable in variables.items() if "time" in variable.dims]

    def _errors(self, key: Array, problem: Problem, truth: dict[str, Array]) -> Array:
        """One chain's draws less the truth, in standardised units: (draw, component, time)."""
        sweep, data = problem.sweep, problem.data
        start_key, chain_key = jax.random.split(key)

        def one_sweep(i: Array, current: tuple[Any, Array]) -> tuple[Any, Array]:
            state, info = sweep.step(jax.random.fold_in(chain_key, i), current[0], data)
            state = sweep.tune(state, info, (i < self.warmup) * tuning_rate(i))
            record = sweep.record(state, info, data)
            drawn = {
                name: problem.in_data_units(name, record[name]).reshape(-1, problem.length).sum(0)
                for name in truth.keys() - {"signal"}
            }
            drawn["signal"] = drawn.get("trend", 0.0) + drawn.get("seasonal", 0.0)
            errors = jnp.stack([drawn[name] - truth[name] for name in truth])
            # Errors need few digits, and single precision has the fast `top_k`.
            errors = (errors / problem.variables["trend"].factor).astype(jnp.float32)
            slot = jnp.maximum(i - self.warmup, 0) // self.thin
            return state, lax.dynamic_update_index_in_dim(current[1], errors, slot, 0)

        empty = jnp.zeros((self.draws, len(truth), problem.length), jnp.float32)
        start = sweep.init(start_key, data), empty
        errors: Array = lax.fori_loop(0, self.warmup + self.draws * self.thin, one_sweep, start)[1]
        return errors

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


def _checked(simulated: Any) -> dict[str, Array]:
    if not isinstance(simulated, Mapping) or "y" not in simulated or len(simulated) < 2:
        shown = list(simulated) if isinstance(simulated, Mapping) else type(simulated).__name__
        raise InputError(
            f"design returns {shown}. Return a dictionary with the series under 'y', and true "
            "components under names such as 'trend' and 'seasonal'."
        )
    arrays = {name: jnp.asarray(values, float) for name, values in simulated.items()}
    shapes = {name: values.shape for name, values in arrays.items()}
    if len(set(shapes.values())) > 1 or len(shapes["y"]) != 1 or shapes["y"][0] < _FEWEST_VALUES:
        raise InputError(
            f"design returns the shapes {shapes}. Return one-dimensional arrays of one length, "
            f"at least {_FEWEST_VALUES}."
        )
    if "signal" in arrays:
        raise InputError("design returns 'signal'. Return 'trend' and 'seasonal', its parts.")
    return arrays
