"""The method picks the runner."""

from collections.abc import Callable

import jax

from ...models._components._names import WARNINGS
from ...samplers._compiler import WHILE_COMPILING
from ...series._errors import copied_warnings
from .._results._arviz import import_arviz
from .._results._labels import observe
from .._results._result import Groups
from ._clock import on_given_clock
from ._combine import run_combination
from ._estimate import run_estimator
from ._fitting import Fitting
from ._preadjust import run_preadjusted
from ._schedule import run_gibbs
from ._screen import reviewed, screened


def _run_gradients(fitting: Fitting) -> Groups:
    from ._gradients import run_gradients  # NumPyro, BlackJAX and Optax are slow to import.

    return run_gradients(fitting)


_RUNNERS: dict[str, Callable[[Fitting], Groups]] = {
    "gibbs": run_gibbs,
    "nuts": _run_gradients,
    "vi": _run_gradients,
    "ml": run_estimator,
    "loess": run_estimator,
    "combine": run_combination,
}


def run(fitting: Fitting) -> Groups:
    method, token = fitting.settings.method, WHILE_COMPILING.set(import_arviz)
    try:
        with jax.enable_x64(True), copied_warnings() as messages:
            groups = run_preadjusted(_RUNNERS[fitting.model._runner or method], screened(fitting))
            groups = reviewed(groups)
        if messages:
            groups = observe(groups, groups.series, groups.metadata | {WARNINGS: messages})
        return groups if fitting.zoned is None else on_given_clock(groups, *fitting.zoned)
    finally:
        WHILE_COMPILING.reset(token)
