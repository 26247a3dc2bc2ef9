import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support.many import MODEL, panel

import seasonax as sx
from seasonax.inference import _scores
from seasonax.inference._parallel._tasks import run_tasks
from seasonax.inference._verbs import _backtest

Y = panel(1)["s0"].dropna()
WHEN = {"horizon": 4, "origins": 3}


def test_the_scores_follow_from_the_backtest():
    y = Y.mask(Y.index == Y.index[-2])
    scales = {"noise_scale": 1.0, "trend_scale": 0.05, "seasonal_scale[12]": 0.1}
    model = sx.Decomp(12, ar_order=0, fixed=scales)  # Its bands are then normal.
    table = sx.compare([model], y, **WHEN, level=0.8)
    rows = sx.backtest(model, y, **WHEN, level=0.8).dropna()
    origins = rows.index.get_level_values("origin")
    scales = np.array([y[:origin].diff(12).abs().mean() for origin in origins])
    sd = (rows["upper"] - rows["median"]) / stats.norm.ppf(0.9)
    z = (rows["actual"] - rows["median"]) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    row = table.loc["Decomp"]
    assert_allclose(row["mase"], np.mean((z * sd).abs() / scales))
    assert_allclose(row["crps"], crps.mean(), 1e-3)
    assert_allclose(row["width"], (rows["upper"] - rows["lower"]).mean())
    assert row["coverage"] == rows["actual"].between(rows["lower"], rows["upper"]).mean()
    assert set(table.index) == {"Decomp", "seasonal naive"}
    assert table["crps"].is_monotonic_increasing
    assert table["crps_se"].iloc[0] == 0 < table["crps_se"].iloc[1]


def test_the_naive_forecast_is_a_seasonal_random_walk():
    past = Y.to_numpy().copy()
    past[-3] = np.nan
    peer = SARIMAX(past, order=(0, 0, 0), seasonal_order=(0, 1, 0, 12))
    ahead = peer.smooth([np.nanmean((past[12:] - past[:-12]) ** 2)]).get_forecast(26)
    assert_allclose(
        _scores.naive_quantiles(past, 12, 26, np.array([0.025, 0.975])), ahead.conf_int(), 1e-6
    )


@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning")
def test_sampled_and_exact_models_stand_together(monthly):
    models = {"gibbs": sx.Bastion("year"), "loess": sx.Stahl(12)}
    table = sx.compare(models, monthly["y"], horizon=3, origins=2, chains=2, draws=20, warmup=100)
    assert table.attrs["period"] == 12
    assert table["converged"].to_dict() == {"gibbs": 0, "loess": 1, "seasonal naive": 1}
    assert table.loc["gibbs", "crps"] < table.loc["seasonal naive", "crps"]


def test_models_of_one_kind_are_named_in_full():
    models = [sx.Stahl(12), sx.Stahl(12, log=True), MODEL]
    names = set(sx.compare(models, Y, horizon=1, origins=1).index)
    assert names == {*map(repr, models[:2]), "Decomp", "seasonal naive"}


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (MODEL, {}, "Pass a list"),
        ([], {}, "models is empty"),
        ([MODEL, MODEL], {}, "twice"),
        ([sx.Decomp], {}, "not a model specification"),
        ({"seasonal naive": MODEL}, {}, "always added"),
        ([MODEL], {"period": 60}, "MASE has no scale"),
        ([sx.Decomp(60)], {"period": 12}, "For Decomp: At the origin 2019-04-01"),
    ],
)
def test_bad_input(models, options, message):
    with pytest.raises(sx.InputError, match=message):
        sx.compare(models, Y, **WHEN, **options)


@pytest.mark.arviz
def test_decompositions_are_drawn_in_the_datas_units():
    plain, logged = sx.fit(MODEL, Y), sx.fit(sx.Stahl(12, log=True), Y)
    axes = np.reshape(sx.plot_comparison([plain, logged]).axes, (3, 2))
    assert [ax.get_title("left").split(":")[0] for ax in axes[0]] == ["Decomp", "Stahl"]
    assert_allclose(axes[0, 1].lines[1].get_ydata(), np.exp(sx.components(logged)["trend"]))
    for column in axes.T:
        assert_allclose(sum(np.asarray(ax.lines[-1].get_ydata()) for ax in column), Y)
    plt.close("all")
    with pytest.raises(sx.InputError, match="b is a fit of other data"):
        sx.plot_comparison({"a": plain, "b": sx.fit(MODEL, Y[1:])})


def test_the_earliest_origins_error_is_raised_whichever_finishes_first(monkeypatch):
    def backwards(*arguments, **options):
        yield from sorted(run_tasks(*arguments, **options), key=lambda pair: -pair[0])

    monkeypatch.setattr(_backtest, "run_tasks", backwards)
    with pytest.raises(sx.InputError, match="At the origin 2019-04-01"):
        sx.compare([sx.Decomp(60)], Y, period=12, **WHEN)
