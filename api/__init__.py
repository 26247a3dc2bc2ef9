"""Seasonax: Bayesian models for seasonal time series, on JAX and NumPyro.

Choose a model such as ``Bastion(periods=(7, 365.25))``, ``fit`` it to a series, and pass the
result to ``components``, ``summary``, ``plot``, ``forecast`` or ``save``.
"""

import gc as _gc
import time as _time
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import inference, models, samplers
    from ._plots._adjusted import plot_adjusted
    from ._plots._checks import plot_comparison, plot_inclusion, plot_spectrum
    from ._plots._decomposition import plot
    from ._plots._forecasts import plot_backtest, plot_forecast
    from ._plots._residuals import plot_residuals
    from ._report._report import report
    from .inference._adapters import GibbsKernel, gibbs_algorithm
    from .inference._verbs._backtest import backtest, revisions
    from .inference._verbs._compare import compare
    from .inference._verbs._components import components
    from .inference._verbs._events import breaks, outliers
    from .inference._verbs._fit import fit, refit, update
    from .inference._verbs._forecast import forecast, predict
    from .inference._verbs._impact._impact import impact
    from .inference._verbs._many._fit_many import fit_many
    from .inference._verbs._predictive import with_predictive
    from .inference._verbs._priors import priors
    from .inference._verbs._quality import quality
    from .inference._verbs._reconcile import reconcile
    from .inference._verbs._residuals import residual_seasonality, residuals
    from .inference._verbs._storage import load, save
    from .inference._verbs._study._calibrate import calibrate
    from .inference._verbs._study._study import study
    from .inference._verbs._summary import parameters, summary
    from .models import Adjust, Auto, Bastion, Bats, Decomp, Mbsts, Stahl, Tbats, parts
    from .series._calendar._holiday import Holiday
    from .series._datasets import us_births
    from .series._detect import detect_periods
    from .series._errors import ConvergenceWarning, DataWarning, InputError
    from .series._files import read

# Names are imported on first use, so that the command line starts without waiting for JAX.
_IMPORTED_AT = _time.time_ns()  # Source that is newer than this is not what is running.
_MODULES = {
    "._plots._adjusted": "plot_adjusted",
    "._plots._checks": "plot_comparison plot_inclusion plot_spectrum",
    "._plots._decomposition": "plot",
    "._plots._forecasts": "plot_backtest plot_forecast",
    "._plots._residuals": "plot_residuals",
    "._report._report": "report",
    ".inference._adapters": "GibbsKernel gibbs_algorithm",
    ".inference._verbs._backtest": "backtest revisions",
    ".inference._verbs._compare": "compare",
    ".inference._verbs._components": "components",
    ".inference._verbs._events": "breaks outliers",
    ".inference._verbs._fit": "fit refit update",
    ".inference._verbs._forecast": "forecast predict",
    ".inference._verbs._impact._impact": "impact",
    ".inference._verbs._many._fit_many": "fit_many",
    ".inference._verbs._predictive": "with_predictive",
    ".inference._verbs._priors": "priors",
    ".inference._verbs._quality": "quality",
    ".inference._verbs._reconcile": "reconcile",
    ".inference._verbs._residuals": "residual_seasonality residuals",
    ".inference._verbs._storage": "load save",
    ".inference._verbs._study._calibrate": "calibrate",
    ".inference._verbs._study._study": "study",
    ".inference._verbs._summary": "parameters summary",
    ".models": "Adjust Auto Bastion Bats Decomp Mbsts Stahl Tbats parts",
    ".series._calendar._holiday": "Holiday",
    ".series._datasets": "us_births",
    ".series._detect": "detect_periods",
    ".series._errors": "ConvergenceWarning DataWarning InputError",
    ".series._files": "read",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = sorted([*_HOMES, "inference", "models", "samplers"])


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("seasonax")
    if name in _HOMES:
        was_collecting = _gc.isenabled()
        _gc.disable()  # Collecting would take a fifth of the imports' time, and free nothing.
        try:
            return getattr(import_module(_HOMES[name], __name__), name)
        finally:
            if was_collecting:
                _gc.enable()
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module 'seasonax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
