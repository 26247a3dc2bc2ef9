"""The report's page: what it says, and that it stands alone."""

import html
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from support import users
from support.series import quick_fit

import seasonax as sx

pytestmark = pytest.mark.arviz

NAME = '<script>alert("x")</script> & 売上'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def adjusted(monthly):
    with pytest.warns(sx.DataWarning, match="sorted"):
        return sx.fit(sx.Adjust(12), monthly["y"][::-1].rename(NAME))


@pytest.fixture(scope="module")
def path(adjusted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    sx.save(adjusted, folder / "fit.nc")
    return sx.report(sx.load(folder / "fit.nc"), folder / "report.html", horizon=3)


def test_it_loads_nothing_and_a_name_stays_text(path):
    page = Page(path)
    assert NAME in page.text
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    sources = [v for _, each in page.tags for k, v in each.items() if k in ("src", "srcset")]
    assert len(sources) == 6
    assert all(source.startswith("data:image/png;base64,") for source in sources)
    assert "url(" not in page.text


def test_its_figures_are_the_fits(path, adjusted):
    text, last = Page(path).text, sx.components(adjusted).iloc[-1]
    way = "up" if last["growth"] > 0 else "down"
    assert f"it is {last['adjusted']:.2f}, {way} {abs(last['growth']):.1f}% on the month" in text
    assert f"January 2020 is {sx.forecast(adjusted, 1)['median'].item():.2f}" in text
    assert re.search(r"November 2015\s+break\s+\+2\d\.\d%", text)
    assert f"{len(sx.quality(adjusted))}" in re.search(r"The adjustment (passes|fails).*", text)[0]
    assert re.search(r"Warnings\s+.*sorted", text)


def test_its_code_repeats_the_fit(path, adjusted, monthly, tmp_path, monkeypatch):
    code = html.unescape(re.search(r"<pre>(.*)\nreport\(", path.read_text("utf-8"), re.DOTALL)[1])
    exec(code, found := {"y": monthly["y"]})
    np.testing.assert_allclose(
        *(sx.components(each)["trend"] for each in (found["idata"], adjusted))
    )


def test_it_says_what_was_adjusted_for_and_left_out(tmp_path):
    index = pd.date_range("2015", periods=72, freq="MS")
    days = np.busday_count(index.to_numpy("M8[D]"), index.shift(1).to_numpy("M8[D]"))
    y = pd.Series(5.0 * days + np.random.default_rng(0).normal(0, 0.3, 72), index)
    model = sx.Decomp(1, calendar="working_days", exclude=[("2017-03", "2017-05")], bounds=(0, 500))
    page = Page(sx.report(sx.fit(model, y), tmp_path / "a.html", horizon=2, level=0.8))
    assert f"is {y.iloc[-1]:.1f}. Adjusted for the calendar, it is" in page.text
    assert "3 values between March 2017 and May 2017" in page.text
    assert "at least 0 and at most 500" in page.text
    assert "horizon=2, level=0.8)" in page.text


def test_a_fit_that_has_not_converged_says_so_first(monthly, tmp_path):
    with pytest.warns(sx.ConvergenceWarning):
        idata = quick_fit(monthly["y"])
    text = Page(sx.report(idata, tmp_path / "report.html")).text
    assert text.index("has not converged") < text.index("The latest value")
    assert "R-hat should be at most" in text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "shaped"),
    [
        (sx.Stahl(12), lambda y: (y - 60).to_numpy()),
        (sx.Tbats(()), lambda y: y.resample("QS").mean().to_period("Q")),
        (
            sx.Auto(12),
            lambda y: y.set_axis(pd.date_range("2024-03-28", periods=120, freq="h", tz="CET")),
        ),
        (sx.Mbsts(12), lambda y: pd.DataFrame({"a": y, "b": 1e9 * y[::-1].to_numpy()})),
        (sx.parts.level() + sx.parts.poisson(), lambda y: (y / 10 - 4).round()),
        (users.sampler(), lambda y: y / 100),
    ],
    ids=["an array", "quarters", "zoned hours", "two series", "counts", "your own"],
)
def test_every_kind_of_fit_has_a_report(model, shaped, monthly, tmp_path):
    text = Page(sx.report(sx.fit(model, shaped(monthly["y"])), tmp_path / "report.html")).text
    assert "The latest values" in text
    assert not re.search(r"\bnan\b|\bNone\b", text.partition("Warnings")[0].partition("@page")[2])
