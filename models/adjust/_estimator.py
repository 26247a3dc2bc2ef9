"""``Adjust``'s components with their variances, and its forecasts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...samplers._compiler import one_blas_thread
from ...series._calendar._effects import HOLIDAY_PART
from ...series._checks import check_memory
from ...series._periods import period_name, season_name
from ...series._transform import BoxCox
from .._components._names import ADJUSTMENT, CALENDAR, CHANGE, REMOVED, RESIDUALS
from .._futures import Gaussian
from .._pilot._structural import NOISE, Structural
from .._pilot._structure import LEVEL, REGRESSION, moving_period
from ..base import Data, Earlier, Estimate, Fit, Layout, Model, Variable
from ._fit import Fitted, fitted

VARIANCES = "log_variances"  # the key of the metadata that `update` holds
_LONGEST_IN_DOUBT = 1000  # rows. More leave too little doubt of the variances to matter.


class Adjuster(NamedTuple):
    model: Model
    data: Data
    largest: Layout | None = None

    @one_blas_thread()
    def estimate(self, earlier: Earlier | None, bar: Any) -> Estimate:
        spec, data, length = self.model, self.data, len(self.data.y)
        held = None if earlier is None or earlier.reestimate else earlier.fit.metadata[VARIANCES]
        found = fitted(spec, data, length, held)
        model, unit = found.model, found.scale.unit
        names = ["trend", *map(season_name, spec._periods)]
        present = {name.split()[0] for name in (*model.blocks, *model.shocks)}
        names += [name for name in (CALENDAR, HOLIDAY_PART, "ar", REGRESSION) if name in present]
        is_open = is_open_phase(~np.isnan(data.y), spec._periods)
        means = _components(model, names, is_open, model.parts, model.coefficients, found.known)
        variances = dict.fromkeys(means, np.zeros(length))
        for errors in model.errors():
            each = _components(model, names, is_open, *errors, {})
            variances = {k: variances[k] + np.sum(each[k] ** 2, axis=1) for k in variances}
        for other in _rivals(model) if length <= _LONGEST_IN_DOUBT else ():
            each = _components(other, names, is_open, other.parts, other.coefficients, found.known)
            variances = {k: variances[k] + (each[k] - means[k]) ** 2 / 2 for k in variances}
        mean, variance = pd.DataFrame(means) * unit, pd.DataFrame(variances) * unit**2
        mean[["trend", "trend_and_seasonal", "signal"]] += found.scale.center
        mean.loc[
            np.isnan(data.x).any(axis=1), mean.columns.intersection([REGRESSION, "signal"])
        ] = np.nan
        factor = _mean_factor(mean, spec._periods, is_open) if spec.log else np.ones(length)
        tables = {
            ADJUSTMENT: ("time", pd.DataFrame({"mean_factor": factor})),
            RESIDUALS: ("time", pd.DataFrame({"residual": model.innovations})),
        }
        layout, estimates = _layout(spec, data, names), _estimates(spec, data, found)
        metadata = {VARIANCES: found.log_variances, "is_held": held is not None}
        moments = estimates, mean, variance, None
        return Estimate(spec, data.series, layout, *moments, tables, metadata)


@one_blas_thread()
def outlook(spec: Model, fit: Fit, data: Data, horizon: int, seed: int) -> Gaussian:
    fit.whole("posterior", "a forecast")
    check_memory(4 * horizon**2, f"horizon is {horizon}", "Forecast fewer steps.")
    found = fitted(spec, data, len(data.y) - horizon, fit.metadata[VARIANCES])
    (center, root), (offset, unit) = found.model.ahead(horizon), found.scale
    center = offset + unit * (center + sum(each[-horizon:] for each in found.known.values()))
    transform = BoxCox.of(spec.log)

    def paths() -> np.ndarray:
        shocks = np.random.default_rng(seed).normal(size=(fit.paths, root.shape[1]))
        return transform.inverse(center + unit * shocks @ root.T)

    return Gaussian(center, unit**2 * np.sum(root**2, axis=1), transform, paths)


def is_open_phase(is_seen: np.ndarray, periods: tuple[float, ...]) -> np.ndarray:
    """Whether each row's phase is ever observed, as the Sundays of many shops are not."""
    phases = np.arange(len(is_seen)) % (moving_period(periods) or 1)
    return np.isin(phases, phases[is_seen])


def _rivals(model: Structural) -> list[Structural]:
    """One standard error each way along each axis of the log variances' posterior."""
    strengths, axes = np.linalg.eigh(model.slopes()[1])
    return [model.moved(side * step) for step in (axes / strengths**0.5).T for side in (-1, 1)]


def _components(
    model: Structural,
    names: list[str],
    is_open: np.ndarray,
    parts: Mapping[str, np.ndarray],
    coefficients: np.ndarray,
    known: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """Of the mean, or of columns of errors. A block's name starts with its component's."""
    zero = 0 * parts["trend"]
    each = {name: zero + parts.get(name, 0.0) + known.get(name, 0.0) for name in names}
    for name in (name for name in parts if " " in name):
        each[name.split()[0]] += parts[name]
    for name, block in model.blocks.items():
        each[name.split()[0]] += block.columns @ coefficients[model.places[name]]
    if not is_open.all():  # Only the phases that are seen can tell a level from a season.
        name = next(name for name in model.frame.differences if name.startswith("seasonal_"))
        lag, weights = len(model.frame.differences[name]), is_open / is_open.mean()
        sums = np.cumsum(np.insert((each[name].T * weights).T, 0, 0, axis=0), axis=0)
        firsts = np.clip(np.arange(len(zero)) - lag // 2, 0, len(zero) - lag)
        level = (sums[firsts + lag] - sums[firsts]) / weights[:lag].sum()
        each[name], each["trend"] = each[name] - level, each["trend"] + level
    seasonal = sum((each[name] for name in names if name.startswith("seasonal_")), zero)
    removed = seasonal + each.get(HOLIDAY_PART, 0.0)
    before = np.maximum.accumulate(np.append(0, np.arange(len(zero)) * is_open))[:-1]
    return each | {
        "seasonal": seasonal,
        "trend_and_seasonal": each["trend"] + seasonal,
        "signal": sum(each.values(), zero),
        REMOVED: removed,
        CHANGE: removed - removed[before],
    }


def _mean_factor(mean: pd.DataFrame, periods: tuple[float, ...], is_open: np.ndarray) -> np.ndarray:
    """Factors whose logs add up to zero average more than one, by a share that changes slowly."""
    shortest, removed = moving_period(periods) or 1, mean[REMOVED].where(is_open)
    width = min(round(max(periods, default=1) / shortest), len(mean) // shortest) * shortest
    gap = np.log(np.exp(removed).rolling(width, 1).mean()) - removed.rolling(width, 1).mean()
    gap[: width - 1] = np.nan
    gap = gap.shift(-(width // 2)).rolling(2 * width + 1, 1, center=True).mean().ffill().bfill()
    return np.asarray(np.exp(gap + np.mean(mean.get(HOLIDAY_PART, 0.0))))


def _layout(spec: Model, data: Data, names: list[str]) -> Layout:
    variables = {name: Variable(("time",)) for name in names if name == CALENDAR or "_" not in name}
    variables |= {"seasonal": Variable(("period", "time"))} if spec._periods else {}
    variables |= {"coefficient": Variable(("regressor",))} if data.regressors else {}
    coords = {"period": np.array(spec._periods, float), "regressor": np.array(data.regressors)}
    return Layout(len(data.y), len(data.y), variables | {"noise_scale": Variable()}, coords)


def _estimates(spec: Model, data: Data, found: Fitted) -> pd.DataFrame:
    """Scales are those of a usual time. Their errors come from the curvature at the mode."""
    model, lag, unit = found.model, moving_period(spec._periods), found.scale.unit
    labels = {name: f"{name}_scale" for name in (NOISE, LEVEL, "slope", "ar")}
    labels |= {season_name(lag): f"seasonal_scale[{period_name(lag)}]"} if lag else {}
    errors = dict(zip(model.free, np.sqrt(np.diag(np.linalg.inv(model.slopes()[1]))), strict=True))
    scales = {
        name: unit * np.exp(model.log_variance(name) / 2) for name in labels if name in errors
    }
    rows = {labels[name]: (scale, scale * errors[name] / 2) for name, scale in scales.items()}
    if data.regressors:
        places, factors = model.places[REGRESSION], unit / found.x_scale
        sizes, spreads = model.coefficients[places], np.sqrt(np.diag(model.covariance))[places]
        every = zip(data.regressors, sizes * factors, spreads * factors, strict=True)
        rows |= {f"coefficient[{name}]": (size, spread) for name, size, spread in every}
    return pd.DataFrame(list(rows.values()), list(rows), ["mean", "sd"])
