import numpy as np
import pandas as pd
import pytest

import seasonax as sx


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


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data rows"),
        ("date;a\n2024-01-01;1\n", "single column"),
        ("2024-01-01,1\n2024-01-02,2\n", "Add a header"),
        ("date,a,a\n2024-01-01,1,2\n", "repeats a column name"),
        ("date,a\n2024-01-01,1,5\n", "line 2: 3 cells"),
        ("date,a\n01/02/2024,1\n", "line 2: '01/02/2024' is not an ISO date"),
        ("date,a\n2024-02-30,1\n", "line 2: '2024-02-30'"),
        ("date,a\n2024-01-01,1\n,2\n", "line 3: ''"),
        ("date,a\n2024-01-01 00:00Z,1\n2024-01-01 01:00,2\n", "line 3.*UTC offset"),
        ('date,a\n2024-01-01,"1,234"\n', "line 2: '1,234' in column 'a'"),
    ],
)
def test_whatever_needs_a_guess_is_refused(file, text, message):
    with pytest.raises(sx.InputError, match=message):
        sx.read(file(text))


def test_other_encodings_and_absent_files_are_refused(file, tmp_path):
    with pytest.raises(sx.InputError, match="not UTF-8"):
        sx.read(file("date,Größe\n2024-01-01,1\n", "cp1252"))
    with pytest.raises(sx.InputError, match="Cannot read"):
        sx.read(tmp_path / "absent.csv")


def test_the_shipped_births():
    births = sx.us_births()
    assert births.index.equals(pd.date_range("2000-01-01", "2014-12-31"))
    assert births.iloc[:3].tolist() == [9083, 8006, 11363]
    assert births.notna().all()
