"""Score a replicate by an ordinary fit, for whatever cannot run under ``jit``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....models._components._names import ESTIMATES, MOMENTS
from ....models._components._scaling import regressor_scaling
from ....models.base import Model
from ....samplers._compiler import compiled
from ....series._errors import InputError
from ....series._transform import BoxCox
from ... import _scores
from ..._results._result import Result
from ..._runners._dispatch import run
from ..._runners._fitting import Fitting, Settings
from .._forecast import future_of
from .._summary import has_converged
from . import _scoring
from ._design import FUTURE, SIGNAL, Sample, is_by_time
from ._offer import Offer
from ._scoring import Outcome, of_band
from ._traced import can_be_zero

Scores = dict[str, np.ndarray]


def fit_and_score(
    model: Model, settings: Settings, level: float, sample: Sample
) -> tuple[Outcome, list[str]]:
    """The scores of those truths that the fit holds, and the names of all that it does."""
    past, later = np.split(sample.x, [len(sample.y)])
    try:
        fitting = Fitting.of(model, sample.y, past if past.size else None, settings)
        groups = run(replace(fitting, with_prior=False))
        result = Result.open(groups)
        if not (result.is_sampled or has_converged(groups)):
            return Outcome({}, _scoring.NO_OPTIMUM), []
        ahead = _of_future(result, sample.truth[FUTURE], later, level) if len(later) else {}
    except InputError as error:
        return Outcome({}, f"{_scoring.REFUSED}{error}"), []
    except FloatingPointError:
        return Outcome({}, _scoring.NO_OPTIMUM if settings.is_light else _scoring.NOT_FINITE), []
    offer = Offer.of_posterior(result.posterior, sample.y.ndim > 1)
    # A transform that the fit chose for itself is undone, since the design cannot know of it.
    is_declared = model.log is True or model._counts or model._holds_code
    transform = BoxCox(None) if is_declared else result.transform
    score = _of_draws if result.is_sampled else _of_moments
    scores = score(result, offer, transform, sample._replace(x=past), level)
    estimated = [] if result.is_sampled else list(_estimates(result).index)
    return Outcome(scores | ahead), [*offer.names, *estimated]


def _of_draws(
    result: Result, offer: Offer, transform: BoxCox, sample: Sample, level: float
) -> Scores:
    values: dict[str, Any] = {name: result.posterior[name].to_numpy() for name in offer.dims}
    values = offer.about_zero(values, sample.x, not result.model._holds_code)
    unit, scores = np.nanmax(np.abs(values["trend"])) or 1.0, Scores()
    for name, truth in sample.truth.items():
        if _is_scored(name, offer, transform):
            truth = offer.laid_out(name, truth)
            draws = _undone(
                transform, name, _picked(offer, values, name), offer.pick(values, "trend")
            )
            program = compiled(_scoring.of_errors, level, can_be_zero(offer, name))
            rows = program.run(_scoring.errors_of(draws, truth, unit), truth, unit)
            scores |= dict(zip(offer.rows(name), np.asarray(rows), strict=True))
    return scores


def _picked(offer: Offer, values: dict[str, Any], name: str) -> np.ndarray:
    """A fit that found no season has one of zero."""
    if name in ("seasonal", SIGNAL) and not offer.has(name):
        return np.asarray(offer.pick(values, "trend") * (name == SIGNAL))
    return np.asarray(offer.pick(values, name))


def _of_moments(
    result: Result, offer: Offer, transform: BoxCox, sample: Sample, level: float
) -> Scores:
    moments, table = result.groups[MOMENTS], _estimates(result)
    mean, variance = (moments[name].to_pandas().copy() for name in ("mean", "variance"))
    for part in (mean, variance):
        part[SIGNAL] = part["trend_and_seasonal"]
    if "coefficient" in offer.dims and (x := offer.columns_of(sample.x)) is not None:
        _move_to_zero(mean, variance, x, table.loc[offer.rows("coefficient"), "mean"].to_numpy())
    reach, scores = _scoring.reach_of(level), {}

    def band_of(center: Any, sd: Any) -> np.ndarray:
        """An estimate with no standard error still has an error."""
        return np.array([center - reach * sd, center, center + reach * sd])

    for name, truth in sample.truth.items():
        if is_by_time(name) and name in mean and _is_scored(name, offer, transform):
            spread = np.sqrt(np.maximum(variance[name].to_numpy(), 0))
            band = band_of(mean[name].to_numpy(), spread)
            band = _undone(transform, name, band, mean["trend"].to_numpy())
            scores[name] = of_band(band, truth, sd=np.mean(band[2] - band[0]) / (2 * reach))
        elif transform.power is not None or is_by_time(name):
            continue
        elif name in table.index or offer.has(name):
            rows = [name] if name in table.index else offer.rows(name)
            values = truth.reshape(1) if rows == [name] and truth.size == 1 else None
            values = offer.laid_out(name, truth)[:, 0] if values is None else values
            for row, value in zip(rows, values, strict=True):
                if row in table.index:
                    center, sd = table.loc[row, ["mean", "sd"]]
                    scores[row] = of_band(band_of(center, sd), value, estimate=center, sd=sd)
    return scores


def _move_to_zero(
    mean: pd.DataFrame, variance: pd.DataFrame, x: np.ndarray, coefficients: np.ndarray
) -> None:
    """As ``Offer.about_zero``. The trend at x's medians is taken as independent of the slopes."""
    medians = regressor_scaling(x)[0]
    mean[["trend", SIGNAL]] -= medians @ coefficients
    mean["regression"] += medians @ coefficients
    # A result lacks their covariance, but the regression's variance is a quadratic form in that.
    (rows, columns), sizes = np.triu_indices(x.shape[1]), x.std(axis=0)

    def products(values: np.ndarray) -> np.ndarray:
        return np.asarray((values / sizes)[..., rows] * (values / sizes)[..., columns])

    form, _, rank, _ = np.linalg.lstsq(products(x - medians), variance["regression"].to_numpy())
    # Two indicators that are never on together say nothing of their covariance, and need not.
    is_known = rank == len(rows) or not medians.any()
    variance[["trend", SIGNAL]] += products(medians) @ form if is_known else np.nan
    variance["regression"] = products(x) @ form if is_known else np.nan


def _estimates(result: Result) -> pd.DataFrame:
    return result.table(ESTIMATES) if ESTIMATES in result.groups else pd.DataFrame()


def _is_scored(name: str, offer: Offer, transform: BoxCox) -> bool:
    """Only the trend and the total season can be brought back from a transform."""
    if name in ("trend", "seasonal", SIGNAL):
        return offer.has(name) or not offer.is_joint
    return transform.power is None and offer.has(name)


def _undone(transform: BoxCox, name: str, values: np.ndarray, trend: Any) -> np.ndarray:
    if transform.power is None:
        return values
    if name == "seasonal":
        return transform.inverse(trend + values) - transform.inverse(trend)
    return transform.inverse(values)


def _of_future(result: Result, truth: np.ndarray, x: np.ndarray, level: float) -> Scores:
    """Over all of the steps, in the data's units."""
    seed = result.metadata["run"]["seed"]
    future = future_of(result, len(truth), x if x.size else None, seed=seed)[1]
    quantiles = np.atleast_3d(future.quantiles(_scores.shares_for(level))).T
    means, actual = (np.reshape(each, (len(truth), -1)).T for each in (future.mean(), truth))
    r_hat = np.nan
    if result.is_sampled:
        trend = result.posterior["trend"].to_numpy()
        r_hat = float(compiled(_scoring.r_hat).run(trend.reshape(*trend.shape[:2], -1)))
    rows = [FUTURE] if truth.ndim == 1 else [f"{FUTURE}[{k}]" for k in range(len(actual))]
    scores = {}
    for row, each, mean, values in zip(rows, quantiles, means, actual, strict=True):
        crps = _scores.scores(each, values, 1.0)["crps"].mean()
        scores[row] = of_band((each[:, 1], mean, each[:, 2]), values, crps=crps, r_hat=r_hat)
    return scores
