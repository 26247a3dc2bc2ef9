"""What an agency publishes beside the adjusted series: factors, growth, and matching totals."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...series._calendar._effects import Effects, spoken
from ...series._calendar._units import Units
from ...series._errors import InputError
from ...series._periods import period_name
from .._components._names import CORRECTIONS, EFFECTS
from ..base import Fit, Model
from ._estimator import VARIANCES, is_open_phase

_ADJUSTED = ["adjusted", "adjusted_lower", "adjusted_upper"]
_LEAST_SHARE = 0.96


def with_rates(
    table: pd.DataFrame, reach: np.ndarray, log: bool, periods: tuple[float, ...]
) -> pd.DataFrame:
    """``reach`` is half of the band of each change in what was removed, on the model's scale."""
    y, (adjusted, lower, upper) = table["observed"], (table[name] for name in _ADJUSTED)
    factors = [y / each if log else y - each for each in (adjusted, upper, lower)]
    is_open = is_open_phase(y.notna().to_numpy(), periods)
    before = adjusted[is_open].shift().where(lambda values: values > 0).reindex(table.index)
    ends = [adjusted * np.exp(k * reach) if log else adjusted + k * reach for k in (0, -1, 1)]
    growth = [100 * (end / before - 1) for end in ends]
    columns = {
        name + side: each[place]
        for name, each in (("factor", factors), ("growth", growth))
        for place, side in enumerate(("", "_lower", "_upper"))
    }
    return table.assign(**columns)


def with_totals(table: pd.DataFrame, log: bool, periods: tuple[float, ...]) -> pd.DataFrame:
    """The smoothest correction that makes each whole year add up (Denton 1971, as Cholette 1984
    mends it). It is a ratio under the log, and goes on unchanged beyond the last whole year."""
    years, adjusted = _whole_years(table.index, periods), table["adjusted"].to_numpy()
    # Forcing part of a year would put its season back. A few days may be missing, but no month.
    is_seen = pd.Series(~np.isnan(adjusted))
    is_open = is_open_phase(is_seen.to_numpy(), periods)
    shares = is_seen.where(is_open).groupby(years).transform("mean")
    rows = np.flatnonzero((years >= 0) & is_seen & (shares >= _LEAST_SHARE))
    if not len(rows):
        raise InputError("force_totals is True, but y has no year without gaps. Leave it out.")
    years, length = np.unique(years[rows], return_inverse=True)[1], len(table)
    weights = adjusted[rows] if log else np.ones(len(rows))
    totals = np.bincount(years, weights)
    sums = sparse.csr_array((weights / totals[years], (years, rows)), (len(totals), length))
    gaps = np.bincount(years, (table["observed"].to_numpy() - adjusted)[rows]) / totals
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(length - 1, length))
    system = sparse.block_array([[steps.T @ steps, sums.T], [sums, None]], format="csc")
    change = spsolve(system, np.append(np.zeros(length), gaps))[:length]
    return table.assign(
        **{k: table[k] * (1 + change) if log else table[k] + change for k in _ADJUSTED}
    )


def _whole_years(index: pd.Index, periods: tuple[float, ...]) -> np.ndarray:
    """Each row's year, or -1. With no dates, a year is the longest cycle from the first row."""
    if (units := Units.of(index)) is None:
        width, rows = round(max(periods, default=1)), np.arange(len(index))
        return np.where(rows < len(index) // width * width, rows // width, -1)
    years = units.clock.astype("datetime64[Y]").astype(int)
    # A year is cut short if the row before the first, or after the last, would still be in it.
    ends = pd.DatetimeIndex(units.clock[[0, -1]])
    step = pd.DateOffset(months=units.width) if units.step > 27 else pd.Timedelta(days=units.step)
    step = index.freq if isinstance(index, pd.DatetimeIndex) and index.freq else step
    beyond = np.array([(ends[0] - step).year, (ends[1] + step).year]) - 1970
    return np.where(np.isin(years, beyond), -1, years)


def choices(model: Model, fit: Fit) -> pd.Series:
    found = [Effects.restore(each) for each in fit.metadata.get(EFFECTS, ())]
    events = Counter(row[0] for row in fit.metadata.get(CORRECTIONS, {}).get("events", ()))
    rows: dict[str, Any] = {
        "scale": "log" if model.log else "data",
        "periods": ", ".join(map(period_name, model._periods)) or "none",
        "calendar": spoken(found[0].kinds) if found and found[0].kinds else "none",
        "events": ", ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in events.items()) or "none",
        "model": "a level and a slope that walk, "
        + "seasons that change, " * bool(model._periods)
        + ("AR(1) and white noise" if "ar" in fit.metadata[VARIANCES] else "white noise"),
        "variances": "held from an earlier fit" if fit.metadata["is_held"] else "estimated",
    }
    return pd.Series(rows, name="choice")
