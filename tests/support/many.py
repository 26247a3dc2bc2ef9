import numpy as np
import pandas as pd

import seasonax as sx

MODEL = sx.Decomp(12, ar_order=0)


def panel(count=4, longest=64):
    """A wide frame of monthly series that start and end at different times."""
    months, series = pd.date_range("2015-01-01", periods=longest + 4, freq="MS"), {}
    for number in range(count):
        rng, length = np.random.default_rng(number), longest - number % 17
        values = 50 + rng.normal(size=length).cumsum() + 5 * np.sin(np.arange(length) * np.pi / 6)
        series[f"s{number}"] = pd.Series(values, months[number % 5 :][:length])
    return pd.DataFrame(series)


def assert_same(fits, expected):
    """To the last bit, in any order."""
    assert sorted(fits) == sorted(expected)
    for table in (lambda fits: fits.components(), lambda fits: fits.summary()):
        pd.testing.assert_frame_equal(
            table(fits).sort_index(), table(expected).sort_index(), check_exact=True
        )
