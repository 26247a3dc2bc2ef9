"""Hand a result's groups to ArviZ 0.x or 1.x, so that its functions need no arguments."""

import functools
import importlib
import sys
import tempfile
import warnings
from collections.abc import Mapping
from types import FrameType, ModuleType
from typing import Any

import xarray as xr

from ...samplers._compiler import collector_paused
from ...series._errors import DataWarning

POINT_ESTIMATES = (
    "This result's parameters are point estimates, not draws, so ArviZ shows them with intervals "
    "of no width, and no R-hat. seasonax.summary has their standard errors, and "
    "seasonax.components the bands. For a posterior, fit a model with method='nuts'."
)
_READERS = ("arviz.stats", "arviz.plots", "arviz_stats", "arviz_plots")


@functools.cache
def import_arviz() -> ModuleType:
    with warnings.catch_warnings(), collector_paused():
        # ArviZ 0.23 announces its next version on import, which is no concern of a fit.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        try:
            return importlib.import_module("arviz")
        except OSError:
            from unittest import mock

            # It notes that in a cache folder, which it cannot do if the home is read-only.
            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                for name in [name for name in sys.modules if name.startswith("arviz.")]:
                    del sys.modules[name]
                return importlib.import_module("arviz")


def for_arviz(groups: Mapping[str, xr.Dataset], is_sampled: bool) -> Any:
    """An InferenceData or a DataTree. ArviZ shows variables in order, so parameters come first."""
    ordered = dict(groups)
    for name in {"posterior", "prior"} & ordered.keys():
        group = ordered[name]
        names = sorted(group, key=lambda k, group=group: "time" in group[k].dims)  # type: ignore[misc]
        ordered[name] = group[[*names, *group.coords]]
    if not is_sampled:
        ordered["posterior"] = ordered["posterior"].assign_attrs(comment=POINT_ESTIMATES)
    return _contained(ordered, is_sampled)


def _contained(groups: Mapping[str, xr.Dataset], is_sampled: bool) -> Any:
    arviz = import_arviz()
    is_tree = not arviz.__version__.startswith("0.")
    kind: Any = xr.DataTree if is_tree else arviz.InferenceData
    kind = kind if is_sampled else _warning(kind)
    return kind.from_dict(groups) if is_tree else kind(**groups)


@functools.cache
def _warning(kind: type) -> Any:
    """A subclass that says what it holds when ArviZ reads it, since ArviZ shows no attributes."""

    def attribute(self: Any, name: str) -> Any:
        if name in ("posterior", "children"):
            _warn_a_reader(sys._getframe(1))
        return kind.__getattribute__(self, name)  # type: ignore[call-arg]

    def reduced(self: Any) -> tuple[Any, ...]:
        if isinstance(self, xr.DataTree):
            return _contained, (self.to_dict(), False)
        return _contained, ({name: self[name] for name in self.groups()}, False)

    methods = {"__slots__": (), "__getattribute__": attribute, "__reduce__": reduced}
    return type(kind.__name__, (kind,), methods | {"__module__": kind.__module__})


def _warn_a_reader(frame: FrameType | None) -> None:
    """At the user's own line, if that called one of ArviZ's summaries or plots."""
    level, called = 3, ""
    while frame and (name := frame.f_globals.get("__name__", "")).startswith(("arviz", "xarray")):
        level, called, frame = level + 1, name, frame.f_back
    if called.startswith(_READERS):
        warnings.warn(POINT_ESTIMATES, DataWarning, stacklevel=level)
