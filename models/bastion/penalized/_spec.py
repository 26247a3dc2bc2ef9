"""The penalised decomposition that users hold."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from ....series._checks import positive, whole
from ....series._errors import DataWarning, InputError, warn
from ....series._input import CheckedSeries, check_series
from ._identifiability import diagnose, free_directions, shortest_length
from ._operators import Centering, Component, Penalties, check_penalties
from ._solver import Solver

# The table's other columns, and the NumPyro model's other sites.
_RESERVED = ("observed", "remainder", "penalty", "y")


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
        return pd.DataFrame(
            np.column_stack([series.values, paths, remainder]), series.index, columns
        )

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
