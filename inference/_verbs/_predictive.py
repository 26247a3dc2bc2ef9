"""``with_predictive`` and ``to_sites``: new series from a result, for ArviZ and for NumPyro."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ...models._components._names import CORRECTIONS, LATENT
from ...models._function import lacks_code, without_code
from ...models._prepare import NOISE, POWER, SIGNAL, UNITS
from ...series._checks import flag, whole
from ...series._errors import InputError
from .._results import _result
from .._results._replicates import posterior_groups, signal_of
from .._results._result import POSTERIOR_PREDICTIVE, InferenceData, Result
from .._results._views import corrected, local_grid
from ._arguments import open_with

_NOT_THE_FUNCTIONS = (
    "idata is not a posterior of the NumPyro function alone, which knows nothing of changes of the "
    "clock, of outliers='auto' or of a season with few cycles. Fit without those: see its notes."
)
_COMBINED = (
    "idata combines several models, and has no draws. Check its forecasts with compare, or "
    "fit one of summary(idata)['members']['model'] with method='nuts'."
)


def with_predictive(
    idata: InferenceData, *, prior: bool = True, prior_draws: int = 500, seed: int = 0
) -> InferenceData:
    """The result with new series from its posterior and its prior, for ArviZ's model checks.

    In ``posterior_predictive``, each draw's components get new noise. ``log_likelihood`` is each
    observed value's density given those components, for ``az.loo``. Both are in the data's units.
    They ask whether the noise has the right shape, not whether the model forecasts well: a flexible
    trend follows the very value that is judged. To choose between models, use ``compare``.

    Args:
        idata: a result that holds draws. It is left as it was. One from a NumPyro function, or for
            counts, has these groups already.
        prior: also add ``prior``, which holds the sites of the model's NumPyro function, and
            ``prior_predictive``. Priors take their location and unit from y. Where a fit's first
            states are flat, they are normal here, with y's standard deviation.
        prior_draws: how many of those. There may be fewer if the prior rejects most trials.
        seed: the same seed gives the same draws.
    """
    result, seed = Result.open(idata), whole("seed", seed, 0)
    prior, prior_draws = flag("prior", prior), whole("prior_draws", prior_draws, 1)
    has_all = lacks_code(result.model) and POSTERIOR_PREDICTIVE in result.groups
    if LATENT in result.metadata or (has_all):
        return _result.container(result.groups)
    if result.combination:
        raise InputError(_COMBINED)
    if result.count == 1:
        raise InputError(
            "idata holds estimates, but predictive checks need draws. Fit with method='nuts'."
        )
    result.whole("posterior", "with_predictive")
    if lacks_code(result.model):
        raise without_code(result.model, "with_predictive")
    groups = dict(result.groups) | posterior_groups(result, seed)
    if prior:
        from .._runners._prior import prior_groups  # NumPyro is slow to import.

        plain = corrected(result) if local_grid(result) is None else result
        model = replace(plain.model, lags=0) if not plain.model._holds_code else plain.model
        function = model._proper(plain.observed, plain.regressors, plain.data())
        groups |= prior_groups(function, result.series, prior_draws, seed, result.model.log)
    return _result.container(groups)


def to_sites(idata: InferenceData, *, model: Any = None) -> dict[str, np.ndarray]:
    """A result's draws as the latent sites of its NumPyro function, for ``Predictive``.

    ``Predictive(model, to_sites(idata))(key, length=len(y))`` then draws new series in y's units,
    or those of its log. The model must have no choices left, as ``summary(idata)["model"]`` has
    none. A model whose states are integrated out, such as ``Decomp``, is handed each draw's signal.
    A result of ``Bastion`` does not hold the local scales, which no component needs.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        model: your own function or sampler, if ``idata`` is a loaded result of one.

    Returns:
        An array for each site, whose first axis holds the draws of all chains.
    """
    result = open_with(idata, model)
    if result.combination:
        raise InputError(_COMBINED)
    grid = local_grid(result)
    if CORRECTIONS in result.metadata or (grid and (grid.is_skipped.any() or grid.is_repeat.any())):
        raise InputError(_NOT_THE_FUNCTIONS)
    with jax.enable_x64(True):
        sites = result.model._sites(result, result.data())
    if result.model._holds_code or LATENT in result.metadata or UNITS in sites:
        return sites
    draws, signal = result.draws(), signal_of(result).to_numpy()
    sites[SIGNAL] = signal.reshape(result.count, len(result.observed), -1)
    squares = draws.get("noise_covariance", draws["noise_scale"].reshape(-1, 1, 1) ** 2)
    sites[NOISE] = np.linalg.cholesky(squares)
    if (power := result.transform.power) is not None and not result.model.log:
        sites[POWER] = np.full(result.count, power or 1e-9)  # The log is its limit at zero.
    return sites
