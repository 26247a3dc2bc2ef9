"""The series and the priors as arrays. Everything here works on traced values too."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...samplers import covariance, spike_slab
from .._components._scaling import center_and_spread, regressor_scaling
from .._given._option import ROUGHNESS, SCALE, Priors, units
from ._options import Plan
from ._structure import Structure

# The first level and seasons have this standard deviation, in spreads; a slope, in usual changes.
FIRST_SPREADS, FIRST_CHANGES = 5.0, 2.0
# The scales of the half-t priors, in usual changes.
_SHOCK_SCALES = {"level": 0.5, "slope": 0.1, "seasonal": 0.1, "cycle": 0.5}
# In squared spreads. With less noise, the filter would lose all digits to the first states' prior.
LEAST_SCATTER = 1e-8
USUAL_CHANGE = 0.5  # in spreads, where y does not say
_COLLINEAR, _FALLBACK_RIDGE = 1e-8, 0.5


class Data(NamedTuple):
    y: Any  # (time, series), NaN where unobserved; less the center and any known slope's line
    x: Any  # (time, candidate), zero where no series is observed
    cross: Any  # x'x
    length: Any  # without the padding
    change: Any  # (series,), as in `Scaling`
    known_slope: Any  # (series,)
    first_scale: Any  # (state,)
    is_stationary: Any  # (state,); those start from their stationary distribution instead
    bounds: Any  # (2, dynamics), which meet for one that is fixed
    noise_prior: covariance.Prior
    scale_prior: covariance.Prior
    slab: spike_slab.Prior
    unit: Any  # (series,), and that of x, as in `Scaling`
    x_unit: Any


class Scaling(NamedTuple):
    """What the priors take from the data, and the units in which the arrays are."""

    center: Any  # (series,)
    spread: Any
    change: Any  # the root mean square from one observed value to the next
    covariance: Any  # (series, series), of which ``expected_r2`` is a share
    unit: Any
    x_center: Any  # (regressor,)
    x_unit: Any

    @classmethod
    def of(cls, y: Any, x: Any, standardize: bool) -> "Scaling":
        xp = y.__array_namespace__()
        pairs = [center_and_spread(column) for column in y.T]
        center, spread = (xp.stack(parts) for parts in zip(*pairs, strict=True))
        z, observed = (y - center) / spread, ~xp.isnan(y)
        changes = xp.stack([_changes(column, ~xp.isnan(column)) for column in z.T], axis=1)
        change = spread * xp.sqrt(xp.nanmean(changes**2, axis=0))
        varying = changes / np.sqrt(2) if standardize else z
        varying = xp.nan_to_num(varying - xp.nanmean(varying, axis=0))
        varying *= spread / xp.sqrt(observed.sum(axis=0) - 1)
        return cls(center, spread, change, varying.T @ varying, spread, *regressor_scaling(x))

    def with_priors(self, priors: Priors, standardize: bool) -> "Scaling":
        """Any center, scale and roughness hold for all series."""
        center, spread = (
            0 * self.center + each for each in units(priors, self.center, self.spread)
        )
        given = dict(priors)
        if not {SCALE, ROUGHNESS} & given.keys():
            return self._replace(center=center)
        change = given.get(ROUGHNESS, USUAL_CHANGE) * spread
        variance = change**2 / 2 if standardize else spread**2
        covariance = np.eye(len(spread)) * variance
        return self._replace(center=center, spread=spread, change=change, covariance=covariance)


def arrays(plan: Plan, scaling: Scaling, y: Any, x: Any, size: int) -> Data:
    """Padded to ``size`` times."""
    xp, structure, unit = y.__array_namespace__(), plan.structure, scaling.unit
    known, observed = plan.known_slope / unit, ~xp.isnan(y)
    y = (y - scaling.center) / unit - known * np.arange(len(y))[:, None]
    x = xp.nan_to_num((x - scaling.x_center) / scaling.x_unit)[:, structure.columns]
    padding, seen = ((0, size - len(y)), (0, 0)), x * observed.any(axis=1)[:, None]

    walks = plan.walks
    series, is_excess = structure.state_series, structure.where("excess")
    is_slope = is_excess | structure.where("long_run")
    is_unknown = is_excess | (plan.samples_slope & ~walks)[series]
    of_slope = FIRST_CHANGES * scaling.change[series] * is_unknown
    return Data(
        y=xp.pad(y, padding, constant_values=np.nan),
        x=xp.pad(x, padding),
        cross=seen.T @ seen,
        length=np.array(len(y)),
        change=scaling.change / unit,
        known_slope=known,
        first_scale=xp.where(is_slope, of_slope, FIRST_SPREADS * scaling.spread[series])
        / unit[series],
        is_stationary=is_excess & ~walks[series] | structure.where("cycle"),
        bounds=plan.bounds,
        noise_prior=_as_arrays(xp, _noise_prior(plan, scaling)),
        scale_prior=_as_arrays(xp, _scale_prior(plan, scaling)),
        slab=_slab(plan, scaling, x, observed),
        unit=unit,
        x_unit=scaling.x_unit,
    )


def shock_shares(structure: Structure) -> np.ndarray:
    """The scale of each one's half-t prior, in usual changes."""
    return np.array([_SHOCK_SCALES[k] for k, each in structure.scales.items() for _ in each])


def _noise_prior(plan: Plan, scaling: Scaling) -> covariance.Prior:
    size, model, unit = plan.structure.size, plan.model, scaling.unit
    floor = LEAST_SCATTER * np.eye(size) * (scaling.spread / unit) ** 2
    if model.expected_r2 is None:
        return covariance.half_t(scaling.change / unit, size, floor)
    share = (plan.covariance_weight - size - 1) * (1 - model.expected_r2)
    scatter = share * scaling.covariance / unit / unit[:, None]
    return covariance.Prior(plan.covariance_weight, scatter + floor, 0 * unit)


def _scale_prior(plan: Plan, scaling: Scaling) -> covariance.Prior:
    series = plan.structure.scale_series
    unit = scaling.unit[series]
    if plan.model.state_prior is None:
        shares = shock_shares(plan.structure)
        return covariance.half_t(shares * scaling.change[series] / unit, 1, 0 * unit)
    freedom, scatter = plan.model.state_prior
    return covariance.Prior(freedom, scatter / unit**2, 0 * unit)


def _slab(plan: Plan, scaling: Scaling, x: Any, observed: Any) -> spike_slab.Prior:
    """Equation 13, with a block for each series, over the times at which it is observed."""
    xp, structure, model = x.__array_namespace__(), plan.structure, plan.model
    rows = [xp.zeros((0, x.shape[1]))]
    for series in np.unique(structure.owners):
        places, seen = np.flatnonzero(structure.owners == series), observed[:, series]
        if model.standardize:
            columns = _changes(x[:, places], seen) / scaling.change[series]
        else:
            columns = xp.where(seen[:, None], x[:, places], np.nan)
            columns -= xp.nanmean(columns, axis=0)
        columns = xp.nan_to_num(columns) * scaling.unit[series]
        block = plan.slab_weight[series] * columns.T @ columns / (seen.sum() - model.standardize)
        ridge, sizes = model.ridge, xp.diag(block)
        if ridge is None:
            least = xp.linalg.eigvalsh(block / xp.sqrt(sizes * sizes[:, None]))[0]
            ridge = xp.where(least < _COLLINEAR, _FALLBACK_RIDGE, 0)
        block = (1 - ridge) * block + ridge * xp.diag(sizes)
        rows.append(xp.pad(block, ((0, 0), (places[0], x.shape[1] - 1 - places[-1]))))
    mean = plan.prior_mean * scaling.x_unit[structure.columns] / scaling.unit[structure.owners]
    mean = mean if plan.prior_mean.any() else None
    return spike_slab.Prior(special.logit(plan.inclusion), xp.vstack(rows), mean)


def _changes(values: Any, observed: Any) -> Any:
    """From the last observed time to each one, and NaN at other times. Time is the first axis."""
    xp = values.__array_namespace__()
    latest = xp.maximum.accumulate(xp.where(observed, xp.arange(len(values)), -1))
    before = xp.append(-1, latest[:-1])
    return xp.where(observed & (before >= 0), (values - values[before]).T, np.nan).T


def _as_arrays(xp: Any, prior: covariance.Prior) -> covariance.Prior:
    return covariance.Prior(*(xp.asarray(part, float) for part in prior))
