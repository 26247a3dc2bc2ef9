"""Seasonax: Bayesian models for seasonal time series, on JAX and NumPyro.

Choose a model such as ``Bastion(periods=(7, 365.25))``, ``fit`` it to a series, and pass the
result to ``components``, ``summary``, ``plot``, ``forecast`` or ``save``.
"""

import gc as _gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import models, samplers
    from ._plot import plot
    from ._plot_comparison import plot_comparison
    from ._plot_inclusion import plot_inclusion
    from ._plot_spectrum import plot_spectrum
    from .inference._adapters import GibbsKernel, gibbs_algorithm
    from .inference._backtest import backtest
    from .inference._compare import compare
    from .inference._components import components
    from .inference._diagnostics import ConvergenceWarning
    from .inference._events import breaks, outliers
    from .inference._fit import fit, refit, update
    from .inference._forecast import forecast, predict
    from .inference._many import fit_many
    from .inference._predictive import with_predictive
    from .inference._residuals import residuals
    from .inference._revisions import revisions
    from .inference._seasonality import residual_seasonality
    from .inference._storage import load, save
    from .inference._study import study
    from .inference._summary import summary
    from .models import Auto, Bastion, Bats, Decomp, Mbsts, Stahl, Tbats, parts
    from .series._calendar._holiday import Holiday
    from .series._datasets import us_births
    from .series._detect import detect_periods
    from .series._errors import DataWarning, InputError
    from .series._files import read

# Names are imported on first use, so that the command line starts without waiting for JAX.
_HOMES = {
    "Auto": ".models",
    "Bastion": ".models",
    "Bats": ".models",
    "ConvergenceWarning": ".inference._diagnostics",
    "DataWarning": ".series._errors",
    "Decomp": ".models",
    "GibbsKernel": ".inference._adapters",
    "Holiday": ".series._calendar._holiday",
    "InputError": ".series._errors",
    "Mbsts": ".models",
    "Stahl": ".models",
    "Tbats": ".models",
    "backtest": ".inference._backtest",
    "breaks": ".inference._events",
    "compare": ".inference._compare",
    "components": ".inference._components",
    "detect_periods": ".series._detect",
    "fit": ".inference._fit",
    "fit_many": ".inference._many",
    "forecast": ".inference._forecast",
    "gibbs_algorithm": ".inference._adapters",
    "load": ".inference._storage",
    "outliers": ".inference._events",
    "parts": ".models",
    "plot": "._plot",
    "plot_comparison": "._plot_comparison",
    "plot_inclusion": "._plot_inclusion",
    "plot_spectrum": "._plot_spectrum",
    "predict": ".inference._forecast",
    "read": ".series._files",
    "refit": ".inference._fit",
    "residual_seasonality": ".inference._seasonality",
    "residuals": ".inference._residuals",
    "revisions": ".inference._revisions",
    "save": ".inference._storage",
    "study": ".inference._study",
    "summary": ".inference._summary",
    "update": ".inference._fit",
    "us_births": ".series._datasets",
    "with_predictive": ".inference._predictive",
}

__all__ = [
    "Auto",
    "Bastion",
    "Bats",
    "ConvergenceWarning",
    "DataWarning",
    "Decomp",
    "GibbsKernel",
    "Holiday",
    "InputError",
    "Mbsts",
    "Stahl",
    "Tbats",
    "backtest",
    "breaks",
    "compare",
    "components",
    "detect_periods",
    "fit",
    "fit_many",
    "forecast",
    "gibbs_algorithm",
    "load",
    "models",
    "outliers",
    "parts",
    "plot",
    "plot_comparison",
    "plot_inclusion",
    "plot_spectrum",
    "predict",
    "read",
    "refit",
    "residual_seasonality",
    "residuals",
    "revisions",
    "samplers",
    "save",
    "study",
    "summary",
    "update",
    "us_births",
    "with_predictive",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("seasonax")
    if name in _HOMES:
        was_collecting = _gc.isenabled()
        _gc.disable()  # It would spend a fifth of the imports' time, and find nothing.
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
