"""A sum's sweep against its NumPyro function, by their joint distribution (Geweke 2004).

A draw from the prior is also a draw from the posterior of its own series, and a right sweep keeps
it one. Each replicate is independent, so standard errors are exact.
"""

import dataclasses
import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import handlers
from scipy import stats

from seasonax.models._prepare import prepare
from seasonax.models.parts import _model, _sum
from seasonax.models.parts._sweep import Sweep
from seasonax.samplers._compiler import compile_program
from seasonax.series._input import check_series

from .statistics import LIMIT

LENGTH, SIZE = 18, 24
IS_SEEN = ~np.isin(np.arange(LENGTH), [0, 9, 10, 17])
X = pd.DataFrame(np.random.default_rng(0).normal(size=(LENGTH, 3)), columns=list("abc"))
# Rough enough that every sparse term shows in so few points.
UNITS = {"center": 0.5, "scale": 0.1, "roughness": 8.0}
LARGEST_COUNT = 1e6


def covering(levels, seed=0):
    """Choices of a level for each factor, among which every two factors' levels meet."""
    rng, places = np.random.default_rng(seed), list(itertools.combinations(range(len(levels)), 2))

    def pairs(choice):
        return {(i, choice[i], j, choice[j]) for i, j in places}

    left = {(i, a, j, b) for i, j in places for a in levels[i] for b in levels[j]}
    while left:
        tries = [[each[rng.integers(len(each))] for each in levels] for _ in range(2000)]
        yield (best := tuple(max(tries, key=lambda choice: len(pairs(choice) & left))))
        left -= pairs(best)


def _features(assembly, latent, data):
    found = assembly.shown(latent, data) | latent.values
    found["y less the signal"] = jnp.nan_to_num(
        _on_link(assembly, data) - assembly.signal(latent, data)
    )
    for name, value in list(found.items()):
        if value.ndim:
            is_timed = value.shape[-1] == len(data.y)
            rows = value.reshape(-1, value.shape[-1])[0]
            rows = rows[:LENGTH][IS_SEEN] if is_timed else rows
            sizes = jnp.log(jnp.abs(rows) + 1e-30)
            del found[name]
            found |= {f"{name}, first": rows[0], f"{name}, last": rows[-1]}
            found |= {f"{name}, size": sizes.mean(), f"{name}, largest": sizes.max()}
            found[f"{name}, roughness"] = jnp.sum(jnp.diff(rows) ** 2)
    return found


def _on_link(assembly, data):
    if assembly.counts is None:
        return data.y
    others = data.sizes - data.y + 0.5 if assembly.counts == "binomial" else data.sizes
    return jnp.log((data.y + 0.5) / others) - data.setting.center


def z_scores(model, replicates, sweeps=4):
    """The change in each feature's rank and in its square, and the share of them that moved."""
    options = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    options["priors"] = UNITS | dict(model.priors)
    model = (_sum.AnySum if type(model) is _sum.Sum else type(model))(**options)
    y = check_series(np.where(IS_SEEN, np.arange(LENGTH) % 2, np.nan))
    has_x = model.moving or model.inclusion or any("coefficient[a" in k for k, _ in model.priors)
    model, given = prepare(model, y, X if has_x else None)
    size = LENGTH if model.added else SIZE  # A user's part is never padded.
    (assembly, plain), padded = model._bound(given), model._bound(given, size)[1]
    sweep, timed = Sweep(assembly), assembly.timed(assembly.setting(plain))

    def pad(array, fill=0.0):
        return jnp.pad(
            array, [(0, size - LENGTH), *[(0, 0)] * (array.ndim - 1)], constant_values=fill
        )

    def one(key):
        prior_key, noise_key, sweep_key = jax.random.split(key, 3)
        with handlers.trace() as trace, handlers.seed(rng_seed=prior_key):
            latent = _model.model(assembly, plain, None)(noise_key)
        values = {k: pad(v) if k in timed else v for k, v in latent.values.items()}
        latent = latent._replace(
            values=values, states=pad(latent.states), shocks=pad(latent.shocks)
        )
        y = jnp.where(IS_SEEN, trace["y"]["value"], jnp.nan)
        is_kept = ~(jnp.nanmax(y) > LARGEST_COUNT) | (assembly.counts is None)  # by y alone
        is_kept &= trace["ar_is_stable"]["fn"].log_factor == 0 if "ar_is_stable" in trace else True
        y = jnp.where(is_kept, y, y * 0) - (0 if assembly.counts else plain.setting.center)
        data = jax.tree.map(jnp.asarray, padded)._replace(y=pad(y, jnp.nan))
        state = sweep.state_at(latent, data)._replace(warmed=jnp.zeros((), int))

        def step(state, key):
            return sweep.step(key, state, data)[0], None

        end = jax.lax.scan(step, state, jax.random.split(sweep_key, sweeps))[0].chain.latent
        return is_kept, *(_features(assembly, each, data) for each in (latent, end))

    keys = jax.random.split(jax.random.key(0), replicates)
    is_kept, before, after = jax.device_get(compile_program(partial(jax.lax.map, one), keys)(keys))
    rows = {}
    for name in before:
        pair = np.stack([before[name], after[name]])[:, is_kept]
        if np.ptp(pair[0]):
            ranks = stats.rankdata(pair).reshape(pair.shape) / pair.size - 0.5
            changes = np.diff(np.stack([ranks, ranks**2], axis=1), axis=0)[0]
            errors = changes.std(axis=1) / np.sqrt(pair.shape[1]) + 1e-300
            moved = ~np.isclose(*pair, rtol=1e-9, atol=0)
            rows[name] = np.abs(changes.mean(axis=1) / errors).max(), moved.mean()
    return pd.DataFrame(rows.values(), list(rows), ["z", "moved"])


def check_joint_distribution(model, replicates, sweeps=4):
    table = z_scores(model, replicates, sweeps)
    worst, stillest = table["z"].fillna(np.inf).idxmax(), table["moved"].idxmin()
    assert table["z"][worst] < LIMIT, f"{worst} is off by {table['z'][worst]:.1f} standard errors"
    assert table["moved"][stillest] > 0.02, f"{stillest} does not move"
