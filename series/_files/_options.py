"""The options of ``read``, checked."""

import codecs
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from .._checks import flag, listed
from .._errors import InputError

_CHOICES = {"decimal": (".", ","), "dash": ("missing", "zero"), "fiscal_year": ("start", "end")}


class Options(NamedTuple):
    column: tuple[str, ...]
    id: tuple[str, ...]
    time: tuple[str, ...]
    dayfirst: bool | None
    date_format: str | None
    timezone: str | None
    fiscal_year: str | None
    decimal: str | None
    missing: tuple[str | float, ...] | None
    dash: str | None
    separator: str | None
    encoding: str | None
    sheet: str | None

    @classmethod
    def checked(cls, *given: Any) -> "Options":
        options = cls(*given)
        for name in ("date_format", "timezone", "separator", "encoding", "sheet"):
            if not isinstance(value := getattr(options, name), str | None):
                raise InputError(f"{name} is {value!r}. Pass text.")
        for name, choices in _CHOICES.items():
            if (value := getattr(options, name)) not in (None, *choices):
                raise InputError(f"{name} is {value!r}. Pass {choices[0]!r} or {choices[1]!r}.")
        separator = "\t" if options.separator in ("\\t", "tab") else options.separator
        if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
            raise InputError(f"separator is {separator!r}. Pass one character, such as ';'.")
        _check_known(options.encoding, options.timezone)
        missing = None if options.missing is None else tuple(listed(options.missing))
        if not all(isinstance(code, str | Real) for code in missing or ()):
            raise InputError(f"missing is {options.missing!r}. Pass numbers or text, such as -999.")
        if not all(isinstance(name, str | None) for name in listed(options.column)):
            raise InputError(f"column is {options.column!r}. Pass text.")
        return options._replace(
            column=_names(options.column),
            id=_names(options.id),
            time=_names(options.time),
            dayfirst=None if options.dayfirst is None else flag("dayfirst", options.dayfirst),
            missing=missing,
            separator=separator,
        )


def _names(given: Any) -> tuple[str, ...]:
    return () if given is None else tuple(dict.fromkeys(map(str, listed(given))))


def _check_known(encoding: str | None, timezone: str | None) -> None:
    try:
        codecs.lookup(encoding or "ascii")
        b"    ".decode(encoding or "ascii", "ignore")
    except (LookupError, ValueError):
        raise InputError(f"encoding is {encoding!r}. Pass one such as 'cp1252'.") from None
    try:
        pd.Timestamp(0, tz=timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone is {timezone!r}. Pass one such as 'Europe/London'.") from None
