"""The penalised decomposition, and its first-order conditions H x = b (section 3.1).

Components are interleaved by time, which makes H block banded. Centring is dense, and H may be
singular without it. So we factor H + U U', where U pins one entry for each singular direction,
and a small bordered system both removes the pins and imposes the centring.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ....samplers import banded
from ....series._checks import check_memory, positive, whole
from ....series._errors import DataWarning, InputError, warn
from ....series._input import CheckedSeries, check_series
from ._identifiability import diagnose, free_directions, shortest_length
from ._operators import Centering, Component, Penalties, check_penalties, dimension

# Arrays alive at the peak, each the size of the bands or of the draws.
_COPIES_OF_BANDS, _COPIES_OF_DRAWS = 8, 12
# Refinement's steps, relative to the solution: where it stops, and the most that is accepted.
_GOAL, _TOLERANCE, _MOST_STEPS = 1e-12, 1e-8, 40

_solve_each = jax.jit(jax.vmap(banded.solve, (None, 0)))
# The table's other columns, and the NumPyro model's other sites.
_RESERVED = ("observed", "remainder", "penalty", "y")


class Solver:
    """Paths have shape (count, time, component). Use it inside ``jax.enable_x64(True)``."""

    def __init__(self, components: Sequence[Component], observed: np.ndarray, count: int) -> None:
        length, size = len(observed), len(components)
        operators = [operator for each in components for operator in each.operators]
        reach = max(dimension(operator._kernel()) for operator in operators)
        _check_size(length, size, reach, count)
        self._observed, self._count = observed, count
        self._weights = [operator.weight for operator in operators]
        self._roots = [
            sparse.vstack([operator._root(length) for operator in each.operators], format="csr")
            for each in components
        ]

        pins = _choose_pins(free_directions(components, observed))
        blocks = np.zeros((reach + 1, length, size, size))
        blocks[0] = observed[:, None, None] + pins.sum(axis=0)[:, :, None] * np.eye(size)
        for place, root in enumerate(self._roots):
            lower = sparse.tril(root.T @ root, format="coo")
            blocks[lower.row - lower.col, lower.col, place, place] += lower.data
        self._factor = banded.factorize_blocks(jax.numpy.asarray(blocks))

        centered = np.eye(size)[[each.centered for each in components]]
        self._sums = np.repeat(centered[:, None], length, axis=1) / np.sqrt(length)
        self._border = np.concatenate([pins, self._sums])
        self._responses = self._solve_pinned(self._border)
        self._is_pin = np.arange(len(self._border)) < len(pins)
        self._schur = _inner(self._border, self._responses) - np.diag(self._is_pin)

    def perturbation(self, rng: np.random.Generator) -> np.ndarray:
        """Noise of covariance H. Added to b, it gives solutions the posterior's covariance."""
        noise = self._observed * rng.standard_normal((self._count, len(self._observed)))
        shocks = [rng.standard_normal((self._count, root.shape[0])) @ root for root in self._roots]
        return noise[..., None] + np.stack(shocks, axis=-1)

    def solve(self, linear: np.ndarray) -> np.ndarray:
        """The centred paths that minimise x' H x / 2 - b' x, for each b in ``linear``."""
        paths, multipliers = np.zeros(linear.shape), np.zeros((len(linear), len(self._sums)))
        previous = np.inf
        # Forming H rounds off digits when weights are far from 1. Residuals taken from the
        # operators themselves win them back, and show when that fails.
        for _ in range(_MOST_STEPS):
            residual = self._residual(linear, paths) - np.tensordot(multipliers, self._sums, 1)
            step, change = self._correction(residual, _inner(paths, self._sums))
            paths, multipliers = paths + step, multipliers + change
            error, scale = np.abs(step).max(), np.abs(paths).max()
            if not _GOAL * scale < error < previous:
                break
            previous = error
        if not error <= _TOLERANCE * scale:
            raise InputError(
                f"penalties has weights from {min(self._weights):g} to {max(self._weights):g}, "
                "and with them this series cannot be solved accurately in float64. "
                "Move the weights nearer to 1, or trim long runs of missing values."
            )
        return paths

    def _residual(self, linear: np.ndarray, paths: np.ndarray) -> np.ndarray:
        fitted = self._observed * paths.sum(axis=-1)
        pulls = [paths[..., place] @ root.T @ root for place, root in enumerate(self._roots)]
        return linear - fitted[..., None] - np.stack(pulls, axis=-1)

    def _correction(self, residual: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes to the paths and to the centring's multipliers that cancel both errors."""
        pinned = self._solve_pinned(residual)
        excess = _inner(pinned, self._border)
        excess[:, ~self._is_pin] += sums
        forces = np.linalg.solve(self._schur, excess.T).T
        return pinned - np.tensordot(forces, self._responses, 1), forces[:, ~self._is_pin]

    def _solve_pinned(self, linear: np.ndarray) -> np.ndarray:
        return np.asarray(_solve_each(self._factor, linear)) if len(linear) else linear


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.tensordot(first, second, ((1, 2), (1, 2)))


def _choose_pins(directions: np.ndarray) -> np.ndarray:
    """One unit path for each direction. Gaps can hide a direction from any fixed choice."""
    count, pins = len(directions), np.zeros(directions.shape)
    if count:
        _, order = linalg.qr(directions.reshape(count, -1), mode="r", pivoting=True)
        pins.reshape(count, -1)[np.arange(count), order[:count]] = 1.0
    return pins


def _check_size(length: int, size: int, reach: int, count: int) -> None:
    bands = _COPIES_OF_BANDS * (reach + 1) * length * size**2
    check_memory(
        bands,
        f"y has {length} steps and penalties has {size} components with lags up to {reach}",
        "Use shorter periods or fewer steps, or Bastion(periods), which takes any period.",
    )
    check_memory(
        bands + _COPIES_OF_DRAWS * count * length * size,
        f"draws is {count} for {size} components of {length} steps",
        "Take fewer draws.",
    )


@dataclass(frozen=True, init=False, repr=False)
class Penalized:
    """The decomposition that minimises ``|y - sum of components|^2 + sum of weight |D x|^2``.

    That is equation 2 with one operator D for each component x, and equation 3 with several.
    It is also the posterior mode and mean under the Gaussian and random-field priors of
    section 4, where an operator's ``weight`` is 1 / sigma^2.

    Args:
        penalties: maps each component's name to an operator or a list of them.

    Every method takes ``y`` as a pandas Series or an array, with NaN where unobserved. It raises
    ``InputError`` if the penalties collide or the gaps leave a component undetermined.

    >>> from seasonax.models.bastion.penalized import SeasonalRecurrence, SecondDifference
    >>> model = Penalized({"trend": SecondDifference(100), "seasonal": SeasonalRecurrence(2)})
    >>> model.estimate([1, 0, 3, 2, 5, 4, 7, 6])["seasonal"].round(6).tolist()
    [1.0, -1.0, 1.0, -1.0, 1.0, -1.0, 1.0, -1.0]
    """

    _components: tuple[Component, ...]

    def __init__(self, penalties: Penalties) -> None:
        components = check_penalties(penalties)
        if taken := [name for name in penalties if name in _RESERVED]:
            raise InputError(
                f"penalties names a component {taken[0]!r}. Choose a name outside {_RESERVED}."
            )
        object.__setattr__(self, "_components", components)

    @property
    def penalties(self) -> Penalties:
        """A copy of the penalties, with a list for each component."""
        return {
            each.name: [*each.operators, *[Centering()] * each.centered]
            for each in self._components
        }

    def __repr__(self) -> str:
        return f"Penalized({self.penalties!r})"

    def estimate(self, y: Any) -> pd.DataFrame:
        """Solve equation 2 or 3.

        Returns:
            A table on y's complete time grid, in y's units: ``observed``, each component, and
            ``remainder``. The first and last are NaN where y is unobserved.
        """
        series = self._checked(y)
        with jax.enable_x64(True):
            solver = Solver(self._components, ~np.isnan(series.values), 1)
            paths = solver.solve(self._linear(series))[0]
        remainder = series.values - paths.sum(axis=1)
        columns = ["observed", *self.penalties, "remainder"]
        values = np.column_stack([series.values, paths, remainder])
        return pd.DataFrame(values, series.index, columns)

    def draw(
        self, y: Any, noise_scale: float, draws: int = 1000, seed: int = 0
    ) -> dict[str, np.ndarray]:
        """Exact, independent draws from the posterior of section 4, given the noise's scale.

        Args:
            y: the series.
            noise_scale: sigma_y in equation 1, a standard deviation in y's units.
            draws: how many.
            seed: from 0 to 2**32 - 1.

        Returns:
            For each component, a (draws, time) array in y's units, on the grid of ``estimate``.
        """
        noise_scale, draws = positive("noise_scale", noise_scale), whole("draws", draws, 1)
        rng, series = np.random.default_rng(whole("seed", seed, 0)), self._checked(y)
        with jax.enable_x64(True):
            solver = Solver(self._components, ~np.isnan(series.values), draws)
            paths = solver.solve(self._linear(series) + noise_scale * solver.perturbation(rng))
        return {name: paths[..., place] for place, name in enumerate(self.penalties)}

    def __call__(self, y: Any, noise_scale: Any) -> None:
        """Run the NumPyro model function. Call it inside ``jax.enable_x64(True)``.

        Each component is a site of shape (time,) in y's units, flat over all paths or over those
        that sum to zero. The factor ``penalty`` holds the priors of section 4, and the site ``y``
        equation 1. The priors are improper, so there is no prior predictive.

        Args:
            y: the series. If it is traced, every step is taken as observed.
            noise_scale: sigma_y, a standard deviation in y's units. It may be a sampled value.
        """
        from ._model import model  # Estimating does not need NumPyro, which is slow to import.

        if not isinstance(noise_scale, jax.Array):
            noise_scale = positive("noise_scale", noise_scale)
        if isinstance(y, jax.core.Tracer):
            observed = np.ones(len(y), bool)
        else:
            y = check_series(y).values
            observed = ~np.isnan(y)
        self._check_unique(len(y))
        if not observed.all():
            free_directions(self._components, observed)
        model(self._components, y, observed, noise_scale)

    def _checked(self, y: Any) -> CheckedSeries:
        series = check_series(y)
        self._check_unique(len(series.values))
        for note in series.notes:
            warn(note, DataWarning)
        return series

    def _check_unique(self, length: int) -> None:
        if length < (least := shortest_length(self._components)):
            raise InputError(
                f"y has {length} steps, too few to tell apart the paths that these penalties "
                f"leave free. Pass at least {least}, or use shorter periods."
            )
        if not (found := diagnose(self._components, length)).unique:
            raise InputError(
                f"penalties has no unique solution: {'; '.join(map(str, found.collisions))}. "
                "Keep one trend, and add SecondDifference() and Centering() to the other "
                "components named. If they share only a constant, Centering() is enough."
            )

    def _linear(self, series: CheckedSeries) -> np.ndarray:
        """The right side of section 3.1. A gap has no row in the fit, so it adds nothing."""
        return np.tile(np.nan_to_num(series.values)[:, None], (1, 1, len(self._components)))
