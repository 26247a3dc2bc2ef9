"""The sizes of input that are taken, and the refusal of unusable numbers.

The largest are far above real use. Past them, input is refused before any memory is taken for it.
"""

import contextlib
import os
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, TypeGuard

import numpy as np

from ._errors import InputError

FEWEST_VALUES = 8  # observed, in a series
MOST_ROWS = 2_000_000  # on the grid, with any absent stamps
MOST_PERIOD = MOST_ROWS // 2
MOST_SERIES, MOST_REGRESSORS = 400, 10_000
MOST_CELLS = 50_000_000  # in a frame or a file
MOST_FILE_BYTES = 200_000_000


def check_shape(name: str, value: object, most_columns: int) -> None:
    shape = getattr(value, "shape", None)
    if not isinstance(shape, tuple):
        shape = (len(value),) if isinstance(value, list | tuple | range) else ()
    rows, columns = (*shape, 1, 1)[:2]
    check_rows(name, rows)
    if columns > most_columns or rows * columns > MOST_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns, but the limits are "
            f"{most_columns:,} columns and {MOST_CELLS:,} values. Put time down the rows, and pass "
            "fewer columns."
        )


def check_rows(name: str, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{name} spans {rows:,} rows, but the limit is {MOST_ROWS:,}. Pass a part of it, or "
            "longer steps, as from y.resample('h').mean()."
        )


def is_whole(value: object, low: float, high: float) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high


def is_listed(value: object) -> TypeGuard[Iterable[Any]]:
    """Whether it holds several values, as text does not."""
    return isinstance(value, Iterable) and not isinstance(value, str)


def listed(value: Any) -> list[Any]:
    """One value or several."""
    return list(value) if is_listed(value) else [value]


def whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    if is_whole(value, least, most or 2**32 - 1):
        return int(value)
    limit = most or "2**32 - 1"
    raise InputError(f"{name} is {value!r}. Pass a whole number from {least} to {limit}.")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Pass True or False.")
    return bool(value)


def positive(name: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < float("inf"):
        return float(value)
    raise InputError(f"{name} is {value!r}. Pass a positive, finite number.")


def check_probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value!r}. Pass a probability between 0 and 1, such as 0.95.")
    return float(value)


def numbers_by_label(name: str, value: Any, example: str) -> tuple[tuple[str, float], ...]:
    """A mapping of parameters, in a hashable form."""
    try:
        given = dict(() if value is None else value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}. Pass a mapping such as {example}.") from None
    for label, number in given.items():
        if not isinstance(number, Real) or not np.isfinite(float(number)):
            raise InputError(
                f"{name} gives {number!r} for {label!r}. Pass a finite number. Coefficients go "
                "one by one, as 'ar_coefficient[1]'."
            )
    return tuple((str(label), float(number)) for label, number in given.items())


def machine_memory(root: Path = Path("/")) -> int:
    """In bytes, within any quota of a container or a job. It is a guess on Windows."""
    if not hasattr(os, "sysconf"):
        return 2**34
    limits, groups = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")], [Path()]
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            if (parts := line.split(":", 2))[1:2] in ([""], ["memory"]):
                innermost = Path(parts[2].lstrip("/"))
                groups += [innermost, *innermost.parents]
    for group in set(groups):
        for name in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # With no quota, it says "max".
                limits.append(int((root / "sys/fs/cgroup" / name).read_text()))
    return min(limits)


def check_memory(floats: int, cause: str, remedy: str) -> None:
    needed = 8 * floats
    if hasattr(os, "sysconf") and needed > machine_memory():
        raise InputError(
            f"{cause}, which needs {needed / 1e9:,.0f} GB, more than this machine's memory. "
            f"{remedy}"
        )


def check_outliers(outliers: object) -> Literal["auto", False]:
    """Of a model that searches for them."""
    if isinstance(outliers, bool | np.bool_) or outliers is None:
        return "auto" if outliers else False
    if not (isinstance(outliers, str) and outliers == "auto"):
        raise InputError(f"outliers is {outliers!r}. Pass 'auto' to search for them, or False.")
    return "auto"


def check_bounds(bounds: Any) -> Any:
    """``"auto"``, None, or a pair in which None leaves a side open."""
    if bounds is None or (isinstance(bounds, str) and bounds == "auto"):
        return bounds
    ends = listed(bounds)
    if len(ends) == 2 and all(end is None or isinstance(end, Real) for end in ends):
        low, high = (
            side * np.inf if end is None else float(end)
            for side, end in zip((-1, 1), ends, strict=True)
        )
        if low < high:
            return tuple(end if np.isfinite(end) else None for end in (low, high))
    raise InputError(
        f"bounds is {bounds!r}. Pass a lower and a higher number, as in (0, 100) or (0, None); or "
        "'auto'; or None for no bounds."
    )
