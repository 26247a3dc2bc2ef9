"""A page with a row for each of many series."""

from collections.abc import Sequence
from typing import NamedTuple

from ._facts import Facts
from ._html import Markup, page, table, tag
from ._words import number_format, percent, time_format, verdict

_HEADS = (
    "Series",
    "Latest",
    "Observed",
    "Adjusted",
    "Change",
    "Next forecast",
    "Quality",
    "Warnings",
)


class Entry(NamedTuple):
    cells: Sequence[object]

    @classmethod
    def of(cls, name: str, link: str, facts: Facts, converged: bool, warnings: int) -> "Entry":
        observed = facts.result.observed
        number, time = number_format(observed), observed.last_valid_index()
        last = {} if facts.table is None else facts.table.loc[time].to_dict()
        change = (
            percent(last["growth"])
            if "growth" in last
            else number(last.get("change", float("nan")))
        )
        ahead = "" if facts.ahead is None else number(facts.ahead["median"].iloc[0])
        grade = "" if facts.quality is None else verdict(facts.quality)[0]
        grade = (
            tag("span", grade, kind=grade)
            if converged
            else tag("span", "not converged", kind="fail")
        )
        values = number(observed[time]), number(last.get("adjusted", float("nan")))
        head = tag("a", name, href=link, dir="auto") if link else name
        return cls(
            [head, time_format(observed.index)(time), *values, change, ahead, grade, warnings or ""]
        )


def index_page(
    title: str,
    entries: Sequence[Entry],
    failures: dict[str, str],
    warnings: Sequence[str],
    command: str,
) -> str:
    used = [place for place in range(len(_HEADS)) if any(each.cells[place] for each in entries)]
    rows = [[each.cells[place] for place in used] for each in entries]
    count = f"{len(entries)} series were fitted" + f", and {len(failures)} failed" * bool(failures)
    parts: list[Markup] = [tag("h1", title), tag("p", f"{count}. Each name leads to its own page.")]
    parts.append(tag("div", table([_HEADS[place] for place in used], rows), kind="index"))
    if failures:
        listed = table(["Series", "Reason"], list(failures.items()), [1])
        parts += [tag("h2", "Series that failed"), tag("div", listed, kind="index")]
    if warnings:
        parts += [tag("h2", "Warnings"), tag("ul", *(tag("li", text) for text in warnings))]
    return page(title, *parts, tag("h2", "How to repeat this"), tag("pre", command))
