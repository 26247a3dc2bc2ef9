"""Check the options of Bats and Tbats, and put them in one hashable form."""

from typing import Any

import numpy as np

from ...series._checks import is_whole
from ...series._errors import InputError

_HIGHEST_ORDER, _WIDEST_POWER = 24, 5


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
