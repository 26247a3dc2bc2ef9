import numpy as np
from support.compiling import compilations

import seasonax as sx
from seasonax import parts


def test_another_seed_reuses_the_program_that_draws_from_the_prior():
    y, model = np.random.default_rng(0).poisson(5, 30), parts.smooth_trend() + parts.poisson()
    short = {"chains": 1, "progress": False}
    first = sx.fit(model, y, **short)
    with compilations() as found:
        second = sx.fit(model, y, seed=1, **short)
    # Its function is traced each time, and JAX's reports of compiling are dictionaries.
    assert not [each for each in found if isinstance(each, dict)]
    assert (first.prior["trend_scale"] != second.prior["trend_scale"]).all()
