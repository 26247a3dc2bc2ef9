"""Moves on the coefficients of a sum's columns, with its states integrated out."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array, lax

from ...samplers import regression
from ...samplers._random import split
from ._assembly import Assembly, Data
from ._term import Values

_SHRINKAGE_ROUNDS = 3  # Once the normal equations are formed, a round is nearly free.


class Equations(NamedTuple):
    """The normal equations of all the columns, with the states integrated out."""

    assembly: Assembly
    data: Data
    gram: Array
    score: Array
    constant: Array  # the log-likelihood at coefficients of zero

    def log_likelihood(self, coefficients: Array, values: Values) -> Array:
        """With the coefficients integrated out, but for those that have given priors."""
        given = self.assembly.given_coefficients(self.data).only(coefficients)
        rest = regression.log_likelihood(self.gram, self._rest(coefficients), self._scale(values))
        return self.constant + given @ (self.score - self.gram @ given / 2) + rest

    def step(self, key: Array, values: Values, coefficients: Array) -> tuple[Values, Array]:
        columns, setting = self.assembly.columns, self.assembly.setting(self.data)
        given, scalars = self.assembly.given_coefficients(self.data), self.assembly.scalars(setting)

        def one_round(
            current: tuple[Values, Array], key: Array
        ) -> tuple[tuple[Values, Array], None]:
            (values, coefficients), keys = current, iter(split(key, 2 + 2 * len(columns)))
            coefficients = given.step(
                next(keys), coefficients, self.gram, self.score, self._scale(values)
            )
            for term, places in columns.items():
                evidence = partial(self._evidence, values, coefficients, places.start)
                values = values | term.select(next(keys), values, setting, evidence)
            equations = self.gram, self._rest(coefficients), self._scale(values)
            coefficients = (
                given.only(coefficients) + regression.step(next(keys), coefficients, *equations)[0]
            )
            for term, places in columns.items():
                values = values | term.shrink(
                    next(keys), values, setting, coefficients[places], scalars
                )
            return (values, coefficients), None

        rounds = _SHRINKAGE_ROUNDS if any(term.latents(setting) for term in columns) else 1
        return lax.scan(one_round, (values, coefficients), split(key, rounds))[0]

    def _evidence(
        self, values: Values, coefficients: Array, first: int, places: np.ndarray
    ) -> tuple[Array, Array]:
        others = self._scale(values).at[first + places].set(0.0)
        loadings = np.eye(len(others))[:, first + places]
        return regression.integrate(self.gram, self._rest(coefficients), others, loadings)

    def _scale(self, values: Values) -> Array:
        return self.assembly.prior_scale(values, self.assembly.setting(self.data))

    def _rest(self, coefficients: Array) -> Array:
        """The score, once the columns with given priors have had their share."""
        return self.score - self.gram @ self.assembly.given_coefficients(self.data).only(
            coefficients
        )
