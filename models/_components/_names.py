"""The names of the components, and of the groups of a result that models fill or read."""

import re
from collections.abc import Iterable

from ...series._calendar._effects import CALENDAR_PART

CALENDAR = CALENDAR_PART  # It has no period, but counts for the total `seasonal`.
# Terms of the decomposition after the trend and the seasons, in the order of `components`.
OTHER_TERMS = (CALENDAR, "holiday", "outlier", "ar", "cycle", "regression")
OF_REGRESSORS = ("regression", "holiday", CALENDAR)  # into which a result splits a regression
ORIGIN = "forecast_origin"  # what forecasts need beyond the posterior
LATENT = "latent_sites"  # those of a NumPyro function that the posterior does not show
ESTIMATES, MOMENTS, ORDERS, RESIDUALS = "estimates", "moments", "orders", "residuals"
ADJUSTMENT = "adjustment"  # what a procedure of smoothers says of each row
# Keys of a result's metadata: what was taken out before an estimator ran; the rows of the local
# clock, if the fit followed that; and whether the result is shown as its model saw the data.
CORRECTIONS, LOCAL, IS_VIEW = "corrections", "local", "is_view"
EFFECTS = "effects"  # what the pilot learned of the dates
# Columns of the moments: the seasons and holidays together, and their change from the row before.
REMOVED, CHANGE = "removed", "removed_change"
# Of a model of counts: the key for their distribution, and the group of their exposure or trials.
COUNTS, SIZES = "counts", "exposure"
WARNINGS = "warnings"  # those that the fit gave
UNJUDGED = "unjudged"  # the rows that the verdict leaves out
CALIBRATED = "calibrated"  # false in results whose forecasts were the model's own alone
# A private site with this prefix and then "trend:slow" says that the site `slow` is a trend.
KIND = "_kind:"

_SEASON = re.compile(r"seasonal_(\d+(?:\.\d+)?)")


def periods_of(names: Iterable[str]) -> dict[str, float]:
    """The period of each name such as ``seasonal_12``, shortest first."""
    found = {name: float(match[1]) for name in names if (match := _SEASON.fullmatch(name))}
    return dict(sorted(found.items(), key=lambda pair: pair[1]))


def is_term(name: str) -> bool:
    """Whether it is one of the components that add up to the signal."""
    return name in ("trend", *OTHER_TERMS) or bool(_SEASON.fullmatch(name))


def is_component(name: str) -> bool:
    return is_term(name) or name == "volatility"


def coefficient_name(regression: str, moves: bool = False) -> str:
    """Of the coefficients behind the component of this name."""
    return f"{regression}_" * (regression != "regression") + "dynamic_" * moves + "coefficient"
