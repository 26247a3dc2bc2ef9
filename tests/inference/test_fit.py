import os
import signal
import threading
import warnings
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from support.compiling import compilations
from support.series import quick_fit

import seasonax as sx
from seasonax.inference._parallel._progress import progress_bar
from seasonax.inference._results import _diagnostics
from seasonax.inference._runners import _chains, _schedule
from seasonax.models.base import Data
from seasonax.samplers._compiler import _threads

pytestmark = pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")


def trend_of(idata):
    return idata.posterior["trend"].to_numpy()


def test_the_seed_alone_fixes_the_draws(monthly, monkeypatch):
    first = trend_of(quick_fit(monthly["y"]))
    monkeypatch.setattr(_threads, "available_cores", lambda: 1)
    np.testing.assert_array_equal(trend_of(quick_fit(monthly["y"], chains=3))[:2], first)
    assert (np.abs(trend_of(quick_fit(monthly["y"], seed=1)) / first - 1) > 1e-9).all()
    assert (np.abs(first[0] / first[1] - 1) > 1e-9).all()


def test_thinning_keeps_every_kth_sweep_across_calls(monthly):
    every = trend_of(quick_fit(monthly["y"], draws=300))
    np.testing.assert_array_equal(
        trend_of(quick_fit(monthly["y"], draws=100, thin=3)), every[:, 2::3]
    )


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e4)])
def test_results_follow_a_change_of_units(monthly, factor, shift):
    plain = sx.components(quick_fit(monthly["y"]))
    changed = sx.components(quick_fit(shift + factor * monthly["y"]))
    np.testing.assert_allclose((changed["trend"] - shift) / factor, plain["trend"], atol=1e-5)
    for name in ("seasonal_12", "outlier", "volatility"):
        np.testing.assert_allclose(changed[name] / factor, plain[name], atol=1e-5)


def test_another_length_and_another_run_do_not_compile_again(monthly):
    quick_fit(monthly["y"])
    with compilations() as compiled:
        quick_fit(monthly["y"][:100], chains=3, draws=7, seed=5)
    assert not compiled


@pytest.mark.slow
def test_vectorised_chains_match_threaded_ones(monthly, x64):
    problem, bar = sx.Bastion(12).sweep(Data.undated(monthly["y"].to_numpy())), progress_bar(False)
    results = []
    for vectorize in (False, True):
        chains = _chains.Chains(problem, 3, 0, vectorize)
        results.append(chains.allocate(5))
        chains.warm_up(200, bar)
        chains.sample(results[-1], 2, bar)
    np.testing.assert_allclose(results[0]["trend"], results[1]["trend"], rtol=1e-7)


def test_fitting_leaves_the_precision_setting_alone(monthly):
    assert trend_of(quick_fit(monthly["y"])).dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_a_short_run_warns_and_says_what_to_do(monthly):
    with pytest.warns(sx.ConvergenceWarning, match="trend has R-hat.*draws=500, thin=4"):
        idata = quick_fit(monthly["y"])
    assert sx.summary(idata)["converged"] is False


def test_a_default_run_goes_on_until_it_meets_the_goal(monthly, monkeypatch):
    verdicts = iter([False, False, True])
    monkeypatch.setattr(_diagnostics, "meets_goal", lambda table: next(verdicts))
    monkeypatch.setattr(_diagnostics, "has_settled", lambda table: True)
    longer = sx.fit(sx.Bastion(12), monthly["y"], chains=2)
    run = sx.summary(longer)["sampling"]
    assert (run["draws"], run["thin"]) == (500, 3)
    every = quick_fit(monthly["y"], draws=1510, warmup=run["warmup"], thin=1)
    kept, made = (trend_of(each)[0, :, 0] for each in (longer, every))
    sweeps = np.flatnonzero(np.isin(made, kept))
    np.testing.assert_array_equal(made[sweeps], kept)
    assert (sweeps[0] < 6, sweeps[-1], set(np.diff(sweeps))) == (True, 1500, {2, 3, 4})


@pytest.mark.slow
def test_a_run_judges_the_components_that_its_summary_does(monthly, monkeypatch):
    judged, diagnose = [], _diagnostics.diagnose
    monkeypatch.setattr(
        _diagnostics, "diagnose", lambda draws, **_: judged.append(draws) or diagnose(draws)
    )
    idata = quick_fit(monthly["y"], model=sx.Bastion(12, holidays="easter"))
    assert list(judged[0]) == sx.summary(idata)["diagnostics"].index.tolist()
    np.testing.assert_array_equal(judged[0]["holiday"], idata.posterior["holiday"])


def test_a_fit_says_when_it_stores_fewer_draws(monthly, monkeypatch):
    monkeypatch.setattr(_schedule, "_MOST_BYTES", 1)
    report = sx.summary(quick_fit(monthly["y"], draws=None))
    assert report["sampling"]["draws"] == 100
    assert "100 draws a chain were stored" in report["notes"][0]


def test_changes_to_the_data_are_announced_and_recorded(monthly):
    y = monthly["y"].drop(pd.Timestamp("2013-05-01"))
    with pytest.warns(sx.DataWarning, match="unobserved: 2013-05-01"):
        idata = quick_fit(y)
    assert sx.components(idata).index.equals(monthly.index)
    assert "2013-05-01" in repr(sx.summary(idata))


def test_a_chain_that_breaks_down_is_not_returned(monthly, x64):
    problem = sx.Bastion(12).sweep(Data.undated(monthly["y"].to_numpy()))
    broken = problem.data._replace(y=problem.data.y.at[5].set(np.inf))
    chains = _chains.Chains(replace(problem, data=broken), 2, 0)
    with pytest.raises(FloatingPointError, match="trend became infinite or NaN"):
        chains.sample(chains.allocate(4), 1, progress_bar(False))


def test_ctrl_c_stops_the_chains(monthly):
    quick_fit(monthly["y"])
    threads = set(threading.enumerate())
    timer = threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        quick_fit(monthly["y"], warmup=10**9)
    signal.signal(signal.SIGINT, handler)
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
        assert not thread.is_alive() or "tqdm" in type(thread).__module__


def test_progress_shows_only_when_asked_or_watched(monthly, capsys):
    quick_fit(monthly["y"])
    assert capsys.readouterr() == ("", "")
    quick_fit(monthly["y"], progress=True)
    assert "sampling" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": sx.Bastion}, "model is Bastion, not a model specification"),
        ({"model": sx.Bastion(365.25)}, "395 rows, but y has 120"),
        ({"method": "ml"}, "Pass 'gibbs'"),
        ({"x": np.ones(120)}, "no variation in x0"),
        ({"chains": 0}, "chains is 0"),
        ({"draws": 2.5}, "draws is 2.5"),
        ({"draws": 10**9}, "draws is 1000000000.*memory"),
        ({"warmup": -1}, "warmup is -1"),
        ({"seed": None}, "seed is None"),
    ],
)
def test_bad_settings_are_refused_before_compiling(monthly, monkeypatch, settings, message):
    monkeypatch.setattr(_chains, "compiled", None)
    with warnings.catch_warnings(action="error"), pytest.raises(sx.InputError, match=message):
        quick_fit(monthly["y"], **settings)
