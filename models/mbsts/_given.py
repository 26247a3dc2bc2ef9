"""The priors that a user gives, in MBSTS's sweep.

The usual sweep leaves those parameters as they are, and Metropolis steps then move them. If a row
of the noise is named, its scales and correlations are independent, within the valid matrices.
"""

from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import covariance, kalman, spike_slab
from ...samplers._random import split
from .._given._option import CORRELATION, POSITIVE, REAL, SHARE, Domain, Priors, Row
from .._given._scalar import Coefficients, Scalar
from . import _parameters
from ._data import Data, Scaling, shock_shares
from ._options import Plan
from ._parameters import DAMPING_CONCENTRATION, Parameters
from ._structure import Rows, Structure

_DOMAINS = {"slope_persistence": SHARE, "cycle_damping": SHARE, "cycle_period": (2.0, np.inf)}


def domain_of(row: str) -> Domain:
    known = _DOMAINS | {"noise_correlation": CORRELATION, "coefficient": REAL}
    return known.get(row.partition("[")[0], POSITIVE)


def default_rows(plan: Plan, scaling: Scaling, rows: Rows) -> dict[str, Row]:
    structure, model = plan.structure, plan.model

    def half_t(size: float) -> str:
        return f"half of StudentT(df={covariance.HALF_T_FREEDOM}, scale={size:.3g})"

    words = dict(zip(rows.noise, map(half_t, scaling.change), strict=True))
    words |= dict.fromkeys(rows.correlations, "Uniform(low=-1, high=1)")
    if model.expected_r2 is not None:
        words = dict.fromkeys(words, "inverse Wishart, by expected_r2")
    sizes = shock_shares(structure) * scaling.change[structure.scale_series]
    words |= {
        k: "by state_prior" if model.state_prior else half_t(s)
        for k, s in zip(rows.scales, sizes, strict=True)
    }
    for row, (low, high) in zip(rows.dynamics, plan.bounds.T, strict=True):
        usual = (
            f"Beta({DAMPING_CONCENTRATION}, 1)"
            if "cycle_damping" in row[:13]
            else "Uniform(low=0, high=1)"
        )
        if row.startswith("cycle_period"):
            low, high = np.exp([low, high])
            usual = f"LogUniform(low={low:.3g}, high={high:.3g})"
        words[row] = usual if low < high else f"{low:.4g}"
    for row, chance in zip(rows.coefficients, plan.inclusion, strict=True):
        words[row] = f"the slab of equation 13 with the chance {chance:.3g}, or else 0"
    return {row: Row(text, domain_of(row)) for row, text in words.items()}


@dataclass(frozen=True)
class Given:
    priors: Priors
    rows: Rows

    def is_named(self, rows: tuple[str, ...]) -> np.ndarray:
        return np.array([row in dict(self.priors) for row in rows], bool)

    @property
    def names_noise(self) -> bool:
        return bool(self.is_named(self.rows.noise + self.rows.correlations).any())

    def frozen(self, structure: Structure) -> np.ndarray:
        """The coordinates of a position that the usual moves must leave."""
        entries = np.full(structure.size * (structure.size + 1) // 2, self.names_noise)
        return np.concatenate(
            [entries, self.is_named(self.rows.scales), np.zeros(sum(structure.is_sampled), bool)]
        )

    def coefficients(self, structure: Structure, data: Data) -> Coefficients:
        named = Coefficients.named(self.priors, list(self.rows.coefficients))
        units = (
            data.unit[structure.owners] / data.x_unit[structure.columns]
            if named.priors
            else np.ones(0)
        )
        return named._replace(units=units[named.places])

    def for_usual_sweep(
        self, structure: Structure, now: Parameters, values: Array, data: Data
    ) -> Data:
        """With the named coefficients' effect gone from y, and the named dynamics as fixed."""
        effect = _parameters.regression(
            structure, self.coefficients(structure, data).only(values), data
        )
        odds = jnp.where(self.is_named(self.rows.coefficients), -jnp.inf, data.slab.log_odds)
        bounds = jnp.where(self.is_named(self.rows.dynamics), now.dynamics, data.bounds)
        return data._replace(
            y=data.y - effect, bounds=bounds, slab=data.slab._replace(log_odds=odds)
        )

    def started(self, structure: Structure, now: Parameters, data: Data) -> Parameters:
        """With each named one at a value that its prior allows."""
        values = self._flat(structure, now, data)
        for place, row in enumerate(self._scalar_rows):
            if row in dict(self.priors):
                scalar = Scalar.given(dict(self.priors)[row], domain_of(row), values[place])
                values = values.at[place].set(scalar.start)
        return self._parameters(structure, values, data)

    def step(
        self,
        key: Array,
        structure: Structure,
        now: Parameters,
        selection: spike_slab.State,
        data: Data,
    ) -> tuple[Parameters, spike_slab.State]:
        """Each named parameter in turn, with the states integrated out."""
        (coefficient_key, *keys), values = (
            split(key, 1 + len(self._scalar_rows)),
            selection.coefficients,
        )
        y, flat = (
            data.y - _parameters.regression(structure, values, data),
            self._flat(structure, now, data),
        )

        def log_likelihood(flat: Array, place: int, value: Array) -> Array:
            moved = self._parameters(structure, flat.at[place].set(value), data)
            squares, constant = kalman.normal_equations(
                _parameters.system(structure, moved, data), y
            )
            return -(squares[0, 0] + constant) / 2

        for place, row in enumerate(self._scalar_rows):
            if (scalar := self._scalar(row, data)) is not None:
                density = partial(log_likelihood, flat, place)
                flat = flat.at[place].set(scalar.redraw(keys[place], flat[place], density))
        now = self._parameters(structure, flat, data)
        if len(places := (named := self.coefficients(structure, data)).places):
            columns = (data.x[:, None] * structure.membership)[..., places]
            system = _parameters.system(structure, now, data)._replace(regressors=columns)
            products, _ = kalman.normal_equations(system, y)
            gram, alone = products[:-1, :-1], named._replace(places=np.arange(len(places)))
            score = gram @ values[places] - products[:-1, -1]
            values = values.at[places].set(
                alone.step(coefficient_key, values[places], gram, score, 0 * score)
            )
        return now, selection._replace(coefficients=values)

    def _scalar(self, row: str, data: Data) -> Scalar | None:
        if row in dict(self.priors):
            return Scalar.given(dict(self.priors)[row], domain_of(row))
        if row in self.rows.correlations and self.names_noise:
            return Scalar(lambda value: jnp.zeros(()), -1.0, 1.0, 0.0)
        if row in self.rows.noise and self.names_noise:
            prior = covariance.half_t((data.change * data.unit)[self.rows.noise.index(row)])
            return Scalar(
                lambda value: covariance.log_prior_of_scales(value, prior), 0.0, None, 1.0
            )
        return None

    @property
    def _scalar_rows(self) -> list[str]:
        return [row for rows in self.rows[:4] for row in rows]

    @property
    def _is_period(self) -> np.ndarray:
        return np.array([row.startswith("cycle_period") for row in self.rows.dynamics], bool)

    def _flat(self, structure: Structure, now: Parameters, data: Data) -> Array:
        """The value of each of those rows, in the data's units."""
        sizes, units = jnp.linalg.norm(now.noise, axis=1), data.unit[structure.scale_series]
        correlations = (now.noise @ now.noise.T / sizes / sizes[:, None])[
            np.triu_indices(structure.size, 1)
        ]
        dynamics = jnp.where(self._is_period, jnp.exp(now.dynamics), now.dynamics)
        return jnp.concatenate([sizes * data.unit, correlations, now.scales * units, dynamics])

    def _parameters(self, structure: Structure, flat: Array, data: Data) -> Parameters:
        """The inverse. Correlations that no matrix has give NaN."""
        sizes, correlations, scales, dynamics = jnp.split(
            flat, np.cumsum(list(map(len, self.rows[:3])))
        )
        noise = (sizes / data.unit)[:, None] * jnp.linalg.cholesky(
            correlation_matrix(correlations, structure.size)
        )
        dynamics = jnp.where(self._is_period, jnp.log(dynamics), dynamics)
        return Parameters(noise, scales / data.unit[structure.scale_series], dynamics)


def correlation_matrix(above: Array, size: int) -> Array:
    upper = jnp.zeros((size, size)).at[np.triu_indices(size, 1)].set(above)
    return jnp.eye(size) + upper + upper.T
