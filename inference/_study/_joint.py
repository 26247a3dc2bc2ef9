"""A replicate of several series with predictors, which scores parameters as well as components."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...models._protocol import JointModel, Problem, Table
from ...series._errors import InputError
from ...series._limits import FEWEST_VALUES
from .._labels import row_labels
from ._replicate import Replicate


class JointReplicate(Replicate):
    """Its truths have time last, like the draws, and its scores have a row for each other index."""

    def __call__(self, seed: Array, number: Array) -> tuple[Array, Array]:
        key = jax.random.fold_in(jax.random.key(seed), number)
        given, truth = self.simulate(key)
        problem = self._bind(given)

        def errors(record: Mapping[str, Array]) -> dict[str, Array]:
            drawn = {name: problem.in_data_units(name, record[name]) for name in truth}
            if "seasonal" in drawn:
                drawn["seasonal"] = drawn["seasonal"].sum(axis=1)
            return {name: drawn[name] - truth[name] for name in truth}

        def score(errors: Array, truth: Array) -> Array:
            spread = errors.std(axis=(0, 1), ddof=1).mean()
            estimate, is_zero = errors.mean() + truth[0], errors == -truth
            own = (
                [estimate, spread, 1 - is_zero.mean()]
                if len(truth) == 1
                else [np.nan, spread, np.nan]
            )
            return jnp.append(self._score(errors), jnp.array(own))

        drawn, rows = self._draws(key, problem, errors), []
        for name, values in truth.items():
            shape = (-1, problem.length if "time" in problem.variables[name].dims else 1)
            own = drawn[name].reshape(self.chains, self.draws, *shape)
            rows.append(jax.vmap(score, (2, 0))(own, values.reshape(shape)))
        return self._verdict(jnp.vstack(rows), given["y"], truth, drawn)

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
        by_time = ("trend", "seasonal", "cycle", "regression")
        truth = {name: own.T if name in by_time else own for name, own in simulated.items()}
        return {"y": self._transformed(y), "x": x}, truth

    def describe(self) -> tuple[list[str], int]:
        labels: list[str] = []

        def check(key: Array) -> Array:
            given, truth = self.simulate(key)
            problem = self._bind(given)
            offered = [k for k, own in problem.variables.items() if own.group == "posterior"]
            self._check_offered(truth, offered)
            for name, values in truth.items():
                dims = [dim for dim in problem.variables[name].dims if dim != "period"]
                coords = [problem.coords[dim] for dim in dims if dim != "time"]
                shape = (*map(len, coords), *[problem.length] * ("time" in dims))
                if values.shape != shape:
                    order = -1 if "time" in dims else 1
                    raise InputError(
                        f"design returns {name!r} of shape {values.shape[::order]}. Return "
                        f"{shape[::order]}, for {', '.join(dims[::order])}."
                    )
                labels.extend(row_labels(name, *coords))
            return jnp.asarray(given["y"])

        length = len(jax.eval_shape(check, jax.random.key(0)))
        return labels, length

    def _bind(self, given: Mapping[str, Array]) -> Problem:
        """With the names that ``fit`` gives to the columns of arrays."""
        assert isinstance(self.model, JointModel)
        y, x = (
            Table(given[name], tuple(f"{prefix}{i}" for i in range(given[name].shape[1])))
            for name, prefix in (("y", ""), ("x", "x"))
        )
        return self.model._problem(y, x)
