"""The sections of a report on one series."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._plots._adjusted import draw_adjusted, draw_growth
from .._plots._decomposition import draw_panels, heights_of, panels_of
from .._plots._forecasts import draw_forecast
from ..inference._figures._panels import panel, time_axis
from ..series._row_names import row_of
from ._facts import Facts
from ._html import Markup, picture, table, tag
from ._words import number_format, percent, time_format, verdict

_LATEST, _MOST_AHEAD, _MOST_EVENTS = 13, 14, 15
_MOST_DRAWN = 750  # rows, of which a picture still shows each


def sections(facts: Facts, leads_with_forecast: bool) -> Iterator[Markup]:
    first = [_adjusted(facts), _forecast(facts)][:: -1 if leads_with_forecast else 1]
    for each in (*first, _latest(facts), _events(facts), _quality(facts), _parts(facts)):
        if each:
            yield tag("section", tag("h2", each[0]), *each[1:])


def _adjusted(facts: Facts) -> Sequence[str]:
    if facts.table is None:
        return ()
    figure, rows = Figure((8, 4.6), layout="constrained"), facts.table.iloc[-_MOST_DRAWN:]
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2.4, 1])
    draw_adjusted(panel(top, ""), rows, facts.events)
    draw_growth(bottom, rows)
    words = "Adjusting takes out the seasons, and any effects of the calendar and of holidays."
    words += f" These are the last {len(rows)} rows." * (len(rows) < len(facts.table))
    drawn = picture(figure, "The observed and the adjusted series, the trend, and their changes")
    return "The adjusted series", drawn, tag("p", words, kind="aside")


def _forecast(facts: Facts) -> Sequence[str]:
    if facts.ahead is None:
        return ()
    figure, observed = Figure((8, 3.2), layout="constrained"), facts.result.observed
    draw_forecast(panel(figure.subplots(), ""), facts.result, facts.ahead, facts.actual)
    number, when, band = number_format(observed), time_format(observed.index), facts.band_ahead
    band = band if facts.actual is None else band.assign(actual=facts.actual)
    rows = [[when(time), *map(number, row)] for time, row in band.iloc[:_MOST_AHEAD].iterrows()]
    heads = ["", "Forecast", "Low", "High", *["Actual"] * (facts.actual is not None)]
    words = f"The forecast is the median. Low and high bound its {100 * facts.level:g}% band."
    words += f" These are the first {len(rows)} of {len(band)} steps." * (len(rows) < len(band))
    drawn = picture(figure, "The recent values, and the forecast with its bands")
    return "The forecast", drawn, table(heads, rows), tag("p", words, kind="aside")


def _latest(facts: Facts) -> Sequence[str]:
    if facts.table is None:
        return ()
    observed = facts.result.observed
    number, when = number_format(observed), time_format(observed.index)
    formats = dict.fromkeys(("observed", "adjusted", "trend"), number)
    formats |= {"growth": percent} if "growth" in facts.table else {"change": number}
    latest = facts.table.loc[: observed.last_valid_index()].iloc[::-1].iloc[:_LATEST]
    rows = [
        [when(time), *(f(row[k]) for k, f in formats.items())] for time, row in latest.iterrows()
    ]
    words = f"The change is that of the adjusted series on the {row_of(observed.index)[0]} before."
    heads = ["", "Observed", "Adjusted", "Trend", "Change"]
    return "The latest values", table(heads, rows), tag("p", words, kind="aside")


def _events(facts: Facts) -> Sequence[str]:
    observed = facts.result.observed
    found = {k: v for k, v in zip(("break", "outlier"), facts.events, strict=True) if v is not None}
    if not found:
        return "Breaks and outliers", tag("p", "This model does not look for them.")
    size = number_format(observed) if facts.result.transform.power is None else percent
    rows = [
        (time, row.get("kind", kind), row["size"], row["lower"], row["upper"])
        for kind, each in found.items()
        for time, row in each.iterrows()
    ]
    if not rows:
        return "Breaks and outliers", tag("p", f"No {' or '.join(found)} was found.")
    # A break lasts, so it matters more than a larger outlier.
    largest = sorted(rows, key=lambda row: (row[1] == "outlier", -abs(row[2])))[:_MOST_EVENTS]
    when = time_format(observed.index)
    shown = [
        [when(time), kind, size(effect), f"{size(lower)} to {size(upper)}"]
        for time, kind, effect, lower, upper in sorted(largest, key=lambda row: row[0])
    ]
    words = "A break is a lasting change of level. All of these stay in the adjusted series."
    words += f" These are the {len(shown)} that matter most, of {len(rows)}." * (
        len(shown) < len(rows)
    )
    heads = ["", "Kind", "Size", f"{100 * facts.level:g}% interval"]
    return "Breaks and outliers", table(heads, shown, [1]), tag("p", words, kind="aside")


def _quality(facts: Facts) -> Sequence[str]:
    if (tests := facts.quality) is None:
        return ()
    grade, sentence = verdict(tests)
    rows = [
        [str(name).capitalize(), tag("span", row["verdict"], kind=row["verdict"]), _finding(row)]
        for name, row in tests.iterrows()
    ]
    parts = [tag("p", sentence, kind=grade), table(["Test", "Verdict", "Finding"], rows, [2])]
    if "revisions" not in tests.index:
        words = "Stability and revisions were not tested here. seasonax.quality tests them."
        parts.append(tag("p", words, kind="aside"))
    return "The quality of the adjustment", *parts


def _finding(row: pd.Series) -> str:
    value = (
        "under 0.001"
        if row["value"] < 0.001 and row["measure"] == "p-value"
        else f"{row['value']:.2g}"
    )
    measured = "" if np.isnan(row["value"]) else f"{row['measure']}: {value}. "
    return f"{measured}{row['advice']}"


def _parts(facts: Facts) -> Sequence[str]:
    panels = panels_of(facts.result, facts.level, in_data_units=True)
    # The page's heading has the name, in any script.
    panels["data"] = panels["data"]._replace(title="Observed, and trend")
    figure = Figure((8, 0.3 + 1.15 * sum(heights_of([panels]).values())), layout="constrained")
    draw_panels(figure, [panels], time_axis(facts.result.observed.index))
    words = f"The shading shows {100 * facts.level:g}% bands."
    if facts.result.combination:
        words += " The forecast combines several models, and these are the parts of one of them."
    drawn = picture(figure, "The trend, the seasons and the other components over time")
    return "The parts of the series", drawn, tag("p", words, kind="aside")
