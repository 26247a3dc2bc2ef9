"""Add parts, and find the sampler that suits their sum."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.infer.util import log_density

from ...samplers._random import full_key
from ...series._errors import InputError
from ...series._periods import given_periods
from .._components._names import LATENT
from .._prepare import NUMPYRO, handed, prepare_call
from ..base import Data, Density, Fit, Future
from ..bastion._structure import Structure
from ..bastion._swept import Swept
from . import _counts
from ._assembled import Assembled
from ._options import Options
from ._term import Setting, Term, Values

_REPEATABLE = "periods holidays harmonics drifting exclude written moving drift_shocks added priors"
_BEYOND_BASTION = "level slope cycle moving drift_shocks ar_shocks student sizes counts"
_BEYOND_MODES = "level_shifts drifting inclusion outliers ar_order"


@dataclass(frozen=True, repr=False)
class Parts(Options):
    """One part, or a sum."""

    def __add__(self, other: Any) -> "Parts":
        other = other._as_sum() if isinstance(other, Part) else other
        if not isinstance(other, Parts):
            is_part = isinstance(other, type) and issubclass(other, Part)
            if is_part or getattr(other, "__module__", None) == __package__:
                kind = "class" if is_part else "function"
                raise InputError(
                    f"{other.__name__} is a {kind}. Call it, as in {other.__name__}()."
                )
            raise InputError(f"{other!r} is not a part. Add only those of seasonax.parts.")
        options = {}
        for field in fields(Parts):
            held, added = getattr(self, field.name), getattr(other, field.name)
            if field.name in _REPEATABLE.split():
                options[field.name] = held + added
            elif field.default not in (held, added):
                raise InputError(f"{self!r} has a part like {other!r} already. Keep one of them.")
            else:
                options[field.name] = added if held == field.default else held
        return _kind_of(options)(**options)

    def __radd__(self, other: Any) -> "Parts":
        return self if isinstance(other, int) and not other else self + other  # sum starts at 0.


@dataclass(frozen=True, repr=False)
class Sum(Parts, Swept):
    """Parts that BASTION's own sweep can sample, with its faster filter."""

    methods = Assembled.methods
    _why_no_other = Assembled._why_no_other

    def _structure(self, length: int, regressors: int, holidays: int = 0) -> Structure:
        self._check_whole()
        if self.inclusion is not None and regressors == holidays:
            raise InputError("spike_and_slab has no predictors to choose from. Pass them as x.")
        return Structure(
            periods=given_periods(self.periods),
            published=False,
            seasons=self._seasons(length),
            outliers=self.outliers,
            volatility=self.volatility,
            level_shifts=self.level_shifts,
            ar_order=self.ar_order,
            regressors=regressors,
            selected=0 if self.inclusion is None else regressors - holidays,
            inclusion=self.inclusion or 0.5,
            adaptive=self.trend == "horseshoe",
        )


@dataclass(frozen=True, repr=False)
class AnySum(Parts, Assembled):
    """Any of our parts."""


@dataclass(frozen=True, repr=False)
class OwnSum(AnySum):
    """With a user's parts."""

    _holds_code = True


@dataclass(frozen=True, repr=False)
class CountSum(AnySum):
    """Counts with a smooth trend and nothing else that moves, built of ``seasonax.models.priors``.

    That trend has few values, so NUTS suits it too.
    """

    _has_modes = True
    _stores_checks = True

    def __call__(
        self, y: Any = None, x: Any = None, *, length: int | None = None, **units: Any
    ) -> None:
        """Run the NumPyro model function on the counts. Call it inside ``jax.enable_x64(True)``.

        ``center`` and ``scale`` are those of ``priors.smooth_trend``, for the log of the mean. The
        first is by default the log of y's mean, or 0 if ``length`` values are to be sampled.
        """
        if self.priors or handed("_trend") is not None:
            return super().__call__(y, x, length=length, **units)
        spec, data, y = prepare_call(self, y, x, length)
        return spec._run(data, y, **units)

    def density(self, data: Data) -> Density | None:
        return super().density(data) if self.priors else None

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        seasons, rng = self._seasons(len(data.y) - horizon), np.random.default_rng(seed)
        return _counts.ahead(seasons, rng, fit.draws(), horizon, data.x)

    def _sites(self, fit: Fit, data: Data) -> dict[str, np.ndarray]:
        return (Options if LATENT in fit.metadata else Assembled)._sites(self, fit, data)

    def _function(self, data: Data) -> Callable[[], object]:
        return super()._function(data) if self.priors else partial(self._run, data, data.y.copy())

    def _run(
        self, data: Data, y: Any, center: float | None = None, scale: float | None = None
    ) -> None:
        _counts.model(self._seasons(len(data.y)), self.counts != "poisson", data, y, center, scale)


class Part(Term):
    """Subclass this for a part of your own, and add an instance to any sum.

    Write only the methods that it needs. ``parameters`` with ``states`` or ``effect`` is often all,
    and the sweep then samples it. Further unknowns need ``latents``, their ``prior`` and a
    ``step``. ``component`` and ``columns`` may be plain attributes.
    """

    _is_users = True

    def __add__(self, other: Any) -> Parts:
        return self._as_sum() + other

    def __radd__(self, other: Any) -> Parts:
        return self._as_sum().__radd__(other)

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _as_sum(self) -> Parts:
        return part(repr(self), added=(self,))

    def _key(self, key: Array) -> Array:
        return full_key(key)

    def _log_prior(self, values: Values, setting: Setting) -> Array:
        with NUMPYRO:  # Sites of an enclosing function must not see these.
            density: Array = handlers.block(log_density)(self.prior, (values, setting), {}, values)[
                0
            ]
        return density


def _kind_of(options: dict[str, Any]) -> type[Parts]:
    def has(names: str) -> bool:
        return any(options.get(name) for name in names.split())

    if has("added"):
        return OwnSum
    if not has(_BEYOND_BASTION):
        return Sum
    is_plain = not has(f"{_BEYOND_BASTION.removesuffix(' counts')} {_BEYOND_MODES}")
    is_plain &= options.get("trend") == "smooth" and options.get("counts") != "binomial"
    return CountSum if is_plain else AnySum


def part(written: str, **options: Any) -> Parts:
    return _kind_of(options)(written=(written,) * bool(written), **options)
