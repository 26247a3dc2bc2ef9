"""Fit for the command line, and write its files."""

import importlib.util
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import seasonax as sx

from .._plots._adjusted import draw_adjusted
from .._plots._canvas import mark_if_unconverged
from .._plots._decomposition import draw_panels, heights_of, panels_of
from .._plots._forecasts import draw_forecast
from .._report._facts import Facts, ahead_of, facts_of
from .._report._index import Entry, index_page
from .._report._report import write_page, written
from .._report._words import headline, verdict
from ..inference._figures._panels import panel, time_axis
from ..inference._parallel._progress import progress_bar
from ..inference._results._result import Result
from ..inference._verbs._summary import has_converged
from ..models._components._names import WARNINGS
from ..series._errors import collected_warnings, warn
from ..series._write import replacing

_MOST_PAGES = 300  # of single series; each takes a second or two
_MOST_COLUMNS_DRAWN = 6
_MOST_EXCEL_ROWS = 1_048_575


@dataclass(frozen=True)
class Output:
    folder: Path
    table: str  # the short table's suffix
    level: float
    command: str  # as it was typed
    warnings: Sequence[str]  # so far; the list grows
    prints_summary: bool
    source: str = ""  # the file's name

    def check(self) -> None:
        """Fail before the fit rather than after it."""
        out = self.folder
        nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise sx.InputError(
                f"--out is {out}, but {nearest} is not a writable folder. Give one."
            )
        if self.table == "xlsx" and importlib.util.find_spec("openpyxl") is None:
            raise sx.InputError(
                "--table xlsx needs openpyxl. Run pip install openpyxl, or use csv."
            )


def _warn_of_stale_files(out: Output, horizon: int, other: str) -> None:
    """``other`` is the file that only the other kind of run writes."""
    names = [other, *({"table.csv", "table.xlsx"} - {f"table.{out.table}"})]
    for name in names + ["forecast.csv"] * (not horizon):
        if (out.folder / name).exists():
            warn(f"{out.folder / name} is from an earlier run, and not from this one.", UserWarning)


def write_one(
    out: Output, model: Any, y: Any, x: Any, horizon: int, actual: Any, **settings: Any
) -> None:
    idata, folder = sx.fit(model, y, x, **settings), out.folder
    folder.mkdir(parents=True, exist_ok=True)
    sx.save(idata, folder / "fit.nc")
    _write_table(sx.components(idata, out.level), folder / "components.csv")
    ahead = ahead_of(idata, horizon, x, out.level) if horizon else None
    if horizon:
        with collected_warnings():  # They have just been given.
            _write_table(sx.forecast(idata, horizon, x, level=out.level), folder / "forecast.csv")
    facts = facts_of(idata, ahead, out.level, actual)
    tables = {each.name: each.short_table for each in facts}
    short = _stacked(tables) if len(tables) > 1 else facts[0].short_table
    _write_table(short, folder / f"table.{out.table}")
    with replacing(folder / "report.html") as scratch:
        write_page(scratch, written(idata, facts, out.warnings, out.command, source=out.source))
    with replacing(folder / "decomposition.png") as scratch:
        _overview(idata, facts[:_MOST_COLUMNS_DRAWN]).savefig(scratch, dpi=150)
    _warn_of_stale_files(out, horizon, "summary.csv")
    if out.prints_summary:
        print(sx.summary(idata), end="\n\n")
    else:
        print("Converged: " + ("yes" if has_converged(idata) else "NO. Do not trust the bands."))
    for each in facts:
        sentences = headline(each, is_forecast := each.result.combination is not None)
        sentences += [] if each.quality is None or is_forecast else [verdict(each.quality)[1]]
        print(f"{each.name}: " * (len(facts) > 1) + "\n".join(sentences))
    others = f"table.{out.table}, components.csv, {'forecast.csv, ' * bool(horizon)}"
    print(f"\nWrote {folder / 'report.html'}, with {others}decomposition.png and fit.nc beside it.")


def _overview(idata: Any, facts: Sequence[Facts]) -> Figure:
    """The adjusted series and any forecast, over the components. All are in the data's units."""
    columns = [panels_of(each.result, each.level, in_data_units=True) for each in facts]
    for panels in columns:
        del panels["data"]
    rows = 1 + (facts[0].ahead is not None)
    heights = [2.7 * rows, 0.3 + 1.2 * sum(heights_of(columns).values())]
    figure = Figure((max(9, 6 * len(facts)), sum(heights)), layout="constrained")
    top, bottom = np.ravel(figure.subfigures(2, height_ratios=heights, squeeze=False))
    for axes, each in zip(top.subplots(rows, len(facts), squeeze=False).T, facts, strict=True):
        assert each.table is not None
        draw_adjusted(panel(axes[0], each.name), each.table, each.events)
        if each.ahead is not None:
            draw_forecast(panel(axes[1], "Forecast"), each.result, each.ahead, each.actual)
    mark_if_unconverged(top.axes[0], idata)
    draw_panels(bottom, columns, time_axis(facts[0].result.observed.index))
    return figure


def write_many(
    out: Output,
    model: Any,
    columns: Any,
    x: Any,
    horizon: int,
    whole: dict[str, pd.Series],
    **settings: Any,
) -> None:
    print(f"Fitting each of {len(columns)} series. To fit one, pass --column.", flush=True)
    folder = out.folder
    settings |= {"keep": "components", "horizon": horizon or None, "folder": folder / "fits"}
    fits = sx.fit_many(model, columns, x, level=out.level, **settings)
    with replacing(folder / "summary.csv") as scratch:
        fits.summary().rename(index=_inert).map(_inert).to_csv(scratch)
    if not fits:
        raise sx.InputError(f"No column could be fitted. {folder / 'summary.csv'} has each reason.")
    _write_table(fits.components(), folder / "components.csv")
    if horizon:
        _write_table(fits.forecast(), folder / "forecast.csv")
    shared, saved, tables, entries = list(out.warnings), sx.load(folder / "fits"), {}, []
    converged = fits.summary()["converged"]
    (folder / "reports").mkdir(exist_ok=True)
    with progress_bar(None, "page") as bar:
        bar.reset(total=len(fits))
        for place, name in enumerate(map(str, fits), start=1):
            link = f"reports/{place}-{re.sub(r'[^A-Za-z0-9]+', '-', name)[-60:].strip('-')}.html"
            link = link if place <= _MOST_PAGES else ""
            arguments = saved[name], (x or {}).get(name), horizon, whole[name].to_frame()
            facts, warnings = _page_of_one(out, link, *arguments)
            tables[name] = facts.short_table
            entries.append(Entry.of(name, link, facts, converged[name], warnings))
            bar.set_description("writing", refresh=False)
            bar.update()
    _write_table(_stacked(tables), folder / f"table.{out.table}")
    if len(fits) > _MOST_PAGES:
        shared.append(f"Only the first {_MOST_PAGES} have pages. For another, pass --column.")
    with replacing(folder / "report.html") as scratch:
        write_page(scratch, index_page(out.source, entries, dict(fits.failed), shared, out.command))
    _warn_of_stale_files(out, horizon, "decomposition.png")
    others = f"table.{out.table}, summary.csv, components.csv, {'forecast.csv, ' * bool(horizon)}"
    print(f"{fits}\n\nWrote {folder / 'report.html'}, with {others}reports and fits beside it.")


def _page_of_one(
    out: Output, link: str, idata: Any, x: Any, horizon: int, actual: pd.DataFrame
) -> tuple[Facts, int]:
    """Also how many warnings it has. They go on its page, since hundreds would flood a terminal."""
    with collected_warnings() as caught:
        try:
            ahead = ahead_of(idata, horizon, x, out.level) if horizon else None
        except sx.InputError as error:
            ahead = None
            caught.append(sx.DataWarning(f"There is no forecast. {error}"))
        (facts,) = facts_of(idata, ahead, out.level, actual, may_refit=False)
        warnings = list(map(str, caught))
        if link:
            with replacing(out.folder / link) as scratch:
                write_page(
                    scratch, written(idata, [facts], warnings, out.command, source=out.source)
                )
    return facts, len({*warnings, *Result.open(idata).metadata.get(WARNINGS, ())})


def _stacked(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["series"])


def _write_table(table: Any, path: Path) -> None:
    *names, times = (table.index.get_level_values(i) for i in range(table.index.nlevels))
    labels = ["series"] * len(names) + ["time" if times.dtype.kind == "i" else "date"]
    table = (table.rename(index=_inert, level=0) if names else table).rename(columns=_inert)
    with replacing(path) as scratch:
        if path.suffix == ".csv":
            table.to_csv(scratch, index_label=labels)
        else:
            _write_workbook(table.rename_axis(labels).reset_index(), scratch)


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    if len(table) > _MOST_EXCEL_ROWS:
        raise sx.InputError(
            f"The table has {len(table):,} rows, too many for Excel. Use --table csv."
        )
    has_clock = False
    if "date" in table:  # Excel has no zones.
        table["date"] = pd.DatetimeIndex(table["date"]).tz_localize(None)
        has_clock = bool((table["date"] != table["date"].dt.normalize()).any())
    if "series" in table:  # Nor does it take control characters.
        table["series"] = table["series"].astype(str).str.replace(r"[\x00-\x1f]", " ", regex=True)
    with pd.ExcelWriter(path, "openpyxl") as book:
        table.to_excel(book, sheet_name="table", index=False, freeze_panes=(1, 0))
        for name, cells in zip(table, book.sheets["table"].columns, strict=True):
            book.sheets["table"].column_dimensions[cells[0].column_letter].width = 17
            for cell in cells[1:] if name == "date" else ():
                cell.number_format = "yyyy-mm-dd" + " hh:mm" * has_clock


def _inert(name: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula, unless a quote comes first."""
    is_live = isinstance(name, str) and name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{name}" if is_live else name
