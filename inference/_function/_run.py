"""Sample a function by NUTS, and label the result."""

import functools

import jax
import numpy as np
import pandas as pd

from ...models._function import FunctionModel
from ...models._protocol import Layout, Variable
from ...series._errors import DataWarning, InputError, first_few, warn
from ...series._input import CheckedSeries
from .._labels import Settings, assemble
from .._nuts import Tuning, sample
from .._prior import prior_groups
from .._result import LOG_LIKELIHOOD, OTHER_TERMS, POSTERIOR_PREDICTIVE, Groups
from .._schedule import check_room
from . import _sites
from ._target import Target

_WARMUP, _TARGET_ACCEPTANCE = 600, 0.9
_LARGEST_DENSE = 150  # coordinates; a warm-up cannot learn the covariance of more
_SWEEPS_PER_STEP = 10  # in cost
_PRIOR_DRAWS = 500
_LOPSIDED = 0.95  # of the values on one side of their predictive medians
_OFF_LEVEL = (
    "Nearly all of y lies on one side of the fit, so the priors keep the components from the data. "
    "Give those of seasonax.models.priors a center and a scale in y's units."
)


def fit_function(
    model: FunctionModel,
    series: CheckedSeries,
    x: pd.DataFrame | None,
    settings: Settings,
    progress: bool | None,
) -> Groups:
    """It also makes the predictive groups, since a result cannot hold a user's function."""
    if x is not None and (is_missing := x.isna().any(axis=1)).any():
        raise InputError(
            f"x is missing at {first_few(x.index[is_missing])}, but a model that is fitted through "
            "its NumPyro function needs every row. Give values there."
        )
    function = functools.partial(model._run, series.values.copy(), x)
    with jax.enable_x64(True):
        target = Target(function, series)
        layout = _layout(target, len(series.index), x)
    check_room(layout, settings.chains, settings.request)
    for note in series.notes:
        warn(note, DataWarning)
    tuning = Tuning(_WARMUP, _TARGET_ACCEPTANCE, target.size <= _LARGEST_DENSE, is_relative=True)
    work = _SWEEPS_PER_STEP * layout.length
    groups, details, notes = sample(target, tuning, layout, work, series, x, settings, progress)

    groups[POSTERIOR_PREDICTIVE] = groups[POSTERIOR_PREDICTIVE].rename({_sites.REPLICATE: "y"})
    if LOG_LIKELIHOOD in groups:
        own = groups[LOG_LIKELIHOOD].rename({_sites.LOG_LIKELIHOOD: "y"})
        # It is zero in a gap, and wherever the function masks y.
        groups[LOG_LIKELIHOOD] = own.isel(time=own["y"].any(("chain", "draw")))
    sides = np.sign(series.values - np.median(groups[POSTERIOR_PREDICTIVE]["y"], axis=(0, 1)))
    if max(np.mean(sides[series.is_observed] == side) for side in (-1, 1)) > _LOPSIDED:
        warn(_OFF_LEVEL, DataWarning)
        notes.insert(0, _OFF_LEVEL)
    try:
        groups |= prior_groups(function, series, _PRIOR_DRAWS, settings.seed)
    except InputError as error:
        notes.append(f"There are no prior draws. {error}")
    if target.link is None:
        notes.append(_no_link(layout))
    elif target.link == "log" and (is_zero := series.values <= 0).any():
        notes.append(f"y has no log, and so no remainder, at {first_few(series.index[is_zero])}.")
    more = {"power": 0.0 if target.link == "log" else None, "adds_up": target.link is not None}
    return assemble(model, series, x, groups, details, notes, **more)


def _no_link(layout: Layout) -> str:
    known = {"trend", "volatility", *OTHER_TERMS}
    others = [
        repr(name)
        for name, own in layout.variables.items()
        if own.dims == ("time",) and not (name in known or name.startswith("_"))
    ]
    return (
        "The components add up neither to y's centre nor to its log, so there is no remainder and "
        "no adjusted series. A season needs a name such as 'seasonal_12', and any other term "
        "'regression'." + f" These are not components: {first_few(others)}." * bool(others)
    )


def _layout(target: Target, length: int, x: pd.DataFrame | None) -> Layout:
    coords = {"period": np.array(list(_sites.periods_of(target.values).values()))}
    variables = {}
    for name, value in _sites.with_seasons_stacked(target.values, length).items():
        dims = [f"{name}_dim_{axis}" for axis in range(value.ndim)]
        if name == "coefficient" and x is not None and value.shape == x.shape[1:]:
            dims, coords["regressor"] = ["regressor"], np.array(list(x))
        elif value.shape[-1:] == (length,):
            dims[-2:] = ["period", "time"] if name == "seasonal" else [*dims[-2:-1], "time"]
        coords = {k: np.arange(n) for k, n in zip(dims, value.shape, strict=True)} | coords
        variables[name] = Variable(tuple(dims))
    for name, group in {
        _sites.REPLICATE: POSTERIOR_PREDICTIVE,
        _sites.LOG_LIKELIHOOD: LOG_LIKELIHOOD,
    }.items():
        if name in variables:
            variables[name] = variables[name]._replace(group=group)
    coords.pop("time")
    return Layout(length, length, variables, coords)
