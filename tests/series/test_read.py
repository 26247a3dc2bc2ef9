import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seasonax as sx

pytestmark = pytest.mark.filterwarnings("error::seasonax.DataWarning")


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "series.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_clean_file(file, encoding):
    y = sx.read(
        file('date,Größe\r\n2024-01,1.5\r\n\r\n2024-02,NA\r\n"2024-03", -2e3\r\n', encoding)
    )
    assert (y.name, y.index.name) == ("Größe", "date")
    assert y.index.equals(pd.date_range("2024-01-01", periods=3, freq="MS"))
    np.testing.assert_array_equal(y, [1.5, np.nan, -2000])


def test_columns_are_chosen_by_name(file):
    assert list(sx.read(file("t,a,b\n1,2,3\n"))) == ["a", "b"]
    assert sx.read(file("t,note,b\n1,text,3\n"), "b").to_dict() == {1: 3.0}
    with pytest.raises(sx.InputError, match=r"no column 'c'. Choose from a, b"):
        sx.read(file("t,a,b\n1,2,3\n"), "c")


def test_offsets_keep_their_instants(file):
    fixed = sx.read(file("t,a\n2024-03-31T00:00+02:00,1\n2024-03-31T01:00+02:00,2\n"))
    assert list(fixed.index.hour) == [0, 1]
    changing = sx.read(file("t,a\n2024-03-31T00:00+00:00,1\n2024-03-31T02:00+01:00,2\n"))
    assert changing.index[1] - changing.index[0] == pd.Timedelta(hours=1)


DAYS = pd.date_range("2023-12-20", periods=45)
MONTHS = pd.date_range("1998-11-01", periods=30, freq="MS")
HOURS = pd.date_range("2024-01-12 22:00", periods=30, freq="h")
GERMAN = [
    "Jan.",
    "Feb.",
    "März",
    "Apr.",
    "Mai",
    "Juni",
    "Juli",
    "Aug.",
    "Sept.",
    "Okt.",
    "Nov.",
    "Dez.",
]


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("index", "spelling"),
    [
        *(
            (DAYS, form)
            for form in [
                "%Y/%m/%d",
                "%Y%m%d",
                "%d/%m/%Y",
                "%m/%d/%y",
                "%d.%m.%y",
                "%y-%m-%d",
                "%d-%b-%y",
                "%d%b%Y",
                "%Y年%m月%d日",
            ]
        ),
        *(
            (DAYS, form)
            for form in ("%b %d, %Y", "%A, %d %B %Y", "%a %d.%m.%Y", "%Y-%m-%d 00:00:00")
        ),
        *(
            (MONTHS, form)
            for form in ["%Y-%m", "%Y%m", "%YM%m", "%b %Y", "%b-%y", "%Y %B", "%m/%Y", "%m.%Y"]
        ),
        *(
            (HOURS, form)
            for form in (
                "%m/%d/%Y %I:%M %p",
                "%d.%m.%Y %H:%M",
                "%Y%m%d%H",
                "%Y-%m-%d %H",
                "%Y-%m-%dT%H:%M:%S.000",
            )
        ),
        (MONTHS, lambda day: f"{GERMAN[day.month - 1]} {day.year}"),
        (MONTHS, lambda day: f"{day.year + (day.month - 1) / 12:.3f}"),
        (MONTHS[2::3], lambda day: f"{day.year}-Q{day.quarter}"),
        (MONTHS[2::3], lambda day: f"Q{day.quarter} {day.year}"),
        (pd.date_range("2020-12-06", periods=9, freq="W"), "%G-W%V"),
        (HOURS.tz_localize("UTC"), lambda time: int(time.timestamp())),
    ],
)
def test_spellings_of_dates(file, index, spelling):
    texts = index.strftime(spelling) if isinstance(spelling, str) else index.map(spelling)
    y = sx.read(file("when,a\n" + lines([f'"{text}"' for text in texts], range(len(index)))))
    assert list(y.items()) == list(zip(index, range(len(index)), strict=True))


@pytest.mark.parametrize(
    ("header", "index", "parts"),
    [
        ("Year,Month,Day", DAYS, ["%Y", "%m", "%d"]),
        ("day,month,year,hour", HOURS, ["%d", "%b", "%Y", "%H"]),
        ("DATE,TIME", HOURS, ["%Y/%m/%d", "%H:%M"]),
        ("date,hour", HOURS, ["%Y-%m-%d", "%H"]),
        ("year,doy", DAYS, ["%Y", "%j"]),
        ("Year,Period", MONTHS, ["%Y", "M%m"]),
        (",date", DAYS, ["%j", "%Y-%m-%d"]),
    ],
)
def test_dates_split_over_columns(file, header, index, parts):
    text = f"{header},a\n" + lines(*map(index.strftime, parts), range(len(index)))
    assert sx.read(file(text), "a").index.equals(index)


def test_two_digit_years_follow_strptime(file):
    assert [sx.read(file(f"t,a\n31/12/{y},1\n")).index.year[0] for y in (68, 69)] == [2068, 1969]


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["1234,5", "-0,25", "1.000.000"], ";"),
        (["1.234,5", "\N{MINUS SIGN}0,25", "1e6"], "\t"),
        (["1\N{NO-BREAK SPACE}234,50 €", "-0,25 €", "1 000 000 €"], ";"),
        (['"$1,234.50"', "($0.25)", '"10,00,000"'], ","),
        (["1'234.5", "0.25-", "+1000000"], "|"),
        (["1234.5", "-.25", "1.0E+06"], "   "),
    ],
)
def test_spellings_of_numbers(file, cells, separator):
    text = lines(["date", *DAYS[:3].date], ["a", *cells], separator=separator)
    assert sx.read(file(text)).tolist() == [1234.5, -0.25, 1e6]


def test_spellings_of_missing_values(file):
    cells = ["", "NA", "#N/A", "n.a.", "null", ".", "...", ":", "#DIV/0!", "x", "-999.0", 1]
    y = sx.read(file("t,a\n" + lines(range(12), cells)), missing=["x", -999])
    assert y.isna().tolist() == [True] * 11 + [False]


def test_titles_comments_units_and_footers(file):
    text = (
        'sep=;\nPrices, monthly;;\nExported;22.11.2024\n# a "remark\n\n;;Index;;Change\n'
        ";;2020=100;;(%)\n2023;November;1,5;e;.\n;Dezember;2,5;e;3\n;;;;\n# late\n"
        "2024;Januar;...;;4\n______\n© An office, 2024\n"
    )
    y = sx.read(file(text), "Index")
    assert y.index.equals(pd.date_range("2023-11", periods=3, freq="MS"))
    np.testing.assert_array_equal(y, [1.5, 2.5, np.nan])
    with pytest.warns(sx.DataWarning, match="text were left out: column_4"):
        assert list(sx.read(file(text))) == ["Index", "Change"]


def test_files_with_no_header_or_no_times(file):
    assert sx.read(file("2024-01-02,1\n2024-01-01,2\n")).tolist() == [1, 2]
    assert sx.read(file("# date,a\n2024-01-01,2\n")).name == "a"
    np.testing.assert_array_equal(sx.read(file("a\n1\n\n3\nNA\n")), [1, np.nan, 3, np.nan])


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        (
            "t,a\n01/02/2024,1\n",
            "day-first or month-first.*dayfirst",
            {"dayfirst": True},
            ("2024-02-01", 1),
        ),
        ("t,a\n01/02/2024,1\n", "line 2", {"dayfirst": False}, ("2024-01-02", 1)),
        (
            "t,a\n24-03-01,1\n24-03-02,2\n",
            "start with the year",
            {"date_format": "%y-%m-%d"},
            ("2024-03-01", 1),
        ),
        (
            "t;a\n2024-01-01;1.234\n",
            "1.234 or 1234.*decimal",
            {"decimal": ","},
            ("2024-01-01", 1234),
        ),
        (
            "t,a\n2024-01,-999.99\n2024-02,3\n",
            "missing=-999.99",
            {"missing": ()},
            ("2024-01", -999.99),
        ),
        (
            "t,a\n2024-01,1\n2024-02,9999\n2024-03,3\n",
            "line 3 looks like a code",
            {"missing": 9999},
            ("2024-01", 1),
        ),
        (
            "t,a\n2024-01,5\n2024-02,<1\n",
            "'<1' in column 'a' on line 3",
            {"missing": "<1"},
            ("2024-01", 5),
        ),
    ],
)
def test_a_doubt_is_an_error_that_its_option_settles(file, text, message, option, expected):
    with pytest.raises(sx.InputError, match=message):
        sx.read(file(text))
    assert next(sx.read(file(text), **option).items()) == (pd.Timestamp(expected[0]), expected[1])


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("t;a\n01.02.2024;1\n", "Points usually mean day-first", (pd.Timestamp("2024-02-01"), 1)),
        ('t,a\n1,"1,234"\n', "was read as 1234", (1, 1234)),
        ("t;a\n1;1,234\n", "was read as 1.234", (1, 1.234)),
        ("t,a\n1,2\n2,-\n", "dash='zero'", (1, 2)),
        ("t,a\n1,2\n2,3\nTotal,5\n", "line 4, 'Total, 5', has no time", (1, 2)),
        ("date,a\n45292,2\n", "date_format='excel'", (45292, 2)),
    ],
)
def test_a_likely_reading_is_never_silent(file, text, message, expected):
    with pytest.warns(sx.DataWarning, match=message):
        assert next(sx.read(file(text)).items()) == expected


def test_options(file):
    assert sx.read(file("t,a\n1,-\n"), dash="zero").tolist() == [0]
    assert sx.read(file("t,a\n45292.5,2\n"), date_format="excel").index[0] == pd.Timestamp(
        "2024-01-01 12:00"
    )
    assert sx.read(file("J,M,a\n2024,3,7\n"), time=["J", "M"]).to_dict() == {
        pd.Timestamp("2024-03"): 7
    }
    assert sx.read(file("t,a\n1,999\n2,1012\n3,990\n")).tolist() == [999, 1012, 990]
    index = pd.date_range("2024-10-26 22:00", periods=8, freq="h", tz="Europe/London")
    text = "t,a\n" + lines(index.strftime("%d/%m/%Y %H:%M"), range(8))
    assert list(sx.read(file(text), timezone="Europe/London").index) == list(index)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data rows"),
        ("date,a,a\n2024-01-01,1,2\n", "repeats a column name"),
        ("date,a\n2024-01-01,1,5\n", "line 2 has 3 cells"),
        ("date,a,b\n2024-01-01,1,5\n2024-01-02,1\n", "line 3 has 2 cells"),
        ("date,a\n2024-02-30,1\n", "'2024-02-30' on line 2 is not a date"),
        ("date,a\n2024-01-01,1\n,2\n", "line 3 has ''"),
        ("date,a\n2O24-01-01,1\n2024-01-02,1\n2024-01-03,1\n", "line 2 has '2O24-01-01'"),
        ("date,a\n2024-01-01,1\nsoon,2\n2024-01-03,1\n", "line 3 has 'soon'"),
        ("date,a\n13/01/2024,1\n01/14/2024,1\n", "'01/14/2024' on line 3"),
        ("date,a\n2024-01-01 00:00Z,1\n2024-01-01 01:00,2\n", "line 3.*UTC offset"),
        ("t;a\n1;1,5\n2;2.5\n", "not a number like the others"),
        ("t,a\n1,\0\n", "not text"),
    ],
)
def test_what_cannot_be_read_is_refused(file, text, message):
    with pytest.raises(sx.InputError, match=message):
        sx.read(file(text))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe in €", "cp1252"), ("実績(万kW)", "cp932"), ("Продажи за месяц", "cp1251")],
)
def test_legacy_code_pages(file, name, encoding):
    path = file(f"date,{name}\n2024-01-01,1\n", encoding)
    with pytest.warns(sx.DataWarning, match="pass encoding="):
        assert sx.read(path).name == name
    assert sx.read(path, encoding=encoding).name == name
    assert sx.read(file(f"date\t{name}\n2024-01-01\t1\n", "utf-16-le")).name == name


def test_workbooks(tmp_path):
    y, path = (
        pd.Series(np.arange(30) + 1.125, HOURS.rename("time"), name="a"),
        tmp_path / "book.xlsx",
    )
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Report": ["Of", pd.Timestamp("2024"), "By us"]}).to_excel(
            book, sheet_name="Cover", index=False
        )
        y.to_excel(book, sheet_name="Data", startrow=4, startcol=1)
    assert sx.read(path, decimal=",").to_dict() == y.to_dict()
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * y).to_excel(book, sheet_name="Twice")
    with pytest.raises(sx.InputError, match=r"'Data', 'Twice'. Choose one with sheet="):
        sx.read(path)
    assert sx.read(path, sheet="Twice").iloc[0] == 2.25
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(sx.InputError, match="damaged"):
        sx.read(path)


def test_parquet_and_gzip(tmp_path):
    index = pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Paris", name="time")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), index, ["a", "b"])
    frame.iloc[3, 0] = np.nan
    options = {"check_exact": True, "check_freq": False, "check_index_type": False}
    for table in (frame, frame.reset_index()):
        table.to_parquet(tmp_path / "table")
        pd.testing.assert_frame_equal(sx.read(tmp_path / "table"), frame, **options)
    frame.to_csv(tmp_path / "table.csv.gz")
    found = sx.read(tmp_path / "table.csv.gz", timezone="Europe/Paris")
    pd.testing.assert_frame_equal(found, frame, **options)


def test_absent_and_vast_files_are_refused(tmp_path):
    with pytest.raises(sx.InputError, match="cannot be read"):
        sx.read(tmp_path / "absent.csv")
    with (tmp_path / "vast.csv").open("wb") as vast:
        vast.truncate(200_000_001)
    with pytest.raises(sx.InputError, match="over 200,000,000 bytes"):
        sx.read(tmp_path / "vast.csv")


@pytest.mark.parametrize(
    ("name", "options", "rows", "time", "value"),
    [
        ("fred_ICNSA.csv", {}, 2983, "2024-03-02", 213152),
        (
            "destatis_61111-0002_de.csv",
            {"column": "Verbraucherpreisindex"},
            408,
            "2024-10-01",
            120.2,
        ),
        (
            "destatis_Lkw-Maut-Fahrleistungsindex-Daten.xlsx",
            {"column": "unbereinigt"},
            5906,
            "2008-01-01",
            8.2,
        ),
        ("google_trends_multiTimeline.csv", {}, 219, "2022-03-01", 75),
        ("eia_Henry_Hub_Natural_Gas_Spot_Price.csv", {}, 302, "1997-01-01", 3.45),
        (
            "noaa_co2_weekly_mlo.csv",
            {"column": "average", "missing": -999.99},
            2546,
            "1974-05-19",
            333.37,
        ),
        ("tepco_juyo-2024.csv", {"column": "実績(万kW)"}, 8784, "2024-12-31 23:00", 2836),
        ("ons_cdko.csv", {}, 944, "1947-06-01", 28.9),
        (
            "eurostat_une_rt_m.csv",
            {
                "column": "Thousand persons | United States | "
                "Seasonally adjusted data, not calendar adjusted data"
            },
            76,
            "2025-04-01",
            7176,
        ),
        ("statcan_1410028701-eng.csv", {"column": "Unemployment rate"}, 5, "2018-06-01", 6.0),
        (
            "entsoe_load_2020.csv",
            {"column": "Actual Total Load [MW] - BZN|CH"},
            8784,
            "2020-10-25 02:00+01:00",
            7112,
        ),
        ("waqi_guangzhou-air-quality.csv", {"column": "no2"}, 3916, "2013-12-31", 53),
    ],
)
def test_publishers_own_files(name, options, rows, time, value):
    path = Path(os.environ.get("SEASONAX_DATA", ""), "..", "files", name)
    if not path.is_file():
        pytest.skip(f"put {name} in a folder named files beside SEASONAX_DATA")
    with warnings.catch_warnings(action="ignore", category=sx.DataWarning):
        y = sx.read(path, **options)
    assert (len(y), y[pd.Timestamp(time)], y.min() >= 0) == (rows, value, True)


def test_the_shipped_births():
    births = sx.us_births()
    assert births.index.equals(pd.date_range("2000-01-01", "2014-12-31"))
    assert births.iloc[:3].tolist() == [9083, 8006, 11363]
    assert births.notna().all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('t,a\n1,"1,200"\n2,"1,23"\n3,"1,260"\n', "'1,23' on line 3 makes '1,200'"),
        ("t;a\n1;1,5\n2;1.625\n3;1,75\n", "mean 1625"),
        ('t,a\n1,"1,200"\n2,"1,5', "cut off"),
        ("t,a\n2024-01-11,5\n2024-01-12,6\n2024-01-1", "line 4 has 1 cells"),
        ("t,a\n2024-09,5\n########,6\n2024-11,7\n", "line 3 has '########'"),
        ("a\n101\n102\nl04\n", "'l04'"),
        ("a\n1O1\n102\n103\n", "'1O1'"),
        ("t,a\n01-Jan,1\n02-Jan,2\n03-Jan,3\n", "a day with no year"),
        ("t,a\n24/01/01,1\n24/02/01,2\n24/03/01,3\n", "start with the year"),
        ("Date,a,Date,b\n2024-01,1,2023-01,7\n2024-02,2,2023-02,8\n", "two columns of times"),
    ],
)
def test_a_slip_is_not_misread(file, text, message):
    with pytest.raises(sx.InputError, match=message):
        sx.read(file(text))


@pytest.mark.parametrize(
    ("text", "options", "time", "values"),
    [
        ("a\n100,5\n101,25\n", {}, 1, [100.5, 101.25]),
        ("a\n1 234\n2 345\n", {}, 1, [1234, 2345]),
        ('a\n""\n1\n#WERT!\n""\n', {}, 3, [np.nan, 1, np.nan, np.nan]),
        (
            "UPDATED,T,a\n17/01/24,2023-01,1\n17/01/24,2023-02,2\n",
            {"column": "a"},
            "2023-02",
            [1, 2],
        ),
        (
            "date,year,month,a\n20240101,2024,1,5\n20240102,2024,1,6\n",
            {"column": "a"},
            "2024-01-02",
            [5, 6],
        ),
        (
            "date,a,seen\n2024-01-01,5,09:30\n2024-01-02,6,09:40\n",
            {"column": "a"},
            "2024-01-02",
            [5, 6],
        ),
        ("year,out,a\n2020,2024-05-01,5\n2021,2024-06-01,6\n", {"column": "a"}, 2021, [5, 6]),
        ("t,month,a\n1,Jan,5\n2,Feb,6\n", {"column": "a"}, 2, [5, 6]),
        ("date,a\n2024-01-01,5\n\n2024-01-02,\n", {}, "2024-01-02", [5, np.nan]),
        ("date,a\n2024-01-01T010000,5\n2024-1-1 2:0:0,6\n", {}, "2024-01-01 02:00", [5, 6]),
        (
            '"Title","a"\n"Next","14 February 2024"\n"2023 JAN","5"\n"2023 FEB","6"\n',
            {},
            "2023-02",
            [5, 6],
        ),
        ("Quarter,a\n,EUR bn\n1Q24,5\n2Q24,6\n", {}, "2024-04", [5, 6]),
        ('"","year","a"\n"1",2020,5\n"2",2021,6\n', {}, 2021, [5, 6]),
        ('"date" "a"\n"1" 2024-01-01 5\n"2" 2024-01-02 6\n', {}, "2024-01-02", [5, 6]),
        ("d,HE,a\n20240101,1,5\n20240101,24,6\n", {"time": ["d", "HE"]}, "2024-01-02", [5, 6]),
        ("y,m,a\n2024.0,1.0,5\n2024.0,2.0,6\n", {"time": ["y", "m"]}, "2024-02", [5, 6]),
        (
            "t,a\n01022024,5\n02022024,6\nSource: ONS 2024\n",
            {"date_format": "%d%m%Y"},
            "2024-02-02",
            [5, 6],
        ),
        ("t,a\n2024-03-18/2024-03-24,5\n", {}, "2024-03-24", [5]),
        ("年,月,a\n2024年,1月,5\n2024年,2月,6\n", {}, "2024-02", [5, 6]),
    ],
)
def test_other_layouts(file, text, options, time, values):
    y = sx.read(file(text), **options)
    assert (y.name, y.index[-1]) == ("a", pd.Timestamp(time) if isinstance(time, str) else time)
    np.testing.assert_array_equal(y, values)


@pytest.mark.parametrize(
    ("text", "message", "last"),
    [
        ("date,a\nJnauary 2024,5\nFeb 2024,6\nMar 2024,7\n", "line 2.*left out", "2024-03-01"),
        ("year,period,a\n2010,3,1\n2010,4,2\n2011,1,3\n2011,2,4\n", "as quarters", "2011-04-01"),
        ("t,a\n2008-09,1\n2009-10,2\n", "as years", "2009"),
        ("t,a\nDec-68,1\nJan-69,2\n", "1969 to 2068", "1969-01-01"),
        (
            "t,a\n2024-03-08 00:00:00-05:00,1\n2024-03-11 00:00:00-04:00,2\n",
            "timezone=",
            "2024-03-11",
        ),
    ],
)
def test_what_the_run_of_dates_shows_is_said(file, text, message, last):
    with pytest.warns(sx.DataWarning, match=message):
        y = sx.read(file(text))
    assert (y.name, str(y.index[-1]).split()[0]) == ("a", last)
