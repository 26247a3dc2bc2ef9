"""What Seasonax raises and warns about input."""

from collections.abc import Sequence


class InputError(ValueError):
    """Input that cannot be used. The message names the argument, the value and the remedy."""


class DataWarning(UserWarning):
    """The data needed a change, such as sorting, before they could be used."""


def first_few(items: Sequence[object], most: int = 3) -> str:
    """List the first items for a message, and count the rest."""
    shown = ", ".join(str(item).removesuffix(" 00:00:00") for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
