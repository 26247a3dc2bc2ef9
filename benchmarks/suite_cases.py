"""The series, the model and the peer of each row of the suite. Imports wait until they count."""

import numpy as np
from real_series import path_of

import seasonax as sx

MODELS = ("Bastion", "Stahl", "Decomp", "Bats", "Tbats", "Mbsts")
DAILY = "ny_electricity"
STORED_DRAWS = 2000
QUARTERS = [[-1, -1, -1], [1, 0, 0], [0, 1, 0]]  # the transition of a season of four
NOISE = np.array([[1.1, 0.7], [0.7, 0.9]])


def daily():
    path = path_of(DAILY)
    return sx.read(path).rename(DAILY) if path.is_file() else sx.us_births()["2006":]


def monthly():
    """180 months of US births."""
    return sx.us_births().resample("MS").sum()


def correlated():
    """Two quarterly series of 500 values, each driven by two of eight predictors."""
    rng = np.random.default_rng(0)
    x, levels = rng.normal(size=(500, 8)), rng.normal(0, 0.5, (500, 2)).cumsum(axis=0)
    noise = rng.multivariate_normal([0, 0], NOISE, 500)
    season = np.resize([1.0, -2, 0.5, 0.5], 500)[:, None]
    return levels + season + 2 * x[:, :2] - x[:, 2:4] + noise, x


def series_for(name):
    if name == "Mbsts":
        return correlated()
    return (daily() if name in ("Bastion", "Stahl") else monthly(),)


def mstl(y):
    from statsmodels.tsa.seasonal import MSTL

    MSTL(np.asarray(y), periods=(7, 365), stl_kwargs={"robust": True}).fit()


def unobserved_components(y, ar_orders=range(4)):
    """With its default start and optimiser, and no smoothing of the orders that lose."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    fits = []
    for order in ar_orders:
        model = UnobservedComponents(
            np.asarray(y), "smooth trend", seasonal=12, autoregressive=order
        )
        try:
            estimates = model.fit(disp=False, return_params=True)
        except np.linalg.LinAlgError:
            continue
        fits.append((len(estimates) - model.loglike(estimates), order, model, estimates))
    for _, _, model, estimates in sorted(fits)[:1]:
        model.smooth(estimates)


def auto_tbats(y):
    from statsforecast.models import AutoTBATS

    AutoTBATS([12]).fit(np.asarray(y, float))


def simulation_smoother(y, **matrices):
    """statsmodels', for two series. It draws the states alone, which is its least work."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    states, shocks = matrices["selection"].shape
    model = MLEModel(y, k_states=states, k_posdef=shocks, initialization="approximate_diffuse")
    for name, matrix in (matrices | {"obs_cov": NOISE}).items():
        model[name] = matrix
    return model.simulation_smoother(simulation_output=1)


def state_draws(y, x):
    """As many as we store, at fixed parameters: the least that a Gibbs sampler on it would do."""
    from scipy import linalg

    one = linalg.block_diag([[1, 1], [0, 0.6]], QUARTERS)
    smoother = simulation_smoother(
        y,
        transition=np.kron(np.eye(2), one),
        design=np.kron(np.eye(2), [1, 0, 1, 0, 0]),
        selection=np.kron(np.eye(2), np.eye(5)[:, :3]),
        state_cov=0.1 * np.eye(6),
    )
    for _ in range(STORED_DRAWS):
        smoother.simulate()


OURS = {
    "Bastion": lambda: sx.Bastion((7, 365.25)),
    "Stahl": lambda: sx.Stahl((7, 365)),
    "Decomp": lambda: sx.Decomp(12),
    "Bats": lambda: sx.Bats(12),
    "Tbats": lambda: sx.Tbats(12),
    "Mbsts": lambda: sx.Mbsts(4),
}
PEERS = {
    "Bastion": ("robust MSTL", mstl),
    "Stahl": ("robust MSTL", mstl),
    "Decomp": ("UnobservedComponents", unobserved_components),
    "Bats": ("AutoTBATS", auto_tbats),
    "Tbats": ("AutoTBATS", auto_tbats),
    "Mbsts": ("simulation smoother", state_draws),
}

# With no search and a fixed number of sweeps, so that every length does the same work for each row.
SWEEPS = {"draws": 100, "warmup": 100, "thin": 1}
PARTS = {"box_cox": False, "trend": True, "damped": False, "arma": (1, 0)}
SETTLED = {
    "Bastion": lambda: (sx.Bastion((7, 365.25)), SWEEPS),
    "Stahl": lambda: (sx.Stahl((7, 365.25)), {}),
    "Decomp": lambda: (sx.Decomp((7, 365.25), ar_order=1, terms={365.25: 8}), {}),
    "Bats": lambda: (sx.Bats(7, seasonal=True, **PARTS), {}),
    "Tbats": lambda: (sx.Tbats((7, 365.25), harmonics=3, **PARTS), {}),
    "Mbsts": lambda: (sx.Mbsts((7, 365.25), harmonics={365.25: 3}), SWEEPS),
}
