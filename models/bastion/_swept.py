"""What ``Bastion`` shares with the sums of parts that its sweep can sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from ...samplers._autoregression import to_correlations
from ...samplers._compiler import compiled
from ...series._calendar._events import PREFIXES
from ...series._checks import is_whole, positive, whole
from ...series._errors import InputError
from ...series._input import CheckedSeries
from ...series._periods import by_period, period_name
from .._components._names import ORIGIN
from .._components._scaling import center_and_spread, regressor_scaling
from .._futures import Sampled
from .._given._option import USUAL_ROUGHNESS, Row, fixed_roughness, unit_rows, units
from .._one_step import Predictions
from .._prepare import Called, announce, has_values, prepare_call, prior_units
from ..base import Data, Density, Errors, Fit, Future, GibbsStart, Limits, Model, Simulator, Trace
from . import _future, _given
from ._one_step import predictions
from ._problem import BastionProblem
from ._sites import sites_from_draws
from ._structure import Roughness, Structure, guess_roughness, roughness_for

# The state kernels are unrolled over the lags, so compile time grows with their cube.
_HIGHEST_AR_ORDER = 4


class Swept(Model, ABC):
    """A model that is one ``Structure`` of the sweep."""

    _ar_is_noise = True
    _takes_scarce_season = False  # A dip that was seen once would be a break in only some chains.
    _judges_parameters = False  # Horseshoes' global scales mix slowly, and matter little.
    _simplify = (
        "the model may not suit the data: check the periods, use log=True if the seasons grow with "
        "the level, or set the values around a troubled date to NaN."
    )

    @abstractmethod
    def _structure(self, length: int, regressors: int, holidays: int = 0) -> Structure:
        """The last ``holidays`` of the regressors stand for those, or for the calendar."""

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
        spec, data, y = prepare_call(self, y, x, length)
        x_center, x_scale = regressor_scaling(data.x)
        columns, structure = np.nan_to_num((data.x - x_center) / x_scale), spec._structure_for(data)
        usual = units(spec.priors, *(center_and_spread(y) if is_known else (0.0, 1.0)))
        center, scale = prior_units(center, scale, usual)
        roughness = fixed_roughness(spec.priors) if roughness is None else roughness
        guess = Roughness(
            *[USUAL_ROUGHNESS if roughness is None else positive("roughness", roughness)] * 2
        )
        if roughness is None and is_known:
            guess = guess_roughness(y / scale, structure.periods)
        with _given.in_function(structure, scale, x_scale) if spec.priors else nullcontext():
            conditional = model(
                structure, y, ~np.isnan(data.y), columns, guess, center, scale, x_scale
            )

        def start() -> GibbsStart:
            return spec.sweep(data).start(center, scale)

        announce(Called(spec, data, conditional, (center, scale), start))

    def sweep(self, data: Data) -> BastionProblem:
        return BastionProblem.bind(self._structure_for(data), data)

    def density(self, data: Data) -> Density:
        return self.sweep(data).density()

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        return Sampled(fit.transform.inverse(self._paths(fit, data, horizon, seed)))

    def _paths(self, fit: Fit, data: Data, horizon: int, seed: int) -> np.ndarray:
        """On the model's scale, shape (draw, horizon)."""
        y, rng = data.y[:-horizon], np.random.default_rng(seed)
        structure = self._structure_for(data, horizon)
        return _future.simulate(structure, rng, fit.draws(ORIGIN), y, data.x)

    def _structure_for(self, data: Data, horizon: int = 0) -> Structure:
        holidays = sum(name.startswith(PREFIXES) for name in data.regressors)
        structure = self._structure(len(data.y) - horizon, len(data.regressors), holidays)
        return (
            replace(structure, priors=self.priors, names=data.regressors)
            if self.priors
            else structure
        )

    def _prior_rows(self, data: Data) -> dict[str, Row]:
        structure, (center, spread) = (
            self._structure_for(data),
            units(self.priors, *center_and_spread(data.y)),
        )
        guess, x_scale = roughness_for(structure, data.y / spread), regressor_scaling(data.x)[1]
        rows = _given.rows(structure, data.regressors, len(data.y), spread, guess, x_scale)
        return rows | unit_rows(center=center, scale=spread, roughness=guess.fast)

    def _sites(self, fit: Fit, data: Data) -> dict[str, np.ndarray]:
        return sites_from_draws(self._structure_for(data), fit.draws(ORIGIN), data.y, data.x)

    def _one_step(self, data: Data, seed: int) -> Callable[[list[Any]], np.ndarray]:
        problem = self.sweep(data)
        program, rows = compiled(predictions, problem.structure), slice(problem.length)

        def errors(states: list[Any]) -> np.ndarray:
            return Predictions.of([program(k, problem.data) for k in states], rows).normal_errors()

        return errors

    def _simulator(self, data: Data) -> Simulator:
        density = (problem := self.sweep(data)).density()

        def read(key: Array, trace: Trace) -> dict[str, Array]:
            y = problem.center + problem.spread * trace["y"]["value"]
            return {"y": y} | problem._as_truths(density.record(key, trace))

        return Simulator(density.function, read)

    def _limits(self, data: Data) -> Limits:
        structure, spread = (
            self._structure_for(data),
            units(self.priors, *center_and_spread(data.y))[1],
        )
        roughness = roughness_for(structure, data.y / spread)
        highest = {
            "volatility_scale": structure.volatility_limit,
            "shift_scale": spread * structure.shift_prior(roughness, len(data.y))[1],
            "trend_scale": spread * roughness.slow * structure.trend_limit,
        }
        cut = {
            k: most
            for k, most in highest.items()
            if np.isfinite(most) and k not in dict(self.priors)
        }
        return {name: (0.0, float(most)) for name, most in cut.items()}

    def _errors(
        self, draws: Mapping[str, np.ndarray], remainder: np.ndarray, series: CheckedSeries
    ) -> Errors:
        scale = super()._errors(draws, remainder, series).scale
        scale = np.array(np.broadcast_to(scale, remainder.shape))
        if "ar_coefficient" in draws:  # The first values have fewer lags to predict them.
            correlations = np.apply_along_axis(to_correlations, -1, draws["ar_coefficient"])
            left = np.cumprod(1 - correlations[..., ::-1] ** 2, axis=-1)[..., ::-1]
            scale[..., : left.shape[-1]] /= np.sqrt(left)
        return Errors(0.0, scale)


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
