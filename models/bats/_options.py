"""The options of Bats and Tbats, and what they leave to the search."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...series._calendar._holiday import Holidays
from ...series._checks import is_whole
from ...series._errors import InputError
from ...series._periods import Periods
from .._likelihood import LikelihoodModel

_HIGHEST_ORDER, _WIDEST_POWER = 24, 5

NO_TREND, PLAIN, DAMPED = range(3)
MOST_SEARCHED_ORDER = 5


def check_switch(name: str, value: object) -> bool | None:
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    hint = " To hold a power, pass fixed={'box_cox': 0.5}, or log=True." * (name == "box_cox")
    raise InputError(f"{name} is {value!r}. Pass True, False, or None to choose by AIC.{hint}")


def check_arma(value: Any) -> bool | tuple[int, int] | None:
    """No terms is always False."""
    if value is None or isinstance(value, bool | np.bool_):
        return check_switch("arma", value)
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    if not (is_pair and all(is_whole(order, 0, _HIGHEST_ORDER) for order in value)):
        raise InputError(
            f"arma is {value!r}. Pass True, False, None to choose by AIC, or the orders (p, q), "
            f"each from 0 to {_HIGHEST_ORDER}."
        )
    return (int(value[0]), int(value[1])) if any(value) else False


def check_bounds(value: object) -> tuple[float, float]:
    bounds = _numbers(value)
    if len(bounds) != 2 or not -_WIDEST_POWER <= bounds[0] < bounds[1] <= _WIDEST_POWER:
        raise InputError(
            f"box_cox_bounds is {value!r}. Pass a lower and a higher power, from -{_WIDEST_POWER} "
            f"to {_WIDEST_POWER}. To hold one power, pass fixed={{'box_cox': 0.5}}."
        )
    return bounds[0], bounds[1]


def check_state(value: object) -> tuple[float, ...] | None:
    if value is not None and not _numbers(value):
        raise InputError(f"initial_state is {value!r}. Pass a list of finite numbers, or None.")
    return None if value is None else _numbers(value)


def _numbers(value: Any) -> tuple[float, ...]:
    """Empty unless ``value`` is a list of finite numbers."""
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        return ()
    return tuple(array.tolist()) if array.ndim == 1 and np.isfinite(array).all() else ()


class Candidate(NamedTuple):
    box_cox: bool
    trend: int
    harmonics: tuple[int, ...]  # of each period; BATS has all or none
    p: int
    q: int


@dataclass(frozen=True, repr=False)
class Options(LikelihoodModel):
    """The fields that ``Bats`` and ``Tbats`` share, which their machinery reads."""

    periods: Periods = "auto"
    _: KW_ONLY
    log: bool = False
    holidays: Holidays = ()
    box_cox: bool | None = None
    box_cox_bounds: tuple[float, float] = (0.0, 1.0)
    trend: bool | None = None
    damped: bool | None = None
    arma: bool | tuple[int, int] | None = None
    fixed: Mapping[str, float] | tuple[Any, ...] = ()
    initial_state: Iterable[float] | None = None

    _is_trigonometric: ClassVar[bool]

    def _resolved(self, candidate: Candidate) -> Self:
        return replace(
            self,
            box_cox=candidate.box_cox,
            trend=candidate.trend != NO_TREND,
            damped=candidate.trend == DAMPED,
            arma=(candidate.p, candidate.q),
            **self._seasonal_options(candidate.harmonics),
        )

    @abstractmethod
    def _harmonic_choices(self, observations: int) -> tuple[range, ...]:
        """For each period."""

    @abstractmethod
    def _seasonal_options(self, harmonics: tuple[int, ...]) -> dict[str, Any]:
        """The options that leave only those."""


class Choices(NamedTuple):
    """Each is ascending."""

    box_cox: tuple[bool, ...]
    trend: tuple[int, ...]
    harmonics: tuple[range, ...]
    p: range
    q: range
    needs_arma: bool

    @classmethod
    def plan(cls, model: Options, harmonics: tuple[range, ...], is_positive: bool) -> "Choices":
        """A parameter in ``fixed`` turns its part on."""
        fixed = dict(model.fixed)
        may_transform = is_positive and not model.log and model.box_cox is not False
        box_cox = (True,) if model.box_cox or "box_cox" in fixed else (False, True)
        allowed = {
            NO_TREND: not (model.trend or model.damped or "beta" in fixed or "phi" in fixed),
            PLAIN: model.trend is not False and not model.damped and "phi" not in fixed,
            DAMPED: model.trend is not False and model.damped is not False,
        }
        trend = tuple(kind for kind, is_allowed in allowed.items() if is_allowed)
        if isinstance(model.arma, tuple):
            p, q = (range(order, order + 1) for order in model.arma)
        else:
            p = q = range(1 if model.arma is False else MOST_SEARCHED_ORDER + 1)
        box_cox = box_cox if may_transform else (False,)
        if not trend:
            raise unknown_label(model, "phi" if "phi" in fixed else "beta", {})
        return cls(box_cox, trend, harmonics, p, q, model.arma is True)

    @property
    def largest(self) -> Candidate:
        harmonics = tuple(counts[-1] for counts in self.harmonics)
        return Candidate(self.box_cox[-1], self.trend[-1], harmonics, self.p[-1], self.q[-1])

    @property
    def smallest(self) -> Candidate:
        harmonics, p = tuple(counts[0] for counts in self.harmonics), self.p[0] + self.needs_arma
        return Candidate(self.box_cox[0], self.trend[0], harmonics, p, self.q[0])

    @property
    def is_settled(self) -> bool:
        return self.smallest == self.largest

    def allow(self, candidate: Candidate) -> bool:
        box_cox, trend, harmonics, p, q = candidate
        has_seasons = all(k in counts for k, counts in zip(harmonics, self.harmonics, strict=True))
        has_arma = p in self.p and q in self.q and p + q >= self.needs_arma
        return box_cox in self.box_cox and trend in self.trend and has_seasons and has_arma


def unknown_label(model: Options, label: str, labels: Mapping[str, int]) -> InputError:
    remedy = f"Name any of {list(labels)}." if labels else "Turn that part on, or leave it out."
    return InputError(f"fixed names {label!r}, which {model!r} does not have. {remedy}")
