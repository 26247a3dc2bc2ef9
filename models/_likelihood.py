"""The estimator that DECOMP and BATS share: a likelihood whose states are integrated out."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ..samplers._compiler import one_blas_thread
from ..series._errors import ConvergenceWarning, DataWarning, InputError
from ..series._transform import BoxCox
from ._calibration import calibrated
from ._components._names import ESTIMATES, ORDERS, RESIDUALS
from ._futures import Gaussian, Sampled
from ._given._option import REAL, Row, coefficient_row, lag_rows, names_lags, stationary_start
from ._preadjustment._searching import Searching
from .base import Data, Density, Earlier, Estimate, Fit, Future, Layout, Problem, Trace

# The unit of work is one Gibbs sweep over one point.
_MULTIPLICATIONS_PER_POINT, _PASSES_PER_NUTS_STEP = 200, 30
_STOPPED_SHORT = (
    "The optimiser stopped where the likelihood still rises, so the estimates may be off."
)


class Smoothing(NamedTuple):
    """Exact results at fixed parameters, on the scale of the components."""

    # (time, component), with the totals `seasonal`, `trend_and_seasonal` and `signal`
    mean: pd.DataFrame
    variance: pd.DataFrame
    residuals: np.ndarray  # (time,), standardised one-step errors; NaN where undefined
    coefficients: pd.DataFrame  # the `mean` and `sd` of each, by its label
    # The columns as the model has them, with x's first, and the covariance of their coefficients.
    regression: tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Surface(Layout, ABC):
    """A model with no choices left, bound to one series. A position is its parameters as reals.

    Labels are those of the summary's rows, such as ``ar_coefficient[1]``. Needs 64-bit mode.
    """

    model: "LikelihoodModel"
    data: Any
    work: int  # multiplications in one pass of the filter
    free: int  # parameters that are estimated
    transform: BoxCox  # from the data to the scale of the components

    @abstractmethod
    def estimates(self, position: np.ndarray) -> dict[str, float]:
        """The parameters by label, in the data's units."""

    @abstractmethod
    def position(self, estimates: Mapping[str, float]) -> np.ndarray:
        """The inverse of ``estimates``."""

    @abstractmethod
    def notes(self, position: np.ndarray) -> list[str]:
        """What a user should know of these estimates."""

    @abstractmethod
    def smooth(self, position: np.ndarray) -> Smoothing: ...

    @abstractmethod
    def record(self, key: Array, position: Array, data: Any) -> dict[str, Array]:
        """Each of ``variables`` in standardised units, with the states drawn."""

    @abstractmethod
    def ahead(self, position: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray, BoxCox]:
        """The mean and the variance of the last ``horizon`` times, and the scale of those."""

    @abstractmethod
    def draw_ahead(self, seed: int, positions: np.ndarray, horizon: int, count: int) -> np.ndarray:
        """``count`` paths of those for each position, in the data's units: (path, horizon)."""

    @abstractmethod
    def numpyro_model(self) -> None:
        """Run the NumPyro function on the standardised series."""

    @abstractmethod
    def sites(self, position: np.ndarray) -> dict[str, np.ndarray]:
        """Values of the latent sites near a position, and inside their supports."""

    @abstractmethod
    def named_sites(self, estimates: Mapping[str, float]) -> dict[str, Any]:
        """The latent sites of the model's public function, from the summary's rows."""

    @abstractmethod
    def prior_rows(self) -> dict[str, Row]:
        """The default priors of NUTS."""

    @property
    @abstractmethod
    def columns(self) -> np.ndarray:
        """x as the model has it, with zeros for NaN, in its own units: (time, regressor)."""

    @abstractmethod
    def less(self, is_known: np.ndarray, effect: Any) -> Self:
        """Without those columns, whose ``effect`` of shape (time,) is taken off y."""

    def known(self, values: Mapping[str, Any]) -> tuple[np.ndarray, Any]:
        """Which coefficients have given priors, and their ``values`` by row, with zeros else."""
        given, rows = dict(self.model.priors), list(map(coefficient_row, self.coords["regressor"]))
        found = [values.get(row, given[row]) if row in given else 0.0 for row in rows]
        return np.array([row in given for row in rows], bool), found

    @abstractmethod
    def from_sites(self, sites: Mapping[str, Array]) -> Array:
        """The position at those values."""


class Start(NamedTuple):
    """An earlier fit of a model with no choices left."""

    estimates: pd.DataFrame  # `mean` and `sd`
    converged: bool
    is_held: bool  # False if the estimates are only a start
    is_near: bool  # whether they are the one start worth trying


class Maximum(NamedTuple):
    surface: Surface
    position: np.ndarray
    estimates: pd.DataFrame  # `mean` and `sd`
    converged: bool
    figures: dict[str, Any]  # for the summary: `log_likelihood`, `aic` and any others
    table: pd.DataFrame  # a row for each candidate that was fitted
    notes: list[str]
    alerts: tuple[str, ...] = ()  # notes that are warnings too


class Candidates(Protocol):
    """The structures that a specification leaves open, bound to one series."""

    def largest(self, estimates: Mapping[str, float] | None = None) -> Surface:
        """The candidate with every part. Its components' scale follows any ``estimates``."""

    def maximize(self, largest: Any, start: Start | None, bar: Any) -> Maximum: ...


@dataclass(frozen=True, repr=False)
class LikelihoodModel(Searching, ABC):
    methods = ("ml", "nuts")

    @abstractmethod
    def _candidates(self, y: np.ndarray, x: pd.DataFrame | None, index: pd.Index) -> Candidates:
        """Bind to a series, or to its log, which is NaN where unobserved. Bad input raises here."""

    def estimator(self, data: Data, method: str) -> "_Maximizer":
        candidates = self._candidates(data.y, data.frame, data.series.index)
        largest = candidates.largest()
        if method == "nuts" and not largest.free:
            raise InputError("method is 'nuts', but no parameter is left to sample. Use 'ml'.")
        return _Maximizer(candidates, largest, data, method == "nuts")

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        """The unobserved end of a longer series: exact at the estimates, or a path a draw."""
        best = _estimates(fit, "a forecast")["mean"]
        surface = self._candidates(data.y, data.frame, data.series.index).largest(best)
        if fit.method == "nuts":
            return Sampled(
                _sampled_ahead(surface, fit.parameters().to_dict("records"), horizon, seed)
            )
        position = surface.position(best)
        paths = functools.partial(surface.draw_ahead, seed, position[None], horizon, fit.paths)
        return Gaussian(*surface.ahead(position, horizon), paths)

    def _calibrated_future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        """Parameters that the user gave have no uncertainty, and NUTS carries it already."""
        future, free = self.future(fit, data, horizon, seed), fit.metadata["likelihood"]["free"]
        if not isinstance(future, Gaussian) or free <= bool(self.fixed):  # type: ignore[attr-defined]
            return future
        return calibrated(future, fit.whole(RESIDUALS, "a forecast")["residual"].to_numpy(), free)

    def _prior_rows(self, data: Data) -> dict[str, Row]:
        surface = self._candidates(data.y, data.frame, data.series.index).largest()
        flat = dict.fromkeys(map(coefficient_row, data.regressors), Row("flat", REAL))
        return surface.prior_rows() | flat

    def _proper(self, y: Any, x: pd.DataFrame | None, data: Data) -> Callable[[], object]:
        return functools.partial(self, y, x, prior_scale=float(np.nanstd(data.y)))  # type: ignore[call-arg]

    def _sites(self, fit: Fit, data: Data) -> dict[str, np.ndarray]:
        best = _estimates(fit, "to_sites")["mean"]
        surface = self._candidates(data.y, data.frame, data.series.index).largest(best)
        each = [surface.named_sites(row) for row in fit.parameters().to_dict("records")]
        sites = {name: np.array([sites[name] for sites in each]) for name in each[0]}
        rows = fit.parameters().filter(like="coefficient[") if self.priors else {}
        return sites | {row: draws.to_numpy() for row, draws in rows.items()}


def _sampled_ahead(
    surface: Surface, draws: list[dict[str, float]], horizon: int, seed: int
) -> np.ndarray:
    positions = np.array([*map(surface.position, draws)])
    if not surface.known(draws[0])[0].any():
        return surface.draw_ahead(seed, positions, horizon, 1)
    paths, seeds = [], np.random.default_rng(seed).integers(2**32, size=len(draws))
    for row, position, its_seed in zip(draws, positions, seeds.tolist(), strict=True):
        is_known, values = surface.known(row)
        effect = surface.columns @ values
        rest = surface.less(is_known, effect).draw_ahead(its_seed, position[None], horizon, 1)[0]
        paths.append(surface.transform.remove(rest, -effect[-horizon:]))
    return np.array(paths)


def _estimates(fit: Fit, purpose: str) -> pd.DataFrame:
    group = fit.whole(ESTIMATES, purpose).variables  # `to_dataframe` takes ten times as long.
    labels = pd.Index(group["parameter"].values, name="parameter")
    return pd.DataFrame({name: group[name].values for name in ("mean", "sd")}, labels)


class _Maximizer(NamedTuple):
    candidates: Candidates
    largest: Surface
    data: Data
    is_sampled: bool

    def estimate(self, earlier: Earlier | None, bar: Any) -> Estimate:
        start = None
        if earlier is not None:
            before = earlier.fit.metadata["likelihood"]
            # A series that had no noise gave no estimates to keep.
            is_held = not (self.is_sampled or earlier.reestimate) and before["free"] > 0
            estimates = _estimates(earlier.fit, "update")
            start = Start(estimates, before["converged"], is_held, earlier.is_near)
        found = self.candidates.maximize(self.largest, start, bar)
        surface, position, estimates = found[:3]
        with one_blas_thread():
            smoothing = surface.smooth(position)
        if len(smoothing.coefficients):
            estimates = pd.concat([estimates, smoothing.coefficients])
        notes = [*found.alerts, *found.notes, *([] if self.is_sampled else surface.notes(position))]
        warnings: list[Warning] = list(map(DataWarning, found.alerts))
        if not (self.is_sampled or found.converged):
            warnings.append(ConvergenceWarning(f"{_STOPPED_SHORT} {surface.model._simplify}"))
        errors = pd.DataFrame({"residual": smoothing.residuals})
        likelihood = found.figures | {"free": surface.free, "converged": found.converged}
        return Estimate(
            surface.model,
            self.data.series,
            surface,
            estimates,
            smoothing.mean,
            smoothing.variance,
            smoothing.regression,
            tables={ORDERS: ("candidate", found.table), RESIDUALS: ("time", errors)},
            metadata={"likelihood": likelihood, "power": surface.transform.power},
            notes=tuple(notes),
            warnings=tuple(warnings),
            states=functools.partial(_held, surface, position),
            density=functools.partial(density, surface, position),
        )


def density(surface: Surface, position: np.ndarray) -> Density:
    """For NUTS, from around a position."""

    def record(key: Array, trace: Trace) -> dict[str, Array]:
        here = surface.from_sites(sites := {name: site["value"] for name, site in trace.items()})
        is_known, values = surface.known(sites)
        if not is_known.any():
            return surface.record(key, here, jax.tree.map(jnp.asarray, surface.data))
        effect, unit = surface.columns @ jnp.array(values), surface.variables["regression"].factor
        rest = surface.less(is_known, effect)
        kept = rest.record(key, here, jax.tree.map(jnp.asarray, rest.data))
        kept["regression"] = kept["regression"].at[: surface.length].add(effect / unit)
        return kept | {
            "coefficient": jnp.where(is_known, jnp.array(values) / unit, kept["coefficient"])
        }

    start, priors = surface.sites(position), surface.model.priors
    for kind, dim in (("ar", "lag"), ("ma", "ma_lag")):
        if names_lags(priors, kind):
            order = len(surface.coords[dim])
            start |= dict(
                zip(lag_rows(order, kind), stationary_start(priors, order, kind), strict=True)
            )
    return Density(
        surface.numpyro_model, surface, record, _work(surface, _PASSES_PER_NUTS_STEP), start
    )


def _held(surface: Surface, position: np.ndarray) -> Problem:
    layout = surface.length, surface.size, surface.variables, surface.coords
    data = jax.device_put((position, surface.data))
    return Problem(*layout, _Held(surface), data, _work(surface, 1))


def _work(surface: Surface, passes: int) -> int:
    return max(passes * surface.work // _MULTIPLICATIONS_PER_POINT, 1)


@dataclass(frozen=True, eq=False)
class _Held:
    """A sweep that draws the states independently, with the parameters held."""

    surface: Surface

    def init(self, key: Array, data: Any) -> tuple[()]:
        return ()

    def step(self, key: Array, state: Any, data: Any) -> tuple[Any, Array]:
        return state, key

    def tune(self, state: Any, info: Any, rate: Array) -> Any:
        return state

    def record(self, state: Any, key: Array, data: Any) -> dict[str, Array]:
        return self.surface.record(key, *data)
