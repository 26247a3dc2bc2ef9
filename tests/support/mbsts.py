"""One small MBSTS with every part, and the paper's equations for it as dense matrices."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from numpyro import handlers
from numpyro.infer.util import log_density

import seasonax as sx
from seasonax.models.mbsts import _model, _record

LENGTH = 12
X = np.random.default_rng(0).normal(size=(LENGTH + 3, 2)) @ [[1, 0.7], [0, 0.7]] + [3, -2]
DEFAULT = sx.Mbsts(
    {0: 4, 1: 5}, trend={1: "level"}, harmonics={1: {5: 1}}, cycle={1: (4, 12)},
    inclusion={"x0": 0.4, "x1": 0.6}, prior_mean={1: {"x0": 0.3}}, slab_weight=1,
)  # fmt: skip
PUBLISHED = replace(
    DEFAULT, expected_r2=0.8, state_prior=(3, 0.1), standardize=False, ridge=None, collapsed=False
)
UNITS = {"center": np.array([1.0, -2]), "scale": np.array([1, 0.6]), "change": np.array([0.5, 0.8])}
IS_MISSING = np.zeros((LENGTH, 2), bool)
IS_MISSING[[0, 4, 4, 7, 11], [1, 0, 1, 0, 0]] = True


def trace(model, sites, key=None, **options):
    """Every site's value. Those that are not given are drawn."""
    seeded = handlers.seed(handlers.substitute(model, sites), 0 if key is None else key)
    found = handlers.trace(seeded).get_trace(
        None, X[:LENGTH], shape=(LENGTH, 2), **UNITS, **options
    )
    return {name: site["value"] for name, site in found.items() if site["type"] != "plate"}


def density(model, sites, **options):
    """With the series among the sites."""
    keywords = {"shape": (LENGTH, 2), **UNITS, **options}
    return log_density(model, (None, X[:LENGTH]), keywords, sites)[0]


def bound(model, y, padding=4):
    """The structure, and the arrays in the data's units."""
    units = dict(zip(("center", "spread", "change"), UNITS.values(), strict=True))
    plan, scaling, data, *_ = _model.bind(model, None, X[:LENGTH], (LENGTH, 2), units)
    rows = (0, padding), (0, 0)
    y, seen = jnp.pad(y - scaling.center, rows, constant_values=np.nan), ~jnp.isnan(y).all(axis=1)
    cross = data.x.T * seen @ data.x
    data = data._replace(y=y, x=jnp.pad(data.x, rows), cross=cross)
    return plan.structure, jax.tree.map(jnp.asarray, data)


def parameters(structure, sites):
    return _record.parameters(structure, sites)[0]


def matrices(sites, units=UNITS):
    """T, Z, and the standard deviations of the shocks and of the first state."""
    rho, damping, period = (sites[name][0] for name in _record.DYNAMICS)
    level, slope, season, cycle = (
        sites[f"{k}_scale"] for k in ("level", "slope", "seasonal", "cycle")
    )

    def turn(period):
        cosine, sine = jnp.cos(2 * np.pi / period), jnp.sin(2 * np.pi / period)
        return jnp.array([[cosine, sine], [-sine, cosine]])

    wide, change = 5 * units["scale"], units["change"]
    stationary = cycle[0] / jnp.sqrt(1 - damping**2)
    blocks = [
        (jnp.array([[1, 1, 1], [0, rho, 0], [0, 0, 1]]), [level[0], slope[0], 0],
         [wide[0], slope[0] / jnp.sqrt(1 - rho**2), 2 * change[0]]),
        (np.array([[-1, -1, -1], [1, 0, 0], [0, 1, 0]]), [season[0], 0, 0], [wide[0]] * 3),
        (np.eye(1), [level[1]], [wide[1]]),
        (turn(5), [season[1]] * 2, [wide[1]] * 2),
        (damping * turn(period), [cycle[0]] * 2, [stationary] * 2),
    ]  # fmt: skip
    loadings = np.zeros((2, 11))
    loadings[[0, 0, 1, 1, 1], [0, 3, 6, 7, 9]] = 1
    shocks, first = (jnp.array([entry for block in blocks for entry in block[i]]) for i in (1, 2))
    return block_diag(*(block[0] for block in blocks)), loadings, shocks, first


# Where each of the sweep's states is in those matrices.
ORDER = np.array([6, 0, 1, 2, 7, 9, 8, 10, 3, 4, 5])


def covariance(sites, length, units=UNITS):
    """Of y given the coefficients, flattened time by time."""
    transition, loadings, shocks, first = map(np.asarray, matrices(sites, units))
    weights, rows = np.zeros((11, length, 11)), []
    for time in range(length):
        weights = np.tensordot(transition, weights, 1)
        weights[:, time] = np.diag(shocks if time else first)
        rows.append(loadings @ weights.reshape(11, -1))
    return np.vstack(rows) @ np.vstack(rows).T + np.kron(np.eye(length), sites["noise_covariance"])


def mean(sites, length, center=UNITS["center"]):
    x = X[:length] - np.quantile(X[:LENGTH], 0.5, axis=0, method="lower")
    return center + x @ (sites["included"] * sites["coefficient"]).T
