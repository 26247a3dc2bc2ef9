import re

import numpy as np
import pandas as pd
import pytest

import seasonax as sx
from seasonax._cli import main

pytestmark = pytest.mark.arviz


@pytest.fixture
def folder(monthly, tmp_path, monkeypatch):
    monthly.to_csv(tmp_path / "sales.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
def test_decompose_takes_another_model(folder, capsys):
    command = "decompose sales.csv --column y --periods 12 --model decomp"
    assert main(command.split()) == 0
    assert "Orders compared" in capsys.readouterr().out
    assert "trend_upper" in sx.read(folder / "seasonax-output" / "components.csv")


@pytest.mark.slow
def test_decompose_forecasts_with_auto(folder, capsys):
    assert (
        main(["decompose", "sales.csv", "--column", "y", "--model", "auto", "--horizon", "3"]) == 0
    )
    assert "walk with drift" in capsys.readouterr().out
    out = folder / "seasonax-output"
    expected = sx.forecast(sx.load(out / "fit.nc"), 3)
    assert sx.read(out / "forecast.csv").to_numpy() == pytest.approx(expected.to_numpy())


def test_decompose_writes_a_table_a_picture_and_the_fit(folder, capsys):
    command = "decompose sales.csv --column y --periods 12 --draws 20 --horizon 3 --out a/b"
    assert main(command.split()) == 0
    printed, out = capsys.readouterr(), folder / "a" / "b"
    assert "Bastion(periods=(12,))" in printed.out
    assert printed.err.startswith("seasonax: warning: The chains have not converged")
    assert {path.name for path in out.iterdir()} == {
        "components.csv",
        "decomposition.png",
        "fit.nc",
        "forecast.csv",
        "report.html",
        "table.csv",
    }
    assert (out / "decomposition.png").read_bytes().startswith(b"\x89PNG")
    assert sx.read(out / "forecast.csv").index[-1] == pd.Timestamp("2020-03-01")
    expected = sx.components(sx.load(out / "fit.nc"))
    pd.testing.assert_frame_equal(
        sx.read(out / "components.csv"), expected, check_names=False, check_freq=False
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("absent.csv --periods 12", "absent.csv: it cannot be read"),
        ("sales.csv --periods 12 --workers 0", "workers is 0"),
        ("sales.csv --column y --periods 12 --horizon 0", "--horizon is 0"),
        ("sales.csv --column y --holidays Narnia", "not a known holiday"),
        ("sales.csv --column y --validation-date 2017", "Add --model stahl"),
        ("sales.csv --column y --periods 7;12", "--periods is '7;12'"),
        ("sales.csv --column y --periods week", "under two of y's steps"),
        ("sales.csv --column y --periods 1000", "needs a little over one cycle"),
        ("sales.csv --column seasonal --periods 12 --log", "zero or negative"),
        ("sales.csv --column y --from 2030", "runs from 2010-01-01"),
        ("sales.csv --column y --bounds zero", "--bounds is 'zero'"),
        ("sales.csv --column y --calendar tides", "calendar is"),
        ("sales.csv --column y --regressor price", "no column 'price'"),
        ("sales.csv --column y --regressor trend --horizon 2", "regressors' future values"),
        ("sales.csv --column y --periods 12 --out sales.csv/out", "not a writable folder"),
    ],
)
def test_bad_input_exits_with_one_line_and_writes_nothing(folder, capsys, options, message):
    assert main(["decompose", *options.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in folder.iterdir()] == ["sales.csv"]


@pytest.mark.slow
def test_the_demo_converges_and_finds_the_holidays(folder, capsys):
    assert main(["demo"]) == 0
    assert "Converged: yes" in capsys.readouterr().out
    table = sx.read(folder / "seasonax-output" / "components.csv")
    assert (table.loc[["2012-07-04", "2013-11-28", "2014-09-01"], "holiday_upper"] < -2000).all()
    assert "The forecast for 1 Jan 2015" in (folder / "seasonax-output" / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.slow
def test_stahl_with_holidays_and_detected_periods(tmp_path, capsys):
    sx.us_births()["2008":].to_csv(tmp_path / "births.csv")
    options = "--model stahl --log --holidays US,easter --validation-date 2012 --horizon 2"
    assert (
        main(["decompose", str(tmp_path / "births.csv"), *options.split(), "--out", str(tmp_path)])
        == 0
    )
    assert "found the periods 7, 365.25" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "components.csv", index_col=0)
    assert table.loc["2014-11-27", "holiday"] < -0.2
    assert table.index[table["burn_in"]][-1] == "2012-12-31"


def test_a_name_is_only_ever_text(monthly, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=SUM(A1) $\\oops$", "../価格/m²"]
    table = pd.DataFrame(
        dict(zip(names, [monthly["y"], monthly["y"][::-1].to_numpy()], strict=True))
    )
    table.to_csv("both.csv", sep=";", decimal=",", date_format="%d/%m/%Y", na_rep="-999")
    options = (
        "--model mbsts --periods year --draws 4 --warmup 2 --horizon 2 --dayfirst --missing -999"
    )
    assert main(["decompose", "both.csv", *options.split(), "--out", "out"]) == 0
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == 7
    for name in ("components", "forecast"):
        assert list(
            pd.read_csv(f"out/{name}.csv", header=[0, 1], index_col=0).columns.unique(0)
        ) == [f"'{names[0]}", names[1]]
    loaded = sx.components(sx.load("out/fit.nc")).xs("observed", axis=1, level=1)
    pd.testing.assert_frame_equal(loaded, table, check_names=False, check_freq=False)


def test_every_column_of_a_file_goes_into_one_table(monthly, tmp_path, capsys):
    y = monthly["y"].bfill()
    frame = pd.DataFrame({"=late": y[24:], "whole": y, "flat": 1.0, "typo": y.astype(object)})
    frame.iloc[5, -1] = "oops"
    frame.to_csv(file := tmp_path / "many.csv")
    options = ["--model", "stahl", "--periods", "12", "--horizon", "2", "--out", str(tmp_path)]
    assert main(["decompose", str(file), *options]) == 0
    assert "2 of 4 series failed (flat, typo)" in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "components.csv", index_col=["series", "date"])
    assert table.groupby("series").size().to_dict() == {"'=late": 96, "whole": 120}
    expected = sx.components(sx.fit(sx.Stahl(12), y))["trend"]
    assert table.loc["whole", "trend"].to_numpy() == pytest.approx(expected.to_numpy())
    assert len(pd.read_csv(tmp_path / "forecast.csv")) == 4
    failures = pd.read_csv(tmp_path / "summary.csv", index_col=0)["failure"]
    assert "constant" in failures["flat"]
    assert "'oops' in column 'typo' on line 7" in failures["typo"]
    assert set(sx.load(tmp_path / "fits")) == {"=late", "whole"}
    options[3], options[-1] = "1000", str(tmp_path / "none")
    assert main(["decompose", str(file), *options]) == 2


def test_adjust_gives_a_short_table_in_the_datas_units(folder, monthly, capsys):
    command = "adjust sales.csv --column y --from 2011 --to 2018-06 --exclude 2012-06..2012-08"
    assert main([*command.split(), "--log", "--calendar", "none", "--table", "xlsx"]) == 0
    model = sx.Adjust(log=True, calendar=False, exclude=[("2012-06", "2012-08")])
    expected = sx.components(sx.fit(model, monthly["y"]["2011":"2018-06"]))
    table = sx.read(folder / "seasonax-output" / "table.xlsx")
    assert " ".join(table) == "observed adjusted adjusted_lower adjusted_upper trend growth_percent"
    np.testing.assert_allclose(table["adjusted"], expected["adjusted"])
    assert np.abs(table["trend"] - monthly["trend"]).mean() < 1
    assert "The latest value, for June 2018" in capsys.readouterr().out
    assert command in (folder / "seasonax-output" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_forecast_takes_the_future_of_a_regressor_from_the_file(folder, monthly):
    offer = pd.Series(np.random.default_rng(0).random(120) < 0.3, monthly.index, float)
    offer.iloc[-2:] = 0, 1
    y = (monthly["y"] + 40 * offer).iloc[:-2].clip(upper=105)
    pd.DataFrame({"y": y, "offer": offer}).to_csv("offers.csv")
    assert main(["forecast", "offers.csv", "--regressor", "offer", "--bounds", "0..105"]) == 0
    ahead = sx.read("seasonax-output/table.csv").dropna(subset="forecast")
    assert list(ahead.index) == list(monthly.index[-2:])
    assert ahead["forecast"].iloc[0] < 80 < ahead["forecast_upper"].iloc[1] <= 105


def test_a_long_file_gets_an_index_and_a_page_for_each_series(folder, monthly):
    y = monthly["y"].bfill()
    pd.concat({"<b>": y, "2": 2 * y[12:]}, names=["shop"]).to_csv("long.csv")
    assert main(["adjust", "long.csv", "--id", "shop"]) == 0
    out = folder / "seasonax-output"
    index = (out / "report.html").read_text("utf-8")
    links = re.findall(r'<a href="([^"]+)" dir="auto">([^<]+)</a>', index)
    assert [name for _, name in links] == ["&lt;b&gt;", "2"]
    assert f"is {2 * y.iloc[-1]:.1f}." in (out / links[1][0]).read_text("utf-8")
    assert pd.read_csv(out / "table.csv").groupby("series").size().to_dict() == {
        "<b>": 120,
        "2": 108,
    }
