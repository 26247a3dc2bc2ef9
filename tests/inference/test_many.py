import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support.compiling import compilations
from support.many import MODEL, assert_same, panel

import seasonax as sx
from seasonax.inference._verbs._many import _fits, _task

FRAME = panel()


@pytest.fixture(scope="module")
def fits():
    return sx.fit_many(MODEL, FRAME)


@pytest.fixture
def fitted(monkeypatch):
    """The names of the series that are fitted from now on."""
    names, steps_of = [], _task.steps_of

    def noted(fitting):
        names.append(fitting.data.series.name)
        return steps_of(fitting)

    monkeypatch.setattr(_task, "steps_of", noted)
    return names


@pytest.mark.arviz
def test_the_tables_hold_each_series_own(fits):
    assert list(fits) == list(FRAME)
    components, ahead = fits.components(0.8), fits.forecast(3)
    assert components.index.names == ahead.index.names == ["series", "time"]
    for name in FRAME:
        alone = sx.fit(MODEL, FRAME[name].dropna())
        assert type(fits[name]) is type(alone)
        for table, expected in (
            (components, sx.components(alone, 0.8)),
            (ahead, sx.forecast(alone, 3)),
        ):
            assert_frame_equal(table.loc[name], expected, check_names=False, check_freq=False)
        assert sx.summary(fits).loc[name, "aic"] == sx.summary(alone)["aic"]
        assert_frame_equal(sx.forecast(fits, 3)[name].dropna(), ahead.loc[name], check_freq=False)
    observed = sx.components(fits).xs("observed", axis=1, level=1)
    assert_frame_equal(observed, FRAME, check_names=False, check_freq=False)


def test_padding_does_not_change_the_estimates(fits, monkeypatch):
    monkeypatch.setattr("seasonax.models.decomp._surface.shared_size_class", lambda length: length)
    unpadded = sx.components(sx.fit(MODEL, FRAME["s3"].dropna()))
    np.testing.assert_allclose(sx.components(fits["s3"]), unpadded, rtol=1e-6, atol=1e-6)


def test_a_component_that_a_series_lacks_is_zero():
    x = {"s1": pd.DataFrame({"price": np.cos(np.arange(len(FRAME)))}, FRAME.index)}
    fits = sx.fit_many(MODEL, FRAME[["s0", "s1"]], x)
    table = fits.components()
    assert list(table) == list(sx.components(fits["s1"]))
    assert not table.loc["s0", "regression"].any()
    with pytest.raises(sx.InputError, match="For the series 's1': x is missing"):
        fits.forecast(2)
    assert fits.forecast(1, {"s1": np.ones(1)}).shape == (2, 4)


def test_a_fit_outlasts_a_forecast_that_fails():
    x = pd.DataFrame(
        {"price": np.cos(np.arange(len(FRAME) + 2))},
        pd.date_range("2015", periods=len(FRAME) + 2, freq="MS"),
    )
    with pytest.warns(sx.DataWarning, match="It has no forecast"):
        fits = sx.fit_many(MODEL, FRAME[["s0", "s1"]], {"s0": x, "s1": x[:64]}, horizon=2)
    assert list(fits) == ["s0", "s1"]
    with pytest.warns(sx.DataWarning, match="no forecast of s1. x has no value"):
        assert len(fits.forecast(1).loc["s0"]) == 1


def test_different_kinds_of_time_share_only_a_long_table():
    fits = sx.fit_many(MODEL, {"dated": FRAME["s0"], "numbered": FRAME["s0"].to_numpy()})
    assert list(fits.forecast(1).index.levels[1]) == [pd.Timestamp("2020-05-01"), 64]
    with pytest.raises(sx.InputError, match="different kinds of time"):
        sx.forecast(fits, 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
def test_groups_are_fitted_jointly_and_gain_no_members():
    groups = {"g": FRAME[["s0", "s1"]], "h": FRAME[["s2", "s3"]]}
    fits = sx.fit_many(sx.Mbsts(12), groups, draws=4, warmup=4)
    assert fits.components().loc["g", "s2"].isna().all(axis=None)
    assert fits.components().loc["g", ("s1", "trend")].notna().all()
    assert sx.forecast(fits, 1).columns.names == ["series", "member", None]


def test_bad_series_are_named_and_the_rest_finish(fits):
    short = FRAME["s0"].where(FRAME.index < "2015-05")
    frame = FRAME.assign(flat=1.0, short=short, empty=np.nan, text="x", wild=np.inf)
    with pytest.warns(sx.DataWarning, match=r"5 of 9 series failed \(flat, short, empty and 2"):
        mixed = sx.fit_many(MODEL, frame)
    causes = ["constant", "4 observed", "0 observed", "not numbers", "infinite"]
    assert all(cause in reason for cause, reason in zip(causes, mixed.failed, strict=True))
    assert_frame_equal(mixed.components(), fits.components())
    assert list(mixed.summary()["converged"]) == [True] * 4 + [False] * 5
    assert "flat" not in mixed
    with pytest.raises(KeyError, match="'flat' failed: y is constant"):
        mixed["flat"]


def test_warnings_come_once_and_stay_with_their_series(monkeypatch):
    series = {name: FRAME[name].dropna() for name in FRAME} | {"s2": FRAME["s2"][::-1]}
    with pytest.warns(sx.DataWarning, match="1 of 4 fits gave a warning") as caught:
        table = sx.fit_many(MODEL, series).summary()
    assert [warning.filename for warning in caught] == [__file__]
    assert list(table["warnings"].str.contains("sorted")) == [False, False, True, False]
    monkeypatch.setattr("seasonax.models.decomp._optimizer._MOST_EVALUATIONS", 2)
    with pytest.warns(sx.ConvergenceWarning, match="4 of 4 fits have not converged"):
        doubtful = sx.fit_many(MODEL, FRAME)
    assert not doubtful.summary()["converged"].any()
    assert not sx.summary(doubtful["s0"])["converged"]


@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
def test_draws_depend_on_the_seed_and_the_name_alone(monthly):
    y = monthly["y"][5:-5]

    def run(names, **options):
        frame = pd.DataFrame(dict.fromkeys(names, y))
        return sx.fit_many(sx.Bastion(12), frame, chains=2, draws=10, warmup=10, **options)

    def trend(fits, name):
        return fits[name].posterior["trend"].to_numpy()

    first = run("abc")
    assert_same(run("cba", workers=1, batch_size=2), first)
    np.testing.assert_array_equal(trend(run("b"), "b"), trend(first, "b"))
    assert not np.allclose(trend(first, "a"), trend(first, "b"))
    assert not np.allclose(trend(run("b", seed=1), "b"), trend(first, "b"))
    seed = first.summary().loc["b", "seed"]
    alone = sx.fit(sx.Bastion(12), y, chains=2, draws=10, warmup=10, seed=seed)
    np.testing.assert_array_equal(alone.posterior["trend"], trend(first, "b"))
    assert _task.series_seed(0, "b") == seed == 1248143585  # Saved folders rely on it.


def test_many_lengths_share_a_program(fits):
    with compilations() as compiled:
        assert sx.fit_many(MODEL, panel(17)).summary()["observations"].nunique() == 17
    assert not compiled


def test_summaries_alone_are_small_and_can_come_with_forecasts(fits):
    small = sx.fit_many(MODEL, FRAME, keep="summaries", horizon=3)
    assert_frame_equal(small["s1"]["parameters"], sx.summary(fits["s1"])["parameters"])
    assert len(pickle.dumps(small)) < 5000 * len(small)
    assert_frame_equal(small.forecast(), fits.forecast(3))
    assert_frame_equal(small.forecast(2), fits.forecast(2))
    for call in (small.components, lambda: small.forecast(4), lambda: small.forecast(level=0.5)):
        with pytest.raises(sx.InputError, match="kept only summaries"):
            call()
    tables = sx.fit_many(MODEL, FRAME, keep="components", level=0.8)
    assert_frame_equal(tables.components(), fits.components(0.8))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "all"}, "keep is 'all'"),
        ({"executor": "dask"}, "executor is 'dask'"),
        ({"workers": 0}, "workers is 0"),
        ({"batch_size": 1.5}, "batch_size is 1.5"),
        ({"horizon": 0}, "horizon is 0"),
        ({"method": "gibbs"}, "does not offer"),
        ({"draws": 10**9}, "keep is 'results' for 4 series, which needs"),
        ({"folder": 3}, "folder is a int"),
        ({"folder": __file__}, "cannot be written"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(options, message, fitted):
    with pytest.raises(sx.InputError, match=message):
        sx.fit_many(MODEL, FRAME, **options)
    assert not fitted


class TestFolder:
    @pytest.mark.arviz
    def test_a_crash_loses_and_doubles_nothing(self, fits, fitted, tmp_path, monkeypatch):
        add = _fits.Folder.add

        def add_two(folder, *arguments):
            if len(folder.records) == 2:
                raise KeyboardInterrupt
            add(folder, *arguments)

        with monkeypatch.context() as patch:
            patch.setattr(_fits.Folder, "add", add_two)
            with pytest.raises(KeyboardInterrupt):
                sx.fit_many(MODEL, FRAME, folder=tmp_path, workers=1)
        with (tmp_path / "fits.jsonl").open("a") as index:
            index.write('{"name": "s2", "fi')
        assert list(sx.load(tmp_path)) == ["s0", "s1"]
        fitted.clear()
        resumed = sx.fit_many(MODEL, FRAME, folder=tmp_path, horizon=2)
        assert sorted(fitted) == ["s2", "s3"]
        assert sorted(path.suffix for path in tmp_path.iterdir()) == [
            ".jsonl",
            ".lock",
            *4 * [".nc"],
        ]
        assert_same(resumed, fits)
        assert_frame_equal(resumed.forecast(), fits.forecast(2))
        assert_same(sx.load(tmp_path), fits)

    def test_only_changed_or_damaged_series_are_fitted_again(self, fitted, tmp_path):
        sx.fit_many(MODEL, FRAME.iloc[:, :3], folder=tmp_path)
        frame = FRAME.assign(s0=FRAME["s0"] * 2)
        assert not sx.fit_many(MODEL, FRAME.iloc[::-1, :3], folder=tmp_path).failed.size
        assert len(fitted) == 3
        next(tmp_path.glob("s1-*.nc")).write_bytes(b"")
        fitted.clear()
        with pytest.warns(sx.DataWarning, match="s0, s1 are of other data, or are damaged"):
            fits = sx.fit_many(MODEL, frame, folder=tmp_path)
        assert sorted(fitted) == ["s0", "s1", "s3"]
        assert len(list(tmp_path.glob("*.nc"))) == 4
        np.testing.assert_array_equal(sx.components(fits["s0"])["observed"], frame["s0"].dropna())

    def test_other_settings_and_foreign_indexes_are_refused_and_kept(self, tmp_path):
        sx.fit_many(MODEL, FRAME[["s0"]], folder=tmp_path)
        index = tmp_path / "fits.jsonl"
        text = index.read_text()
        with pytest.raises(sx.InputError, match="seed 0, not 1"):
            sx.fit_many(MODEL, FRAME, folder=tmp_path, seed=1)
        assert index.read_text() == text
        header, record = map(json.loads, text.splitlines())
        for rows in ([header | {"seasonax_fits": 2}], [header, record | {"file": "../s0-1.nc"}]):
            index.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
            with pytest.raises(sx.InputError, match="damaged, or needs a newer"):
                sx.load(tmp_path)

    def test_a_change_of_directory_does_not_move_it(self, fits, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        saved = sx.fit_many(MODEL, FRAME[["s0"]], folder="fits")
        monkeypatch.chdir(tmp_path.parent)
        assert sx.summary(saved["s0"])["aic"] == fits.summary().loc["s0", "aic"]

    def test_a_name_is_never_a_path(self, tmp_path):
        names = ["../価格/m²", "A", "a", ("x", 1), 7.5]
        sx.fit_many(MODEL, dict.fromkeys(names, FRAME["s0"]), folder=tmp_path / "fits")
        assert [path.name for path in tmp_path.iterdir()] == ["fits"]
        assert len({path.name.lower() for path in tmp_path.glob("fits/*.nc")}) == len(names)
        assert set(sx.load(tmp_path / "fits").forecast(1).index.unique("series")) == set(names)

    @pytest.mark.arviz
    def test_format_1_opens_and_resumes(self, fits, fitted, request, tmp_path):
        """Every later release must read it."""
        saved = request.config.rootpath / "tests" / "saved" / "fits-format-1"
        loaded = sx.load(shutil.copytree(saved, tmp_path / "fits"))
        assert_frame_equal(
            loaded.forecast(2).loc["s0"],
            sx.forecast(fits["s0"], 2, exact=True),
            check_names=False,
            rtol=1e-4,
            check_index_type=False,
            check_freq=False,
        )
        observed = sx.components(loaded["s0"])["observed"]
        assert list(sx.fit_many(MODEL, {"s0": observed}, folder=tmp_path / "fits")) == ["s0"]
        assert not fitted
