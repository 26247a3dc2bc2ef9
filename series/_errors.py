"""What Seasonax raises, and what it warns of."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("warnings", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the argument, the value and the remedy."""


class DataWarning(UserWarning):
    """The data needed a change, such as sorting, before they could be used."""


class ConvergenceWarning(UserWarning):
    """The chains disagree or hold too few independent draws, so the bands may be wrong."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, unless this thread is collecting."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(category(message))
        return
    level, frame, package = 1, sys._getframe(), __name__.partition(".")[0]
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Hold back our warnings. Unlike ``catch_warnings``, this leaves other threads alone."""
    collected: list[Warning] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def first_few(items: Sequence[object], most: int = 3) -> str:
    """List the first items for a message, and count the rest."""
    shown = ", ".join(str(item).removesuffix(" 00:00:00") for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
