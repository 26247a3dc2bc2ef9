"""What Seasonax raises, and what it warns of."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("warnings", default=None)
# A copy of each message, and the collector that was in force as the copying began.
_COPIED: ContextVar[tuple[list[str], object] | None] = ContextVar("copied", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the argument, the value and the remedy."""


class DataWarning(UserWarning):
    """The data needed a change, such as sorting, before they could be used."""


class ConvergenceWarning(UserWarning):
    """The chains disagree or hold too few independent draws, so the bands may be wrong."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, unless this thread is collecting."""
    collected, copied = _COLLECTED.get(), _COPIED.get()
    if copied is not None and copied[1] is collected:
        copied[0].append(message)
    if collected is not None:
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


@contextmanager
def copied_warnings() -> Iterator[list[str]]:
    """The messages of our warnings, which still go their way. Those held back inside are not."""
    messages: list[str] = []
    token = _COPIED.set((messages, _COLLECTED.get()))
    try:
        yield messages
    finally:
        _COPIED.reset(token)


def first_few(items: Sequence[object], most: int = 3) -> str:
    """List the first items for a message, and count the rest."""
    shown = ", ".join(str(item).removesuffix(" 00:00:00") for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
