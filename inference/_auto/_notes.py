"""What the summary of a combination says."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from ...series._errors import first_few
from ...series._input import CheckedSeries

_WILD = 8  # in standard deviations
_USUAL_SHARE = 0.9  # of the errors. A median would make every sale of a slow item wild.


def left_out(failures: Mapping[str, Exception]) -> list[str]:
    return [f"{name} is left out: {_cause(error)}" for name, error in failures.items()]


def backtest(series: CheckedSeries, ends: list[int], horizon: int, stretch: float) -> str:
    steps, first = min(horizon, len(series.index) - ends[0]), series.index[ends[0] - 1 : ends[0]]
    return (
        "Weights are a member's prior weight over the square of its CRPS, in a backtest of up to "
        f"{steps} steps from {len(ends)} origins, the first at {first_few(first)}. The members' "
        f"standard deviations are multiplied by {stretch:.2f}, given their errors there."
    )


def no_backtest(refusal: Exception | None, has_x: bool) -> str:
    cause = "y is too short" + ", or a regressor first moves at its end" * has_x + "."
    if refusal is not None:
        cause = f"On y's earlier rows alone, {_cause(refusal)}"
    return f"There is no backtest, so the members keep their prior weights. {cause}"


def wild_values(errors: np.ndarray, series: CheckedSeries, recent: int) -> list[str]:
    """Of the ``recent`` rows, from a member's one-step errors."""
    sizes = np.abs(errors)
    if np.isnan(sizes[-recent:]).all():
        return []
    usual = np.nanquantile(sizes, _USUAL_SHARE) / special.ndtri((1 + _USUAL_SHARE) / 2)
    # The first, since one wild value spoils the predictions after it.
    wild = series.index[-recent:][sizes[-recent:] > _WILD * usual][:1]
    return [
        f"y is far from its course at {first_few(wild)}, and recent values steer the forecast. If "
        "that is an error or a one-off, set it to NaN. If it is a holiday, pass holidays."
    ] * bool(usual and len(wild))


def _cause(error: Exception) -> str:
    """Without the remedy, which is an option that only the member has."""
    return str(error).partition(". ")[0].rstrip(".") + "."
