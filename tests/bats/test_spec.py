import numpy as np
import pandas as pd
import pytest
from support.bats import seasonal_series

import seasonax as sx
from seasonax.series._input import check_series

Y = seasonal_series()
SETTLED = {"box_cox": False, "trend": False, "arma": False, "harmonics": 1}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sx.Bats((168, 8760)), "8,928 seasonal states.*Use Tbats"),
        (lambda: sx.Bats(52.18), "whole periods only. Use Tbats"),
        (lambda: sx.Tbats(12, box_cox=0.5), "fixed={'box_cox': 0.5}"),
        (lambda: sx.Tbats(12, box_cox=True, log=True), "Choose one"),
        (lambda: sx.Tbats(12, box_cox_bounds=(1, 0)), "a lower and a higher power"),
        (lambda: sx.Tbats(12, trend=False, damped=True), "trend is False"),
        (lambda: sx.Tbats(12, arma=2), r"the orders \(p, q\)"),
        (lambda: sx.Tbats(12, harmonics=7), "from 0 to 6"),
        (lambda: sx.Tbats(12, initial_state=[np.nan]), "finite numbers"),
    ],
)
def test_bad_options_are_refused_at_once(build, message):
    with pytest.raises(sx.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sx.Tbats(1000), "over one cycle"),
        (sx.Tbats(12, fixed={"gamma": 0.1}), r"Name any of .*gamma1\[12\]"),
        (sx.Tbats(12, fixed={"phi": 1.2}), r"in \(0, 1\]"),
        (sx.Tbats(12, fixed={"ar_coefficient[1]": 0.5}), "Give the orders"),
        (sx.Tbats(12, arma=(1, 0), fixed={"ar_coefficient[1]": 1.0}), "not stationary"),
        (sx.Tbats(12, fixed={"alpha": 2.5}), "unstable"),
        (sx.Tbats(12, initial_state=[1, 2, 3]), "Settle every option"),
        (sx.Tbats(12, initial_state=[1, 2], **SETTLED), "Pass 3"),
    ],
)
def test_options_that_do_not_suit_the_series(model, message):
    with pytest.raises(sx.InputError, match=message):
        sx.fit(model, Y)


def test_a_regressor_that_the_model_already_holds():
    with pytest.raises(sx.InputError, match=r"x\['time'\] is a sum of the trend"):
        sx.fit(sx.Tbats(12), Y, pd.DataFrame({"time": np.arange(120.0)}))


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"box_cox": False, "trend": False, "arma": False}, r"\(1, \{0,0\}, -, "),
        ({"log": True, "damped": True, "arma": (1, 2)}, r"\(0, \{1,2\}, (0\.\d+|1), "),
        ({"trend": True, "damped": False, "arma": True}, r", \{(?!0,0)\d,\d\}, 1, "),
        ({"box_cox": True, "box_cox_bounds": (0.5, 0.59)}, r"\(0\.5\d*, "),
    ],
)
def test_every_candidate_obeys_the_options(options, pattern):
    report = sx.summary(sx.fit(sx.Tbats(12, **options), Y))
    assert all(pd.Series([report["descriptor"], *report["aic_table"].index]).str.count(pattern))
    assert eval(repr(report["model"]), vars(sx) | {"Tbats": sx.Tbats}) == report["model"]


def test_detected_periods_that_round_alike_become_one():
    angles, noise = 2 * np.pi * np.arange(4000), np.random.default_rng(0).normal(size=4000)
    y = np.sin(angles / 6.6) + np.sin(angles / 7.4) + noise
    assert sx.detect_periods(y)["found"].sum() == 2
    for model in (sx.Bats(), sx.Bastion.paper()):
        assert model._with_periods(check_series(y))[0].periods == (7,)
