"""Years that do not start in January."""

import re

import pandas as pd

from .._errors import InputError
from ._options import Options

_LABEL = re.compile(r"(?:FY ?)?((?:1[6-9]|2[01])\d\d)(?:[-/\N{EN DASH}](\d\d|\d{4}))?")


def is_year(cell: str) -> bool:
    """Such as 2015, FY2015 or 2015/16."""
    match = _LABEL.fullmatch(cell)
    return bool(match and (not match[2] or int(match[2][-2:]) == (int(match[1]) + 1) % 100))


def calendar_years(
    years: pd.Series, parts: pd.Series, last: int, options: Options, notes: list[str]
) -> pd.Series:
    """Of each month or quarter, which are numbered up to ``last`` and in the file's order."""
    if not all(map(is_year, years.unique())):
        return years
    matches = {label: _LABEL.fullmatch(label) for label in years.unique()}
    named = years.map({label: int(match[1]) for label, match in matches.items() if match})
    span = next((label for label, match in matches.items() if match and match[2]), None)
    numbers = pd.to_numeric(parts, errors="coerce").to_numpy(float)
    pairs = pd.DataFrame({"year": named.to_numpy(), "part": numbers}).drop_duplicates()
    is_same_year = pairs["year"].diff() == 0
    # One such step may be where the next series of a long table starts.
    if (is_same_year & (pairs["part"].diff() == 1 - last)).sum() < (1 if span else 2):
        if span:
            notes.append(
                f"years such as {span!r} were taken to start in January of the first of the two. "
                "If they start later, the dates are that much too early."
            )
        return named.astype(str).astype(object)
    if not span and options.fiscal_year is None:
        raise InputError(
            f"its years, such as {years.iloc[0]!r}, run on past December. Say whether each is "
            "named by the calendar year of its start or of its end, with fiscal_year='start' or "
            "'end' (--fiscal-year)."
        )
    start = pairs["part"][~is_same_year].mode().iloc[0]
    first = named - (not span and options.fiscal_year == "end")
    return (first + (numbers < start)).astype(str).astype(object)
