"""Monthly series written out as agencies and databases lay them out."""

import csv
import io

import numpy as np
import pandas as pd


def cell(value):
    return "" if np.isnan(value) else value


def down(frame):
    return [["date", *frame], *([f"{t:%Y-%m-%d}", *map(cell, row)] for t, row in frame.iterrows())]


def across(frame):
    top = [["Table 1: sales"], [], ["Region", "Unit", *frame.index.strftime("%B %Y")]]
    return [
        *top,
        *([name, "tonnes", *map(cell, y)] for name, y in frame.items()),
        [],
        ["Source: us"],
    ]


def across_under_years(frame):
    years = [t.year if t.month == 1 or t == frame.index[0] else "" for t in frame.index]
    top = [["", *years], ["Region", *frame.index.strftime("%b")]]
    return [*top, *([name, *map(cell, y)] for name, y in frame.items())]


def long(frame):
    rows = [
        [name, f"{t:%Y-%m}", "EUR", v, ""]
        for name, y in frame.items()
        for t, v in y.dropna().items()
    ]
    return [["geo", "TIME_PERIOD", "unit", "OBS_VALUE", "OBS_FLAG"], *rows]


def long_by_time(frame):
    rows = [
        [t.year, t.month, name, cell(v)] for t, row in frame.iterrows() for name, v in row.items()
    ]
    return [["year", "month", "store", "sales"], *rows]


def _by_year(y):
    return y.groupby([y.index.year, y.index.month]).first().unstack().reindex(columns=range(1, 13))


MONTHS = list(pd.date_range("2001-01", periods=12, freq="MS").strftime("%b"))


def years_down(frame):
    rows = [
        [name, year, *map(cell, row), cell(row.mean())]
        for name, y in frame.items()
        for year, row in _by_year(y).iterrows()
    ]
    return [["Series", "Year", *MONTHS, "Annual"], *rows]


def years_across(frame):
    tables = {name: _by_year(y).T for name, y in frame.items()}
    rows = [[k, MONTHS[m - 1], *map(cell, row)] for k in tables for m, row in tables[k].iterrows()]
    return [["Series", "Month", *frame.index.year.unique()], *rows]


def mixed_frequencies(frame):
    years, quarters = (frame.groupby(frame.index.to_period(code)).mean() for code in "YQ")
    rows = [[str(t), *map(cell, row)] for t, row in years.iterrows()]
    rows += [[f"{t.year} Q{t.quarter}", *map(cell, row)] for t, row in quarters.iterrows()]
    rows += [[f"{t:%Y %b}".upper(), *map(cell, row)] for t, row in frame.iterrows()]
    return [["Title", *frame], ["Release date", *["18-02-2026"] * frame.shape[1]], *rows]


def ranges(frame):
    header, *rows = down(frame)
    spans = [f"{t:%d.%m.%Y} - {t + pd.offsets.MonthEnd():%d.%m.%Y}" for t in frame.index]
    return [header, *([span, *row[1:]] for span, row in zip(spans, rows, strict=True))]


def marked(frame):
    header, *rows = down(frame)
    rows = [[row[0], *("[x]" if value == "" else value for value in row[1:])] for row in rows]
    rows[-1][1:] = [f"{value} [p]" if value != "[x]" else value for value in rows[-1][1:]]
    return [header, *rows]


LAYOUTS = down, across, across_under_years, long, long_by_time, years_down, years_across
LAYOUTS += mixed_frequencies, ranges, marked


def padded(rows):
    return [[*row, *[""] * (max(map(len, rows)) - len(row))] for row in rows]


def as_text(rows, separator=","):
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    return text.getvalue()


def write(rows, path):
    """In the format that the suffix names."""
    if path.suffix == ".xls":
        import xlwt

        sheet = (book := xlwt.Workbook()).add_sheet("Data")
        for line, row in enumerate(rows):
            for place, value in enumerate(row):
                sheet.write(line, place, value.item() if isinstance(value, np.generic) else value)
        book.save(path)
    elif path.suffix in (".xlsx", ".ods"):
        pd.DataFrame(padded(rows), dtype=object).to_excel(path, header=False, index=False)
    else:
        path.write_text(as_text(rows, "\t" if path.suffix == ".tsv" else ","), "utf-8", newline="")
    return path
