"""``geweke``: whether a user's blocks sample the posterior of their NumPyro function."""

from functools import partial
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax import Array, lax
from scipy import special, stats

from ..models._components._names import is_term
from ..models._prepare import check_y, prepare
from ..samplers._compiler import compile_program
from ..series._checks import whole
from ..series._errors import ConvergenceWarning, DataWarning, InputError, first_few, warn
from ..series._regressors import check_regressors
from ._gibbs import Gibbs
from ._runners._chains import Span, run_sweeps
from ._runners._prior import prior_trace
from ._runners._sites import signal
from ._runners._target import is_latent

_FALSE_ALARMS = 0.001  # the chance that a right sampler fails
_UNTESTED = "Unless the blocks integrate those out, they sample another model, and may pass."
_MOST_ELEMENTS = 6  # of an array, that are tested one by one


def geweke(
    model: Gibbs, y: Any, x: Any = None, *, replicates: int = 4000, sweeps: int = 10, seed: int = 0
) -> pd.DataFrame:
    """Test a sampler against its NumPyro function, by their joint distribution (Geweke 2004).

    Each replicate draws the sites and a series from the function's prior, which makes the sites a
    draw from that series' posterior. Right blocks keep them one. So statistics of the state and the
    series must have the same mean before and after some sweeps. They are made of ranks, and so
    suit heavy tails. A right sampler fails one time in a thousand.

    Args:
        model: with a ``function``. Its priors must be proper, and must not depend on y's values. A
            state's entry starts at the sampled or deterministic site of its name, or else as
            ``init`` has it, which is right only if a block draws it before any reads it.
        y: a series whose shape and gaps the simulated ones take. Some tens of times are enough.
        x: regressors, as in ``fit``.
        replicates: more find smaller faults.
        sweeps: for each replicate.
        seed: the same seed gives the same result.

    Returns:
        A row for each entry that is a site: its worst ``statistic``, that one's change ``z`` in
        standard errors, the share of replicates in which it ``moved``, and whether it ``passed``.
        ``attrs["limit"]`` has the largest size of z that passes.

    Warns:
        ConvergenceWarning: if any entry fails.
    """
    if not getattr(model, "function", None):
        raise InputError(f"model is {model!r}. Pass a Gibbs with a function to test against.")
    count, sweeps = whole("replicates", replicates, 100), whole("sweeps", sweeps, 1)
    series = check_y(model, y)
    model, data = prepare(
        model._for_call(), series, check_regressors(x, series, model._size_columns)
    )
    with jax.enable_x64(True):
        sweep: Any = model.sweep(data).sweep
        bound = (conditioned := model._conditioned(data)).bound
        names = [name for name in sweep.shapes if name in bound.first and name != bound.site]
        if not names:
            raise InputError(f"No site of function is named as any entry: {list(sweep.shapes)}.")
        if any(isinstance(site.get("fn"), dist.Unit) for site in bound.first.values()):
            raise InputError("function has a factor, so its prior cannot be sampled. Leave it out.")
        if conditioned.link({name: bound.first[name]["value"] for name in names}) is None:
            sites = [k for k, site in bound.first.items() if is_latent(site) and k not in names]
            warn(f"The state has no entry for {first_few(sites, 10)}. {_UNTESTED}", DataWarning)

        def one(key: Array) -> tuple[Any, ...]:
            prior_key, start_key, chain_key = jax.random.split(key, 3)
            trace = prior_trace(bound.plain, bound.site, prior_key)
            new = jnp.where(np.isnan(data.y), jnp.nan, trace[bound.site]["value"])
            arrays = new, jnp.asarray(data.x)
            state, tunings = sweep.init(start_key, arrays)
            before = sweep.cast({name: trace[name]["value"] for name in names})
            key_of = partial(jax.random.fold_in, chain_key)
            start = (state | before, tunings)
            (after, _), _ = run_sweeps(sweep, key_of, start, arrays, Span(sweeps))
            return arrays[0], *(_features(each, names, arrays[0]) for each in (before, after))

        keys = jax.random.split(jax.random.key(whole("seed", seed, 0)), count)
        new, before, after = jax.device_get(compile_program(partial(lax.map, one), keys)(keys))
    table = _tested(names, before, after, {("y", k): v for k, v in _summaries(new, np).items()})
    if len(failed := table.index[~table["passed"]]):
        unmatched = first_few([name for name in sweep.shapes if name not in names], 10)
        message = (
            f"The blocks do not sample function's posterior: {first_few(failed, 10)} failed. One "
            "wrong block can spoil the rest, so look first at the largest z or at what never moved."
        )
        hint = f" No site is named {unmatched}, so none may be read before it is drawn."
        warn(message + hint * bool(unmatched), ConvergenceWarning)
    return table


def _summaries(values: Any, xp: Any = jnp) -> dict[str, Any]:
    """Of arrays with an axis of replicates first."""
    rows, steps = values.reshape(len(values), -1), xp.diff(values, axis=1).reshape(len(values), -1)
    mean, spread = xp.nanmean(rows, 1), xp.nanstd(rows, 1)
    return {"mean": mean, "spread": spread, "roughness": xp.sqrt(xp.nansum(steps**2, 1))}


def _features(state: dict[str, Any], names: list[str], y: Array) -> dict[tuple[str, str], Array]:
    """Numbers that describe each entry. Those whose label starts with "[" are single elements."""
    found = {}
    for name in names:
        for path, leaf in jax.tree.leaves_with_path(state[name]):
            values, label = jnp.asarray(leaf, float), jax.tree_util.keystr(path, simple=True)
            if values.size == 1:
                found[name, label or "value"] = values.reshape(())
            elif values.size:
                summaries = _summaries(values[None])
                found |= {(name, f"{label} {k}".strip()): v[0] for k, v in summaries.items()}
                places = np.linspace(0, values.size - 1, _MOST_ELEMENTS).round().astype(int)
                found |= {(name, f"[{at}] {label}".strip()): values.ravel()[at] for at in places}
    if terms := [name for name in names if is_term(name)]:
        remainder = y - signal({name: state[name] for name in terms}, y.shape)
        summaries = _summaries(remainder[None])
        found |= {(terms[0], f"remainder's {k}"): v[0] for k, v in summaries.items()}
    return found


def _tested(names: list[str], before: Any, after: Any, of_y: Any) -> pd.DataFrame:
    ranks = {}  # of each feature, before and after: (2, replicate), from -1/2 to 1/2
    pairs = {k: (before[k], after[k]) for k in before} | {k: (v, v) for k, v in of_y.items()}
    for key, pair in pairs.items():
        ranks[key] = stats.rankdata(pair).reshape(2, -1) / np.size(pair) - 0.5
    tests = [(*key, rank) for key, rank in ranks.items()]
    tests += [(name, f"{label}, squared", rank**2) for name, label, rank in tests]
    # A sampler that ignored the data would keep each entry's own distribution.
    for first, second in combinations([key for key in ranks if key[1][0] != "["], 2):
        product = ranks[first] * ranks[second]
        orders = ((first, second), (second, first))
        tests += [(a[0], f"{a[1]}, times {b[0]}'s {b[1]}", product) for a, b in orders]
    table = pd.DataFrame([test[:2] for test in tests], columns=["entry", "statistic"])
    changes = np.array([test[2][1] - test[2][0] for test in tests])
    errors = changes.std(axis=1) / np.sqrt(changes.shape[1])
    table["z"] = np.nan_to_num(changes.mean(axis=1) / np.maximum(errors, 1e-300), nan=np.inf)
    limit = -special.ndtri(_FALSE_ALARMS / 2 / len(tests))
    table = table.loc[table["z"].abs().groupby(table["entry"]).idxmax()[names]].set_index("entry")
    by_entry = [[k for k in before if k[0] == name and "remainder" not in k[1]] for name in names]
    table["moved"] = [np.any([before[k] != after[k] for k in ks], 0).mean() for ks in by_entry]
    is_constant = np.array([not any(np.ptp(before[key]) for key in keys) for keys in by_entry])
    table["passed"] = (table["z"].abs() < limit) & ((table["moved"] > 0) | is_constant)
    table.attrs["limit"] = float(limit)
    return table
