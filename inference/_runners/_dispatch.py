"""The method picks the runner."""

from collections.abc import Callable

import jax

from ...models._components._names import WARNINGS
from ...samplers._compiler import WHILE_COMPILING, check_not_forked
from ...series._errors import copied_warnings
from .._results._arviz import import_arviz
from .._results._labels import observe
from .._results._result import Groups
from ._chains import Steps, alone
from ._clock import on_given_clock
from ._combine import run_combination
from ._estimate import run_estimator
from ._fitting import Fitting
from ._preadjust import preadjusted
from ._schedule import run_gibbs
from ._screen import reviewed, screened


def _run_gradients(fitting: Fitting) -> Groups:
    from ._gradients import run_gradients  # NumPyro, BlackJAX and Optax are slow to import.

    return run_gradients(fitting)


_RUNNERS: dict[str, Callable[[Fitting], Groups]] = {
    "nuts": _run_gradients,
    "vi": _run_gradients,
    "ml": run_estimator,
    "loess": run_estimator,
    "combine": run_combination,
}


def run(fitting: Fitting) -> Groups:
    token = WHILE_COMPILING.set(import_arviz)
    try:
        with jax.enable_x64(True):
            return alone(steps_of(fitting))
    finally:
        WHILE_COMPILING.reset(token)


def steps_of(fitting: Fitting) -> Steps[Groups]:
    """A fit that pauses for each stretch of Gibbs sweeps. It must be run in 64-bit mode."""
    check_not_forked()
    runner = fitting.model._runner or fitting.settings.method
    with copied_warnings() as messages:
        inner, completed = preadjusted(screened(fitting))
        groups = (yield from run_gibbs(inner)) if runner == "gibbs" else _RUNNERS[runner](inner)
        groups = reviewed(completed(groups))
    if messages:
        groups = observe(groups, groups.series, groups.metadata | {WARNINGS: messages})
    return groups if fitting.zoned is None else on_given_clock(groups, *fitting.zoned)
