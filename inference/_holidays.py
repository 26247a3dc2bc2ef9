"""Part the holidays' share from the regression through which a model took them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..models._surface import Smoothing


def split_draws(
    posterior: xr.Dataset, x: pd.DataFrame | None, columns: Sequence[str]
) -> xr.Dataset:
    """The holidays' columns are zero on most rows, so no model has centred them."""
    if x is None or not columns:
        return posterior.assign(holiday=xr.zeros_like(posterior["trend"]))
    effects = posterior["coefficient"].sel(regressor=list(columns)).transpose(..., "regressor")
    holiday = posterior["trend"].copy(data=effects.to_numpy() @ x[list(columns)].to_numpy().T)
    if x.shape[1] == len(columns) and "trading_day" not in posterior:
        return posterior.drop_vars("regression").assign(holiday=holiday)
    return posterior.assign(holiday=holiday, regression=posterior["regression"] - holiday)


def split_moments(
    smoothing: Smoothing, x: pd.DataFrame | None, columns: Sequence[str]
) -> Smoothing:
    mean, variance = smoothing.mean.assign(holiday=0.0), smoothing.variance.assign(holiday=0.0)
    if x is not None and columns:
        labels = [f"coefficient[{name}]" for name in columns]
        mean["holiday"] = x[list(columns)].to_numpy() @ smoothing.coefficients["mean"][labels]
        mean["regression"] -= mean["holiday"]
        design, covariance = smoothing.regression
        is_holiday = np.pad(x.columns.isin(columns), (0, len(covariance) - x.shape[1]))
        for name, own in [("holiday", design * is_holiday), ("regression", design * ~is_holiday)]:
            variance[name] = np.sum(own @ covariance * own, axis=1)
        if is_holiday.all():
            mean, variance = (part.drop(columns="regression") for part in (mean, variance))
    return smoothing._replace(mean=mean, variance=variance)
