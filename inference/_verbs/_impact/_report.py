"""The result of ``impact``, as tables, in words and as a picture."""

import html
import textwrap
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ....series._errors import InputError, first_few
from ..._results._result import InferenceData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 96
_ASSUMPTION = (
    "This is the event's effect only if nothing else changed then, and if the event left any "
    "controls alone."
)


class Findings(NamedTuple):
    """Of one series."""

    before: pd.Series
    table: pd.DataFrame
    summary: pd.DataFrame
    tail: tuple[float, float]  # the probability, and its Monte Carlo standard error
    controls: list[str] | None  # those that are likely to be in the model, if it chooses
    placebos: pd.DataFrame
    placebo_tables: list[pd.DataFrame]
    bands_fail: bool


@dataclass(frozen=True, repr=False, eq=False)
class Impact:
    """The result of ``seasonax.impact``. It prints as its summary, and as that in words.

    Everything is in the data's units. For several series, each table's columns are (series, name)
    and each number is a Series.

    Attributes:
        summary: the ``average``, ``cumulative`` and ``relative`` effect, in the columns ``effect``,
            ``lower`` and ``upper``. ``relative`` is a share of the predicted total, so that -0.2 is
            a fall of 20%. It is NaN if that total may have either sign.
        table: for each time from the event on, what was ``observed``; and what was ``predicted``
            without it, the ``effect`` and the ``cumulative`` effect, each with a band.
        tail_probability: that of a total at least as far out on the same side, with no effect.
        tail_error: its Monte Carlo standard error.
        placebos: for each false event, its average effect, that one's ``z`` score, and whether it
            was a ``false_alarm``.
        placebos_passed: whether those effects are as small as the bands say; None without any.
        fit: the result of ``fit`` before the event.
        level: the probability within each band.
    """

    summary: pd.DataFrame
    table: pd.DataFrame
    tail_probability: Any
    tail_error: Any
    placebos: pd.DataFrame
    placebos_passed: bool | None
    fit: InferenceData
    level: float
    _findings: Mapping[Hashable, Findings] = field(default_factory=dict)
    _notes: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        """The findings in plain words, with a paragraph for each series."""
        each = [_in_words(name, found, self.level) for name, found in self._findings.items()]
        return "\n\n".join([*each, " ".join([*self._notes, _ASSUMPTION])])

    def plot(self, series: Hashable | None = None) -> "Figure":
        """The series and its prediction, the effect at each time, and the cumulative effect.

        The false events' effects are in grey.

        Args:
            series: the one to draw, of several; by default all, side by side.
        """
        from ..._figures._impact import plot_impact  # Matplotlib is slow to import.

        if series is not None and series not in self._findings:
            raise InputError(
                f"series is {series!r}. Pass one of {first_few([*self._findings], 8)}."
            )
        shown = {k: each for k, each in self._findings.items() if series is None or series == k}
        parts = {k: (each.before, each.table, each.placebo_tables) for k, each in shown.items()}
        return plot_impact(parts, self.level)

    def __repr__(self) -> str:
        paragraphs = [textwrap.fill(each, _WIDTH) for each in self.text.split("\n\n")]
        return "\n\n".join([self.summary.to_string(float_format=_number), *paragraphs])

    def _repr_html_(self) -> str:
        paragraphs = [f"<p>{html.escape(each)}</p>" for each in self.text.split("\n\n")]
        return "".join([self.summary.to_html(float_format=_number), *paragraphs])


def _in_words(name: Hashable, found: Findings, level: float) -> str:
    table, (tail, error) = found.table.dropna(subset="observed"), found.tail
    first, last = (first_few(found.table.index[[place]]) for place in (0, -1))
    observed, predicted = (_number(table[column].mean()) for column in ("observed", "predicted"))
    average, total, relative = found.summary.to_numpy()
    words = [
        f"From {first} to {last}, {name} averaged {observed}, against {predicted} predicted "
        f"without the event. So the effect is {_number(average[0])} on average ({100 * level:g}% "
        f"interval {_number(average[1])} to {_number(average[2])}) and {_number(total[0])} in all"
        + ("." if np.isnan(relative[0]) else ", or {:+.1%} ({:+.1%} to {:+.1%}).".format(*relative))
    ]
    side = "high" if average[0] > 0 else "low"
    is_clear = average[1] > 0 or average[2] < 0
    chance = f"{tail:.2g} (Monte Carlo error {error:.1g})"
    chance = f"about {tail:.1g} or less" if error > tail else chance
    words.append(
        f"The interval {'excludes' if is_clear else 'includes'} zero"
        + ("" if is_clear else ", so the data do not show an effect, nor rule out one within it")
        + f". With no effect, a total this {side} has the probability {chance}."
    )
    if found.controls:
        words.append(f"The prediction rests on {first_few(found.controls, 5)}.")
    elif found.controls is not None:
        words.append("No control is likely to matter, so the prediction rests on its own past.")
    return " ".join([*words, placebo_words(found)]).strip()


def placebo_words(found: Findings) -> str:
    if found.placebos.empty:
        return ""
    alarms, steps = found.placebos["false_alarm"].sum(), len(found.placebo_tables[0])
    shorter = f", which last only {steps} steps" * (steps < len(found.table))
    words = f"Of {len(found.placebos)} false events in the earlier data{shorter}, "
    verdict = " So the bands are too narrow, and the result is not to be trusted."
    return f"{words}{alarms or 'none'} showed an effect.{verdict * found.bands_fail}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
