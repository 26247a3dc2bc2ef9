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

from ....models._components._names import is_component
from ....models._prepare import NUMPYRO
from ....models.base import Data, Layout, Model, Variable
from ....series._checks import FEWEST_VALUES
from ....series._errors import InputError
from ....series._spans import within
from ..._results._result import row_labels
from ..._runners._chains import Span, run_sweeps
from ..._runners._fitting import ESTIMATING, Fitting, Settings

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
        given, truth = self.simulate(key)
        problem = self.model.sweep(data := self.data(given))
        sweep, unit = problem.sweep, problem.variables["trend"].factor

        def errors(record: Mapping[str, Array]) -> Any:
            names = truth.keys() - {"signal"}
            values = {name: problem.in_data_units(name, record[name]) for name in names}
            return self.errors(values, truth, unit)

        def chain(key: Array) -> Any:
            start_key, chain_key = jax.random.split(key)
            names = problem.variables
            shapes = {k: jax.ShapeDtypeStruct(problem.shape(k, True), float) for k in names}
            kept = jax.eval_shape(errors, shapes)
            empty = jax.tree.map(lambda one: jnp.zeros((self.draws, *one.shape), one.dtype), kept)
            sweeps = self.warmup + self.draws * self.thin
            span = Span(sweeps, self.warmup, 0, self.thin, -self.warmup)
            start = sweep.init(start_key, problem.data)
            key_of = partial(jax.random.fold_in, chain_key)
            return run_sweeps(sweep, key_of, start, problem.data, span, empty, errors)[1]

        drawn = jax.vmap(chain)(jax.random.split(jax.random.fold_in(key, _FIT_STREAM), self.chains))
        return self._verdict(self.scores(drawn, truth, unit), data.y, truth, drawn)

    def data(self, given: Any) -> Data:
        return Data.undated(given)

    def errors(
        self, values: Mapping[str, Array], truth: Mapping[str, Array], unit: Any = 1.0
    ) -> Any:
        """Of draws in the data's units, whose axes of chains and draws may be in front."""
        drawn = _with_seasons_added(values)
        drawn["signal"] = drawn.get("trend", 0.0) + drawn.get("seasonal", 0.0)
        # Errors need few digits, and single precision has the fast `top_k`.
        return (jnp.stack([drawn[k] - truth[k] for k in truth], -2) / unit).astype(jnp.float32)

    def scores(self, errors: Any, truth: Mapping[str, Array], unit: Any = 1.0) -> Array:
        return jax.vmap(self._score, 2)(errors) * unit ** np.array([2, 0, 1, 0])

    def simulate(self, key: Array) -> tuple[Any, dict[str, Array]]:
        """The series on the model's scale, and each scored component in order."""
        simulated = _checked(self._simulated(key))
        y = self._transformed(simulated.pop("y"))
        main = {name: simulated[name] for name in ("trend", "seasonal") if name in simulated}
        signal = {"signal": main["trend"] + main["seasonal"]} if len(main) == 2 else {}
        return y, signal | main | simulated

    @property
    def is_traced(self) -> bool:
        """Whether a whole replicate runs under ``jit``. Otherwise each is a call of ``fit``."""
        return self.model.methods[0] == "gibbs" and self.model._is_traceable

    def describe(self) -> tuple[list[str], int]:
        """The scored rows and the series' length. Bad input raises here, uncompiled."""
        rows: list[str] = []

        def check(key: Array) -> Array:
            given, truth = self.simulate(key)
            rows.extend(self._rows(truth, self._layout(data := self.data(given))))
            return jnp.asarray(data.y)

        key = jax.random.key(0)
        is_concrete = not self.is_traced and self.model.methods[0] not in ESTIMATING
        jax.eval_shape(self.simulate, key)
        return rows, len(check(key) if is_concrete else jax.eval_shape(check, key))

    def _layout(self, data: Data) -> Layout:
        model, length = self.model, len(data.y)
        if self.is_traced:
            return model.sweep(data)
        if model.methods[0] in ESTIMATING:
            if not model._runner:  # It refuses options that do not suit this length.
                trial = Data.undated(np.random.default_rng(0).uniform(1, 2, length))
                model.estimator(trial, model.methods[0])
            names = ["trend", *["seasonal"] * bool(model._periods)]
            return Layout(length, length, dict.fromkeys(names, Variable(("time",))), {})
        fitting = Fitting.of(model, *self.arguments(data), Settings(model.methods[0], 1, 0))
        if model.methods[0] == "gibbs":
            return fitting.model.sweep(fitting.data)
        from ..._runners._function import Reading  # NumPyro is slow to import.

        model, data = fitting.model, fitting.data
        return (model.density(data) or Reading(model, data).density).layout

    def arguments(self, data: Data) -> tuple[np.ndarray, np.ndarray | None]:
        """The y and the x to pass to ``fit``."""
        y = np.exp(data.y) if self.model.log else np.asarray(data.y)
        return y, np.asarray(data.x) if data.regressors else None

    def _rows(self, truth: Mapping[str, Array], layout: Layout) -> list[str]:
        shapes = [("time",), ("period", "time")]
        offered = [k for k, each in _posterior(layout).items() if each.dims in shapes]
        self._check_offered({k: truth[k] for k in truth if k != "signal"}, offered)
        return list(truth)

    def _check_offered(self, truth: Mapping[str, Array], offered: list[str]) -> None:
        if unknown := sorted(set(truth) - set(offered)):
            raise InputError(
                f"design returns {unknown}, which {self.model!r} does not estimate. "
                f"Return y and any of {offered}."
            )

    def _simulated(self, key: Array) -> dict[str, Array]:
        with NUMPYRO:  # A design may draw from a NumPyro function.
            simulated = self.design(key)
        if not isinstance(simulated, Mapping) or "y" not in simulated or len(simulated) < 2:
            shown = list(simulated) if isinstance(simulated, Mapping) else type(simulated).__name__
            raise InputError(
                f"design returns {shown}. Return a dictionary with the series under 'y', and true "
                "components under names such as 'trend' and 'seasonal'."
            )
        return {name: jnp.asarray(values, float) for name, values in simulated.items()}

    def _transformed(self, y: Array) -> Array:
        y = y.at[within(pd.RangeIndex(len(y)), self.model.exclude, "exclude")].set(jnp.nan)
        return jnp.where(y <= 0, -jnp.inf, jnp.log(y)) if self.model.log else y

    def _verdict(self, scores: Array, y: Array, truth: Any, drawn: Any) -> tuple[Array, Array]:
        def is_finite(arrays: Any) -> Array:
            return jnp.stack([jnp.isfinite(array).all() for array in jax.tree.leaves(arrays)]).all()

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


class JointReplicate(Replicate):
    """Its truths have time last, like the draws, and its scores have a row for each other index."""

    def data(self, given: Any) -> Data:
        return Data.undated(given["y"], given["x"])

    def errors(
        self, values: Mapping[str, Array], truth: Mapping[str, Array], unit: Any = 1.0
    ) -> Any:
        drawn = _with_seasons_added(values)
        return {name: drawn[name] - truth[name] for name in truth}

    def scores(self, errors: Any, truth: Mapping[str, Array], unit: Any = 1.0) -> Array:
        def score(errors: Array, truth: Array) -> Array:
            spread = errors.std(axis=(0, 1), ddof=1).mean()
            estimate, is_zero = errors.mean() + truth[0], errors == -truth
            more: Any = [estimate, spread, 1 - is_zero.mean()]
            more = more if len(truth) == 1 else [np.nan, spread, np.nan]
            return jnp.append(self._score(errors), jnp.array(more))

        rows = []
        for name, values in truth.items():
            shape = (-1, values.shape[-1] if _is_by_time(name) else 1)
            each = errors[name].reshape(self.chains, self.draws, *shape)
            rows.append(jax.vmap(score, (2, 0))(each, values.reshape(shape)))
        return jnp.vstack(rows)

    def _rows(self, truth: Mapping[str, Array], layout: Layout) -> list[str]:
        dims_of = {name: each.dims for name, each in _posterior(layout).items()}
        self._check_offered(truth, [k for k in dims_of if _is_by_time(k) == ("time" in dims_of[k])])
        rows = []
        for name, values in truth.items():
            dims = [dim for dim in layout.variables[name].dims if dim != "period"]
            coords = [layout.coords[dim] for dim in dims if dim != "time"]
            shape = (*map(len, coords), *[layout.length] * ("time" in dims))
            if values.shape != shape:
                order = -1 if "time" in dims else 1
                raise InputError(
                    f"design returns {name!r} of shape {values.shape[::order]}. Return "
                    f"{shape[::order]}, for {', '.join(dims[::order])}."
                )
            rows += row_labels(name, *coords)
        return rows

    def simulate(self, key: Array) -> tuple[Any, dict[str, Array]]:
        """The arrays ``y`` and ``x``, and the truths."""
        simulated = self._simulated(key)
        y = simulated.pop("y")
        x = simulated.pop("x", jnp.zeros((*y.shape[:1], 0)))
        if y.ndim != 2 or x.ndim != 2 or not FEWEST_VALUES <= len(y) == len(x) or not simulated:
            raise InputError(
                f"design returns y of shape {y.shape}, x of {x.shape} and {list(simulated)}. "
                f"Return (time, series) and (time, regressor), with at least {FEWEST_VALUES} "
                "times, and a truth such as 'coefficient'."
            )
        truth = {name: array.T if _is_by_time(name) else array for name, array in simulated.items()}
        return {"y": self._transformed(y), "x": x}, truth


def _posterior(layout: Layout) -> dict[str, Variable]:
    return {name: each for name, each in layout.variables.items() if each.group == "posterior"}


def _is_by_time(name: str) -> bool:
    return name == "seasonal" or is_component(name)


def _with_seasons_added(values: Mapping[str, Array]) -> dict[str, Any]:
    return {k: each.sum(axis=-2) if k == "seasonal" else each for k, each in values.items()}
