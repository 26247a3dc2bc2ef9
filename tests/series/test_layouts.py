"""Tables whose times do not simply run down a column, and the faults of typed files."""

import datetime
import decimal
import gzip
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import layouts

import seasonax as sx

pytestmark = pytest.mark.filterwarnings("error::seasonax.DataWarning")


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "series.csv").write_text(text, "utf-8")
        return path

    return write


@st.composite
def frames(draw):
    first = pd.Timestamp(draw(st.integers(1950, 2030)), draw(st.integers(1, 12)), 1)
    index = pd.date_range(first, periods=draw(st.integers(26, 40)), freq="MS")
    names = draw(st.sampled_from([["North", "South"], ["A, b", "Île", "x y"], ["17", "4"]]))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    values = rng.normal(draw(st.sampled_from([0, 2000, 1e6])), 30, (len(index), len(names)))
    values = values.round(draw(st.sampled_from([0, 2])))
    values[rng.integers(1, len(index) - 1, 2), [0, -1]] = np.nan
    values[np.isnan(values).all(axis=1), 0] = 1
    return pd.DataFrame(values, index, names)


@pytest.mark.parametrize("layout", layouts.LAYOUTS)
@settings(max_examples=8)
@given(frame=frames(), suffix=st.sampled_from([".csv", ".tsv", ".xlsx", ".xls", ".ods"]))
def test_every_layout_reads_back(layout, frame, suffix, tmp_path_factory):
    if layout in (layouts.across, layouts.across_under_years) and "17" in frame:
        frame = frame.add_prefix("store ")
    path = layouts.write(layout(frame), tmp_path_factory.getbasetemp() / f"layout{suffix}")
    with warnings.catch_warnings(action="ignore", category=sx.DataWarning):
        found = sx.read(path)
    assert list(found) == list(frame)
    assert list(found.index) == list(frame.index)
    np.testing.assert_array_equal(found, frame)


def test_a_year_in_each_row_as_the_bls_gives_it(file):
    header = f"Year,{','.join(layouts.MONTHS)},Annual,HALF1,HALF2"
    rows = f"2023,{','.join(map(str, range(1, 13)))},6.5,3.5,9.5\n2024,13,14(P){',' * 13}"
    with pytest.warns(sx.DataWarning, match="Annual, HALF1, HALF2|marks were taken off 1"):
        y = sx.read(file(f"Series Id:,CUUR0000SA0\n\n{header}\n{rows}\n"))
    assert y.name == "CUUR0000SA0"
    assert y.to_dict() == dict(
        zip(pd.date_range("2023", periods=14, freq="MS"), range(1, 15), strict=True)
    )


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("Year,Q1,Q2,Q3,Q4\n2023,1,2,3,4\n2024,5,,,\n", {}, {"value": [1, 2, 3, 4, 5]}),
        ("Year,M1,M2,M3\n2023,1,2,3\n2024,4,5,6\n", {}, {"M1": [1, 4], "M2": [2, 5], "M3": [3, 6]}),
        (
            "Country,Code,2020 [YR2020],2021 [YR2021]\nChad,TD,1,..\nPeru,PE,3,4\n",
            {},
            {"Chad": [1, np.nan], "Peru": [3, 4]},
        ),
        ("date,2020,2021\n2024-01,1,2\n2024-02,3,4\n", {}, {"2020": [1, 3], "2021": [2, 4]}),
        ("name,2024-02,2024-01\nsales,2,1\n", {}, {"sales": [1, 2]}),
        (
            "date,store,sales\n2024-01,7,1\n2024-01,3,2\n2024-02,7,3\n2024-02,3,4\n",
            {},
            {"7": [1, 3], "3": [2, 4]},
        ),
        (
            "store,year,sales\n7,2023,1\n7,2024,2\n3,2024,4\n3,2023,3\n",
            {},
            {"7": [1, 2], "3": [3, 4]},
        ),
        (
            "t,who,a,b\n2024-01,x,1,5\n2024-02,x,2,6\n2024-01,y,3,7\n2024-02,y,4,8\n",
            {"column": "b"},
            {"x": [5, 6], "y": [7, 8]},
        ),
        (
            "t,who,a,b\n2024-01,x,1,5\n2024-02,x,2,6\n2024-01,y,3,7\n2024-02,y,4,8\n",
            {"column": "y"},
            {"y | a": [3, 4], "y | b": [7, 8]},
        ),
        (
            "t,a,b\n2024-01,1,5\n2024-02,1,6\n2024-03,2,7\n",
            {"id": "a"},
            {"1": [5, 6, np.nan], "2": [np.nan, np.nan, 7]},
        ),
        (
            "s,t,v\nA,2024-01,1\n,2024-02,2\nB,2024-01,3\n,2024-02,4\n",
            {},
            {"A": [1, 2], "B": [3, 4]},
        ),
        ("u,geo\t2024-01\t2024-02\nP,AT\t1\t2\nP,BE\t3\t4\n", {"column": "AT"}, {"P,AT": [1, 2]}),
        (
            "t,a,b\n2023 Q3,9,1\n2023 Q4,9,2\n2023 NOV,7,\n2023 DEC,8,\n",
            {"column": "b"},
            {"b": [1, 2]},
        ),
    ],
)
def test_shapes(file, text, options, expected):
    found = pd.DataFrame(sx.read(file(text), **options))
    assert list(found) == list(expected)
    np.testing.assert_array_equal(found.T, list(expected.values()))


@pytest.mark.parametrize(
    ("text", "message", "values"),
    [
        (
            "t,a\n2023,9\n2023 Q4,9\n2023 NOV,1\n2023 DEC,2\n",
            "months were read.*1 of years and 1 of quarters",
            [1, 2],
        ),
        (
            "id,Year,Period,v\nA,2023,M11,1\nA,2023,M12,2\nA,2023,M13,9\nA,2024,M01,3\n",
            "months were read|text were",
            [1, 2, 3],
        ),
        (
            "t,a\n2024-01,1.5 b\n2024-02,: c\n2024-03 [r],[x]\n2024-04,2e\n",
            "marks were taken off 5",
            [1.5, np.nan, np.nan, 2],
        ),
        ("t,a\n2024-01,1.5(1)\n2024-02,(2)\n", "marks were taken off 1", [1.5, -2]),
        ("t,a,Footnotes\n2024-01,1,\n2024-02,2,1\n", "left out: Footnotes", [1, 2]),
    ],
)
def test_what_is_left_out_is_said(file, text, message, values):
    with pytest.warns(sx.DataWarning, match=message):
        np.testing.assert_array_equal(sx.read(file(text)), values)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("name,2024-01,2024-02\nsales,1,two\n", {}, "'two' in column 'sales' on line 2, column 3"),
        (
            "name,2024-01,2024-02\nsales,1,2\n\nname,2023-01,2023-02\nsales,3,2023\n",
            {"column": "costs"},
            "no series 'costs'",
        ),
        (
            "t,who,a\n2024-01,x,1\n2024-01,x,2\n2024-01,y,3\n",
            {"id": "who"},
            "line 3 repeats the time",
        ),
        ("t,who,a\n2024-01,x,1\n2024-01,y,2\n", {"id": "shop"}, "Choose from who, a"),
        ("Year,Jan,Feb,Mar\n2023,1,2,3\n2023,4,5,6\n", {}, "repeat a time"),
        (
            "Id:,A\nYear,Jan,Feb,Mar\n2023,1,2,3\nId:,B\nYear,Jan,Feb,Mar\n2024,4,5,6\n",
            {},
            "line 5 starts a second table",
        ),
        ("t,a\n2024-01,5b\n2024-02,6\n", {}, "'5b'"),
    ],
)
def test_doubtful_shapes_are_refused(file, text, options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.read(file(text), **options)


FISCAL = ["Oct", "Nov", "Dec", "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep"]


def fiscal(shape, years):
    table = pd.DataFrame(np.arange(36).reshape(3, 12), pd.Index(years, name="Year"), FISCAL)
    table = table.rename_axis(columns="Month")
    return {"rows": table, "columns": table.T, "long": table.stack().rename("v")}[shape].to_csv()


@pytest.mark.parametrize("shape", ["rows", "columns", "long"])
def test_a_year_that_runs_past_december_must_be_named_by_its_start_or_end(file, shape):
    path = file(fiscal(shape, [2015, 2016, 2017]))
    with pytest.raises(sx.InputError, match="fiscal_year='start' or 'end'"):
        sx.read(path)
    for name, first in [("start", "2015-10"), ("end", "2014-10")]:
        y = sx.read(path, fiscal_year=name)
        assert list(y.index) == list(pd.date_range(first, periods=36, freq="MS"))
        assert list(y) == list(range(36))


@pytest.mark.parametrize("shape", ["rows", "columns"])
def test_a_year_that_is_named_by_both_needs_no_option(file, shape):
    y = sx.read(file(fiscal(shape, ["2010-11", "2011-12", "2012-13"])))
    assert y.to_dict() == dict(
        zip(pd.date_range("2010-10", periods=36, freq="MS"), range(36), strict=True)
    )


def test_cells_that_spaces_align_keep_their_columns(file):
    lines = [
        "Year   Q1   Q2   Q3   Q4  ann",
        "2021            3.5  4.5",
        "2022  5.5  6.5  7.5  8.5  7.0",
    ]
    lines += ["2023  1.5  2.5  3.5  4.5  3.0", "2024  9.5                 9.9"]
    with pytest.warns(sx.DataWarning, match="left out: ann"):
        y = sx.read(file("\n".join(lines)))
    assert (y.index[0], y.iloc[0]) == (pd.Timestamp("2021-07"), 3.5)
    assert (y.index[-1], y.iloc[-1]) == (pd.Timestamp("2024-01"), 9.5)
    with pytest.raises(sx.InputError, match="line 2 has too few cells"):
        sx.read(file("\n".join(" ".join(line.split()) for line in lines)))


def test_a_day_may_end_with_midnight(file):
    rows = [f"2020-01-0{day},{hour % 24:02d}:00,1" for day in (1, 2) for hour in range(1, 25)]
    with pytest.warns(sx.DataWarning, match="read as 24:00"):
        y = sx.read(file("\n".join(["Date,Time,v", *rows])))
    assert list(y.index) == list(pd.date_range("2020-01-01 01:00", periods=48, freq="h"))


def test_a_row_that_is_there_twice_does_not_hide_the_ids(file):
    days = pd.date_range("2020", periods=40).strftime("%Y-%m-%d")
    rows = [f"{day},{store},{k}.5" for k, day in enumerate(days) for store in (1, 2)]
    with pytest.raises(sx.InputError, match="line 82 repeats the time '2020-01-01' for '1'"):
        sx.read(file("\n".join(["date,store,sales", *rows, rows[0]])))


def test_a_percentage_as_text_among_fractions_is_refused(tmp_path):
    rows = [["t", "v"], ["2024-01", 0.071], ["2024-02", 0.072], ["2024-03", "7.3%"]]
    with pytest.raises(sx.InputError, match=r"'7\.3%'.* fractions or percentages"):
        sx.read(workbook(tmp_path / "a.xlsx", rows))


def test_october_as_a_number_is_not_january(file):
    y = sx.read(file("t,v\n2020.09,1\n2020.1,2\n2020.11,3\n2020.12,4\n2021.01,5\n"))
    assert list(y.index.month) == [9, 10, 11, 12, 1]


@pytest.mark.parametrize("day", ["2020-03-29", "2020-10-25"])
def test_ranges_of_times_through_a_change_of_the_clock(file, day):
    hours = pd.date_range(day, periods=6, freq="h", tz="Europe/Zurich")
    rows = [(hour.tz_localize(None), place) for place, hour in enumerate(hours)]
    rows[2:2] = [(pd.Timestamp(f"{day} 02:00"), "")] * (day == "2020-03-29")
    form = "%d.%m.%Y %H:%M"
    lines = [f"{t:{form}} - {t + pd.Timedelta(hours=1):{form}},{value}" for t, value in rows]
    with warnings.catch_warnings(record=True, action="always") as caught:
        y = sx.read(file("\n".join(["Time (CET/CEST),load", *lines])))
    assert list(y.items()) == list(zip(hours, range(6), strict=True))
    assert len(caught) == (day == "2020-03-29")


def test_parquet_keeps_its_types(tmp_path):
    index, path = pd.date_range("2024", periods=3, name="t"), tmp_path / "table"
    pd.DataFrame({"a": np.float32([1.1, -999.99, 3])}, index).to_parquet(path)
    with pytest.raises(sx.InputError, match=r"missing=-999.99 "):
        sx.read(path)
    np.testing.assert_array_equal(sx.read(path, missing=-999.99), np.float32([1.1, np.nan, 3]))
    pd.DataFrame({"a": list(map(decimal.Decimal, ["1.234", "2.000", "3.500"]))}, index).to_parquet(
        path
    )
    assert sx.read(path, decimal=",").tolist() == [1.234, 2, 3.5]


def workbook(path, rows, formats=()):
    sheet = (book := openpyxl.Workbook()).active
    for row in rows:
        sheet.append(row)
    for column, form in formats:
        for cell in sheet[column][1:]:
            cell.number_format = form
    book.save(path)
    return path


def test_a_formula_with_no_value_is_named(tmp_path):
    rows = [["t", "a", "b"], ["2024-01", 1, 4], ["2024-02", "=B2+1", 5], ["2024-03", 3, 6]]
    with pytest.raises(sx.InputError, match="formula with no stored value on line 3"):
        sx.read(path := workbook(tmp_path / "book.xlsx", rows))
    assert sx.read(path, "b").tolist() == [4, 5, 6]


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss"])
@pytest.mark.parametrize("seconds", [3600, 30])
def test_times_of_day_are_exact_up_to_midnight(tmp_path, form, seconds):
    day = datetime.date(2024, 1, 1)
    steps = 86_400 - seconds * np.arange(23, -1, -1)
    # A spreadsheet that adds up fractions of a day falls a little short.
    rows = [
        [day, step / 86_400 - 2e-8 * (step < 86_400), place] for place, step in enumerate(steps)
    ]
    y = sx.read(workbook(tmp_path / "book.xlsx", [["date", "time", "a"], *rows], [("B", form)]))
    assert list(y.index) == list(pd.Timestamp(day) + pd.to_timedelta(steps, "s"))


def test_a_contents_sheet_is_not_taken_for_data(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        contents = {"Table": [1, 2, 3], "Title": list("abc"), "Rows": [5, 6, 7]}
        pd.DataFrame(contents).to_excel(book, sheet_name="Contents", index=False)
        pd.Series([1.5, 2, 3], pd.date_range("2024", periods=3), name="a").to_excel(
            book, sheet_name="1"
        )
    assert sx.read(path).tolist() == [1.5, 2, 3]


def test_a_stray_cell_is_named_before_memory_is_taken(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "book.xlsx", [["t", "a"], [1, 2]]))
    book.active["BZ1048576"] = "x"
    book.save(path)
    with pytest.raises(sx.InputError, match="BZ1048576"):
        sx.read(path)


def test_too_many_rows_are_refused_before_they_are_split(tmp_path):
    (path := tmp_path / "rows.gz").write_bytes(gzip.compress(b"1\n" * 3_000_000, 1))
    with pytest.raises(sx.InputError, match="over 2,000,000 rows"):
        sx.read(path)


def test_durations_are_read_as_hours_to_the_second(file, tmp_path):
    book, seconds = openpyxl.Workbook(), [72_031, 95_400]
    book.active.append(["t", "a"])
    for month, each in enumerate(seconds, start=1):
        book.active.append([datetime.date(2024, month, 1), datetime.timedelta(seconds=each)])
    book.save(tmp_path / "series.xlsx")
    for path in (file("t,a\n2024-01,20:00:31\n2024-02,26:30:00\n"), tmp_path / "series.xlsx"):
        with pytest.warns(sx.DataWarning, match="read as hours"):
            np.testing.assert_allclose(3600 * sx.read(path, "a"), seconds)


@pytest.mark.parametrize(
    "legend",
    [
        "A : data quality: excellent,\nF : too unreliable to be published,\n",
        "Symbol legend:\nA,data quality: excellent\nF,too unreliable to be published\n",
    ],
)
def test_letters_that_a_legend_explains_are_marks(file, legend):
    table = 'Geography,January 2024,February 2024,March 2024\nCanada,"1,000.5A",F,"1,200.5A"\n'
    with pytest.warns(sx.DataWarning, match="marks were taken off 3"):
        np.testing.assert_array_equal(sx.read(file(f"{table}\n{legend}")), [1000.5, np.nan, 1200.5])


def test_a_long_tables_constant_columns_are_named_as_they_are_left_out(file):
    rows = [f"2024-0{k},{who},{len(who)},{k + 0.5}" for k in (1, 2, 3) for who in ("x", "yy")]
    with pytest.warns(sx.DataWarning, match="never change within a series were left out: floors"):
        assert list(sx.read(file("\n".join(["t,store,floors,sales", *rows])))) == ["x", "yy"]


def test_a_stray_cell_beside_the_table_is_no_series(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["t", "a"])
    for month in range(1, 13):
        book.active.append([datetime.date(2024, month, 1), month])
    book.active["XFD5"] = 7
    book.save(tmp_path / "series.xlsx")
    with pytest.warns(sx.DataWarning, match="stray cells .* lines 5"):
        assert sx.read(tmp_path / "series.xlsx").tolist() == list(range(1, 13))


def test_times_headed_utc_are_converted_to_the_zone_asked_for(file):
    path = file("Time (UTC),load\n2024-07-01 00:00,1\n2024-07-01 01:00,2\n")
    with pytest.warns(sx.DataWarning, match="in UTC"):
        y = sx.read(path, timezone="Europe/Berlin")
    assert y.index[0] == pd.Timestamp("2024-07-01 02:00", tz="Europe/Berlin")


@pytest.mark.parametrize("ids", [["A1"], ["A1", "B2"]])
def test_a_year_and_a_coded_period_beside_a_label_are_the_time(file, ids):
    months = pd.date_range("2023-11", periods=4, freq="MS")
    rows = [f"{k},{t:%Y},M{t:%m},{t:%Y %b},{t.month}.5" for k in ids for t in months]
    with pytest.warns(sx.DataWarning, match="columns of text"):
        y = pd.DataFrame(sx.read(file("\n".join(["Series ID,Year,Period,Label,Value", *rows]))))
    assert y.index.equals(months)
    np.testing.assert_array_equal(y, np.tile(months.month + 0.5, (len(ids), 1)).T)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Q1,Q2,Q3,Q4\n2019.0,1,2,3,4\n2020.0,5,6,7,8\n",
        "Q1,Q2,Q3,Q4,Year\n1,2,3,4,2019\n5,6,7,8,2020\n",
    ],
    ids=["as floats", "on the right"],
)
def test_the_years_of_a_row_however_they_are_written(file, text):
    y = sx.read(file(text))
    assert (y.tolist(), y.index[-1].year) == (list(range(1, 9)), 2020)


def test_names_to_the_right_of_the_dates(file):
    table = sx.read(file("2020-01,2020-02,2020-03,Region\n1,2,3,North\n4,5,6,South\n"))
    assert table.to_dict("list") == {"North": [1, 2, 3], "South": [4, 5, 6]}


@pytest.mark.parametrize("slip", ["SÜD", "Süd.", "Su\N{COMBINING DIAERESIS}d"])
def test_an_id_that_is_spelled_in_two_ways_is_named(file, slip):
    rows = [f"2024-0{k},{name},{k}.5" for k in range(1, 7) for name in ("Nord", "Süd")]
    text = "\n".join(["t,store,sales", *rows]).replace("Süd", slip, 1)
    with pytest.warns(sx.DataWarning, match="nearly the same .* 'Süd'"):
        assert list(sx.read(file(text))) == ["Nord", slip, "Süd"]
