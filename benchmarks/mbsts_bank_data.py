"""The targets and predictors of the MBSTS paper's section 4, on a grid of trading days."""

import numpy as np
import pandas as pd
import talib
from real_series import load

import seasonax as sx

BANKS = ["bac", "cof", "jpm", "wfc"]
DAYS_AHEAD = 5
_WEEKDAYS_IN_YEAR = 260.89
_START, _WINDOW = "2006-11-27", 10


def target(quotes):
    """The highest log return from the close to a day's average price over the next five days."""
    average = quotes[["close", "high", "low"]].mean(axis=1)
    return np.log(average.rolling(DAYS_AHEAD).max().shift(-DAYS_AHEAD) / quotes["close"])


def indicators(quotes):
    """Table 2. TA-Lib has four. Those in price units are taken relative to the price."""
    opening, high, low, close, volume = (
        quotes[k] for k in ("open", "high", "low", "close", "volume")
    )
    volume = volume.mask(volume == 0).ffill()  # The file has a day of trading with no volume.
    span, middle = high - low, (high + low) / 2
    return pd.DataFrame(
        {
            "chavol": talib.EMA(span, _WINDOW).pct_change(_WINDOW),
            "vol": _yang_zhang(opening, high, low, close),
            "emv": middle.pct_change() * span / middle / (volume / volume.rolling(50).mean()),
            "macd": talib.MACD(close)[0] / close,
            "mfi": talib.MFI(high, low, close, volume),
            "aroon": talib.AROONOSC(high, low, 20),
            "sar": np.log(close / talib.SAR(high, low)),
            "clv": 2 * (close - middle) / span,
        }
    )


def _yang_zhang(opening, high, low, close):
    overnight, day = np.log(opening / close.shift()), np.log(close / opening)
    ranges = sum(np.log(end / close) * np.log(end / opening) for end in (high, low))
    weight = 0.34 / (1.34 + (_WINDOW + 1) / (_WINDOW - 1))
    variance = overnight.rolling(_WINDOW).var() + weight * day.rolling(_WINDOW).var()
    return np.sqrt(variance + (1 - weight) * ranges.rolling(_WINDOW).mean())


def bank_data(deseasonalize=False):
    """y, x and each bank's pool. Rows are numbered by trading day."""
    y, x, pools = _dated()
    if deseasonalize:  # As in the paper, this STL looks ahead.
        stl = sx.Stahl(_WEEKDAYS_IN_YEAR, real_time=False, robust=False, seasonal_span=7)
        for name in x.columns[has_yearly_season()]:
            x[name] = sx.components(sx.fit(stl, x[name].asfreq("B")))["adjusted"]
    numbers = pd.RangeIndex(1, len(y) + 1, name="trading_day")
    return y.set_axis(numbers), x.set_axis(numbers), pools


def has_yearly_season():
    """For each predictor."""
    x = _dated()[1].asfreq("B")
    return x.apply(lambda column: sx.detect_periods(column)["found"][_WEEKDAYS_IN_YEAR])


def _dated():
    stocks, trends = load("bank_stocks").dropna(how="all"), load("google_domestic_trends")
    y, x, pools = {}, [trends], {}
    for bank in BANKS:
        quotes = stocks.filter(like=bank).rename(columns=lambda name: name.split("_")[1])
        # COF lacks one day. Its targets there stay missing, and its indicators keep their values.
        of_bank = (
            indicators(quotes.dropna()).reindex(stocks.index, method="ffill").add_prefix(f"{bank}_")
        )
        y[bank], pools[bank] = target(quotes), [*trends, *of_bank]
        x.append(of_bank)
    days = stocks[_START : trends.index[-1]].index
    x = pd.concat([table.reindex(days) for table in x], axis=1)
    return pd.DataFrame(y).loc[days], x, pools
