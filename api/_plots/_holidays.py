"""Each holiday's effect, by its name."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..inference._figures._panels import INK, RED, name_rows, time_axis
from ..inference._results._result import Result
from ..inference._verbs._dated import tables

_MOST_NAMED = 12
_DAY = np.timedelta64(1, "D")


def effects_by_name(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """The mean of the component ``holiday`` and of its band at each one's dates, largest first."""
    time, columns = time_axis(table.index), ["holiday", "holiday_lower", "holiday_upper"]
    if "holiday" not in table or time.dtype.kind != "M":
        return pd.DataFrame()
    days = table[columns].groupby(time.astype("datetime64[D]")).mean()
    # A longer row may be stamped before the day that it holds, or after.
    is_long = np.median(np.diff(days.index)) > _DAY
    rows = {}
    for name, dates in tables(result).get("holiday_dates", {}).items():
        dates = dates[(days.index[0] <= dates) & (dates <= days.index[-1])]
        ways = ("ffill", "bfill") if is_long else (None,)
        means = [days.reindex(dates, method=way).mean() for way in ways]
        rows[name] = max(means, key=lambda mean: abs(mean["holiday"]))
    found = pd.DataFrame.from_dict(rows, "index", columns=columns).dropna()
    found = found[found["holiday"] != 0]
    return found.loc[found["holiday"].abs().nlargest(_MOST_NAMED).index]


def draw_named_effects(ax: Axes, effects: pd.DataFrame) -> None:
    places = np.arange(len(effects))
    ax.barh(places, effects["holiday"], 0.65, color=RED, alpha=0.6)
    ax.hlines(places, effects["holiday_lower"], effects["holiday_upper"], color=INK, linewidth=0.8)
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.grid(False, axis="y")
    ax.set_ylim(len(effects) - 0.4, -0.6)
    ax.yaxis.tick_right()  # On the left, long names would push every panel aside.
    name_rows(ax, effects.index, is_inside=True)
