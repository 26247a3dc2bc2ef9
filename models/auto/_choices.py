"""Choose the periods, the transform and the horizon, and say why."""

import numpy as np

from ...series._detect import detect, finding
from ...series._input import CheckedSeries
from ...series._periods import period_name

# To a forecast, a season that is missed costs more than a false one.
_WEAK_EVIDENCE = 0.5
_HORIZONS = 6, 48


def periods(series: CheckedSeries, log: bool | None) -> tuple[tuple[float, ...], str]:
    is_log = bool(np.nanmin(series.values) > 0 if log is None else log)
    table = detect(series.transformed(is_log), series.index)
    if table["found"].any() or not (table["p_value"] <= _WEAK_EVIDENCE).any():
        found = tuple(table.index[table["found"]])
        return found, finding(found)
    period = table["strength"].idxmax()
    return (period,), (
        f"periods='auto' found only weak signs of the period {period_name(period)} (p = "
        f"{table.loc[period, 'p_value']:.2f}). It is kept, since a missed season costs more than a "
        "false one."
    )


def transform(y: np.ndarray, periods: tuple[float, ...]) -> tuple[bool, str]:
    """Whether y's changes over a cycle are likelier, as normal noise, on the log scale."""
    if np.nanmin(y) <= 0:
        return False, "No transform is used, since y is not always positive."
    lag, logs = round(min(periods, default=1)), np.log(y)
    changes, log_changes = (own[lag:] - own[:-lag] for own in (y / np.nanmax(y), logs))
    if (seen := ~np.isnan(changes)).sum() < 2 or not np.ptp(changes[seen]) * np.ptp(
        log_changes[seen]
    ):
        return False, "No transform is used, since y's changes show nothing of their size."
    jacobian = np.mean((logs[lag:] + logs[:-lag])[seen]) / 2 - np.nanmax(logs)
    gain = seen.sum() * (np.log(changes[seen].std() / log_changes[seen].std()) - jacobian)
    evidence = f"(it {'gains' if gain > 0 else 'loses'} {abs(gain):.1f} in log-likelihood)"
    if gain > 0:
        return True, f"The log is used by members with no slope. It evens y's changes {evidence}."
    return False, f"The log is not used, since y's changes are more even without {evidence}."


def horizon(length: int, periods: tuple[float, ...]) -> int:
    cycle = min(periods, default=1)
    return min(int(np.clip(round(2 * cycle), *_HORIZONS)), length // 4)
