import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.nonparametric.smoothers_lowess import lowess

from seasonax.samplers import loess

pytestmark = pytest.mark.usefixtures("x64")


def dense(y, weights, time, span, degree, one_sided, burn_in, leave_out):
    """The kernel and the smoother's weights at one time, straight from the definition."""
    seen = np.flatnonzero(~np.isnan(y))
    if one_sided:
        past = seen[seen <= time]
        seen = past if len(past) >= span else seen[seen <= max(time, burn_in - 1)][:span]
    distance = np.abs(seen - time)
    radius = np.sort(distance)[:span][-1] + max(span - len(seen), 0) // 2
    kernel = np.zeros(len(y))
    kernel[seen] = np.clip(1 - (distance / radius) ** 3, 0, 1) ** 3 * weights[seen]
    kernel[time] *= not leave_out
    design = np.vander(np.arange(len(y)) - time, degree + 1, increasing=True)
    return kernel, design, np.linalg.solve(design.T * kernel @ design, design.T * kernel)


@given(
    seed=st.integers(0, 1000),
    span=st.integers(7, 90),
    degree=st.integers(0, 1),
    one_sided=st.booleans(),
    leave_out=st.booleans(),
)
def test_fits_match_dense_weighted_least_squares(seed, span, degree, one_sided, leave_out):
    rng = np.random.default_rng(seed)
    y, weights = 100 + rng.normal(size=70).cumsum(), rng.uniform(0.1, 1, 70)
    y[rng.random(70) < 0.2] = y[30:50] = np.nan
    options = {"degree": degree, "one_sided": one_sided, "burn_in": 25, "leave_out": leave_out}
    found, values = np.array(loess.fit(y, span, weights, **options)), np.nan_to_num(y)
    for time in range(70):
        kernel, design, solver = dense(y, weights, time, span, **options)
        errors = np.eye(70) - design @ solver
        room = np.trace(errors.T * kernel @ errors)
        scale = np.sqrt(kernel @ (errors @ values) ** 2 / room)
        expected = solver[0] @ values, scale, np.linalg.norm(solver[0]), solver[0, time]
        np.testing.assert_allclose(found[[0, 1, 3, 4], time], expected, rtol=1e-6, atol=1e-9)


def test_it_is_statsmodels_lowess():
    y = np.random.default_rng(0).normal(size=200).cumsum()
    expected = lowess(y, np.arange(200.0), frac=31 / 200, it=0, return_sorted=False)
    np.testing.assert_allclose(loess.smooth(y, 31), expected, atol=1e-10)


def test_a_window_with_no_weight_gives_nan():
    y = np.array([np.nan, np.nan, 1, 2, 3, 4, 5, 6, 7, 8])
    found = loess.smooth(y, 3, np.arange(10) < 6, one_sided=True)
    np.testing.assert_allclose(found, [np.nan, np.nan, 1, 2, 3, 4, 4, np.nan, np.nan, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("degree", "one_sided", "span"), [(0, True, 7), (1, True, 15), (1, False, 11)]
)
def test_intervals_cover_under_vmap(degree, one_sided, span):
    count, truth = 4000, degree * 0.3 * np.arange(32)
    y = truth + np.random.default_rng(1).normal(size=(count, 32))

    def at_twenty(y):
        whole = loess.fit(y, span, degree=degree, one_sided=one_sided)
        return jax.tree.map(lambda part: part[20], whole)

    fitted = jax.jit(jax.vmap(at_twenty))(y)
    lower, upper = loess.interval(fitted)
    expected = stats.t.ppf(0.975, fitted.freedom) * fitted.scale * fitted.norm
    np.testing.assert_allclose(upper - fitted.value, expected, rtol=1e-7)
    covered = np.mean((lower < truth[20]) & (truth[20] < upper))
    assert abs(covered - 0.95) < 5 * np.sqrt(0.95 * 0.05 / count)
