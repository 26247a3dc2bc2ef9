"""What ``Bastion`` shares with the sums of parts that its sweep can sample."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from ...samplers._levinson import to_correlations
from ...series._calendar._columns import PREFIX
from ...series._checks import is_whole, positive, whole
from ...series._errors import InputError
from ...series._input import CheckedSeries
from ...series._periods import by_period, period_name
from .._call import has_values, series_of
from .._protocol import Errors, GibbsModel, GibbsProblem
from .._scaling import center_and_spread, regressor_scaling
from . import _future
from ._problem import BastionProblem
from ._roughness import Roughness, guess_roughness
from ._structure import Structure

# The state kernels are unrolled over the lags, so compile time grows with their cube.
_HIGHEST_AR_ORDER = 4


class Swept(GibbsModel):
    """A model that is one ``Structure`` of the sweep."""

    _ar_is_noise = True

    @abstractmethod
    def _structure(self, length: int, regressors: int, holidays: int = 0) -> Structure:
        """The last ``holidays`` of the regressors stand for those."""

    def __call__(
        self,
        y: Any = None,
        x: Any = None,
        *,
        length: int | None = None,
        center: float | None = None,
        scale: float | None = None,
        roughness: float | None = None,
    ) -> None:
        """Run the NumPyro model function. Call it inside ``jax.enable_x64(True)``.

        The priors are proper, and set on ``(y - center) / scale``. The deterministic sites
        ``trend``, ``seasonal``, ``regression``, ``outlier`` and ``volatility`` and the site ``y``
        are in the data's units, after the log if there is one.

        Args:
            y: the series, with NaN where unobserved, or None to sample one.
            x: regressors, as in ``fit``.
            length: how many values to sample when ``y`` is None.
            center: by default y's median, as in ``fit``.
            scale: by default y's robust standard deviation.
            roughness: the noise level that the priors of the global scales assume, in units of
                ``scale``; by default guessed from y's differences.

        If ``y`` is None or traced, the last three default to 0, 1 and 0.1.
        """
        from ._model import model  # Fitting does not need NumPyro, which is slow to import.

        is_known = has_values(y)
        y, x, times = series_of(self, y, x, length)
        observed = ~np.isnan(y) if is_known else np.ones(len(times), bool)
        columns = np.zeros((len(observed), 0)) if x is None else x.to_numpy()
        x_center, x_scale = regressor_scaling(columns)
        columns = np.nan_to_num((columns - x_center) / x_scale)
        structure = self._structure(len(columns), columns.shape[1], _holiday_columns(x))
        own_center, own_scale = center_and_spread(y) if is_known else (0.0, 1.0)
        center = own_center if center is None else center
        scale = own_scale if scale is None else positive("scale", scale)
        guess = Roughness(*[0.1 if roughness is None else positive("roughness", roughness)] * 2)
        if roughness is None and is_known:
            guess = guess_roughness(y / scale, structure.periods)
        model(structure, y, observed, columns, guess, center, scale)

    def _problem(self, y: np.ndarray | jax.Array, x: pd.DataFrame | None = None) -> GibbsProblem:
        structure = self._structure(len(y), 0 if x is None else x.shape[1], _holiday_columns(x))
        return BastionProblem.bind(structure, y, x)

    def _errors(
        self, draws: Mapping[str, np.ndarray], remainder: np.ndarray, series: CheckedSeries
    ) -> Errors:
        scale = np.array(
            np.broadcast_to(super()._errors(draws, remainder, series).scale, remainder.shape)
        )
        if "ar_coefficient" in draws:  # The first values have fewer lags to predict them.
            correlations = np.apply_along_axis(to_correlations, -1, draws["ar_coefficient"])
            left = np.cumprod(1 - correlations[..., ::-1] ** 2, axis=-1)[..., ::-1]
            scale[..., : left.shape[-1]] /= np.sqrt(left)
        return Errors(0.0, scale)

    def _simulate_ahead(
        self,
        rng: np.random.Generator,
        draws: Mapping[str, np.ndarray],
        y: np.ndarray,
        x: np.ndarray,
    ) -> np.ndarray:
        return _future.simulate(self._structure(len(y), x.shape[1]), rng, draws, y, x)


def check_ar_order(name: str, order: Any) -> int:
    return whole(name, order, 0, _HIGHEST_AR_ORDER)


def check_harmonics(harmonics: Any, periods: tuple[float, ...]) -> tuple[tuple[float, int], ...]:
    highest = by_period("harmonics", harmonics, periods, "{365.25: 40}")
    for period, count in highest.items():
        most = np.inf if isinstance(period, str) else period // 2
        if not is_whole(count, 1, most):
            raise InputError(
                f"harmonics gives {count!r} for period {period_name(period)}. "
                f"Pass a whole number from 1 to {most:.0f}."
            )
    return tuple((period, int(count)) for period, count in highest.items())


def _holiday_columns(x: pd.DataFrame | None) -> int:
    return 0 if x is None else sum(str(name).startswith(PREFIX) for name in x)
