"""``reconcile``: forecasts of parts and of their totals that add up."""

import graphlib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

from ...models._components._names import RESIDUALS
from ...models._futures import Counted, Sampled
from ...series._checks import flag, is_listed, whole
from ...series._errors import DataWarning, InputError, collected_warnings, first_few, warn
from ...series._panels import regressors_of
from .._results._result import InferenceData, ManyResults, Result
from ._bands import band_tables, check_levels
from ._components import of_one_series
from ._forecast import future_of, stream_of
from ._residuals import of_result
from ._totals import Summed

_ROUNDING = 0.005  # of a total, by which published parts may miss it
_LEAST_SHRINKAGE = 0.01  # A total's errors are nearly the sum of its parts'.
_FEWEST_ERRORS = 4


def reconcile(
    fits: Mapping[Hashable, InferenceData],
    hierarchy: Mapping[Hashable, Iterable[Hashable]],
    horizon: int,
    x: Any = None,
    *,
    level: float | Iterable[float] = 0.95,
    paths: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Forecast parts and their totals, so that the means and every path add up.

    The separate fits' paths are first given the correlations of their past errors. Each is then
    projected on the sums that must hold, by minimum trace (Wickramasuriya, Athanasopoulos and
    Hyndman 2019) with the covariance at its own step. A part that is never negative stays so,
    and counts stay whole.

    Args:
        fits: the result of ``fit_many``, or a mapping from names to results that end together.
        hierarchy: each total's parts, as in ``{"all": ["north", "south"], "north": ["a", "b"]}``.
            A part may be in several totals. A total with no fit of its own is its parts' sum.
        horizon: the number of steps.
        x: regressors at those steps: one frame for all series, or a mapping from their names.
        level: as in ``forecast``, and so is ``seed``.
        paths: give the draws, as ``predict`` does.

    Returns:
        A frame in the data's units, with a row for each future time and the columns (series, name)
        of ``forecast``, or (series, draw). Medians and bands do not add up.
    """
    levels, paths, seed = check_levels(level), flag("paths", paths), whole("seed", seed, 0)
    sums = summing_matrix(tree := _checked(hierarchy))
    results = _opened(fits, sums)
    _check_sums({name: result.observed for name, result in results.items()}, tree, sums)
    each, means = [], []
    for name, result in results.items():
        with jax.enable_x64(True), collected_warnings() as warnings:
            stream = stream_of(result, seed)
            times, future = future_of(result, horizon, regressors_of(x, name), None, stream)
            each.append(future.paths().reshape(-1, len(times)))
            means.append(future.mean().ravel())
        for warning in warnings:
            warn(f"For the series {name!r}: {warning}", type(warning))

    correlation = _correlation(pd.concat(list(map(_errors, results.values())), axis=1).to_numpy())
    base = _correlated(each, correlation, rng := np.random.default_rng(seed))
    weights = _projections(base, correlation, sums.loc[list(results)].to_numpy())
    parts, expected = (
        np.einsum("hps,...hs->...hp", weights, k) for k in (base, np.transpose(means))
    )
    is_bounded = np.array([_is_never_negative(results[name]) for name in sums.columns])
    if (parts[..., is_bounded] < 0).any():
        parts[..., is_bounded] = _lifted(parts[..., is_bounded])
        expected[..., is_bounded] = parts[..., is_bounded].mean(axis=0)
    if not (base % 1).any():  # Counts are rounded so that each keeps its mean, and so their total.
        parts = np.diff(np.floor(parts.cumsum(-1) + rng.random((*parts.shape[:2], 1))), prepend=0)
    draws = parts @ sums.to_numpy().T
    if paths:
        tables = [pd.DataFrame(one, times).rename_axis(columns="draw") for one in draws.T]
    else:
        future = Summed(
            (Sampled if (draws % 1).any() else Counted)(draws), expected @ sums.to_numpy().T
        )
        tables = band_tables(future, times, levels)
    names = pd.Index(list(sums.index), name="series", tupleize_cols=False)
    table = pd.concat(tables, axis=1)
    return table.set_axis(pd.MultiIndex.from_product([names, tables[0].columns]), axis=1)


def _lifted(parts: np.ndarray) -> np.ndarray:
    """None below zero, and with the same total, which lifting them alone would raise."""
    total, lifted = np.maximum(parts.sum(-1, keepdims=True), 0), np.maximum(parts, 0)
    return np.asarray(lifted * total / np.maximum(lifted.sum(-1, keepdims=True), 1e-300))


def _checked(hierarchy: Any) -> dict[Hashable, list[Hashable]]:
    is_mapping = isinstance(hierarchy, Mapping) and all(map(is_listed, hierarchy.values()))
    tree = {total: list(parts) for total, parts in hierarchy.items()} if is_mapping else {}
    if not (tree and all(tree.values())):
        raise InputError(
            f"hierarchy is {hierarchy!r}. Give each total its parts, as in {{'all': ['a', 'b']}}."
        )
    return tree


def summing_matrix(hierarchy: Mapping[Hashable, list[Hashable]]) -> pd.DataFrame:
    """A row for each series, totals first, and a column for each that has no parts."""
    try:
        order = list(graphlib.TopologicalSorter(hierarchy).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"hierarchy makes {error.args[1][0]!r} a part of itself.") from None
    named = dict.fromkeys(part for parts in hierarchy.values() for part in parts)
    leaves = [name for name in named if name not in hierarchy]
    rows = dict(zip(leaves, np.eye(len(leaves)), strict=True))
    for total in (name for name in order if name in hierarchy):
        rows[total] = np.sum([rows[part] for part in hierarchy[total]], axis=0)
        if rows[total].max() > 1:
            twice = leaves[rows[total].argmax()]
            raise InputError(f"hierarchy counts {twice!r} twice in {total!r}. List it once.")
    index, columns = (pd.Index(k, tupleize_cols=False) for k in ([*hierarchy, *leaves], leaves))
    return pd.DataFrame([rows[name] for name in index], index, columns)


def _opened(fits: Any, sums: pd.DataFrame) -> dict[Hashable, Result]:
    if not isinstance(fits, dict | ManyResults):
        raise InputError(f"fits is a {type(fits).__name__}. Pass the result of fit_many.")
    if lacking := [name for name in sums.columns if name not in fits]:
        raise InputError(
            f"hierarchy names {first_few(lacking)}, but fits holds only {first_few(list(fits), 8)}."
            " Every part needs a fit that has not failed."
        )
    results = {
        name: Result.open(fits[name], f"fits[{name!r}]") for name in sums.index if name in fits
    }
    unused = [repr(name) for name in fits if name not in results]
    if unused and (unfitted := [repr(name) for name in sums.index if name not in results]):
        warn(
            f"hierarchy's {first_few(unfitted)} has no fit, so it is only its parts' sum, while "
            f"the fit of {first_few(unused)} is not used. Check the names.",
            DataWarning,
        )
    ends = {name: result.observed.index[-2:] for name, result in results.items()}
    first = next(iter(ends))
    for name, result in results.items():
        if len(result.labels) > 1:
            raise InputError(f"fits[{name!r}] is of several series. Add up its own paths instead.")
        if not ends[name].equals(ends[first]):
            raise InputError(
                f"{name!r} ends with {first_few(ends[name])}, but {first!r} with "
                f"{first_few(ends[first])}. Fit them on one grid, up to one time."
            )
    return results


def _check_sums(
    observed: Mapping[Hashable, Any], hierarchy: Mapping[Hashable, Any], sums: pd.DataFrame
) -> None:
    for total in (name for name in hierarchy if name in observed):
        names = [total, *sums.columns[sums.to_numpy()[sums.index.get_loc(total)] > 0]]
        table = pd.concat([observed[name] for name in names], axis=1).dropna()
        values = table.to_numpy()
        gaps = values[:, 0] - values[:, 1:].sum(axis=1)
        is_off = np.abs(gaps) > _ROUNDING * np.abs(values[:, 1:]).sum(axis=1)
        if not is_off.any():
            continue
        fault = f"The parts of {total!r} do not add up to it at {first_few(table.index[is_off])}"
        if is_off.mean() > 0.5:
            raise InputError(
                f"{fault}: they miss it by {gaps[is_off][0]:.4g}. Fit the difference as one more "
                "part, and name that in hierarchy."
            )
        warn(f"{fault}. Its forecast is their sum all the same.", DataWarning)


def _errors(result: Result) -> pd.Series:
    """One-step errors if the fit holds them. To work them out would take as long as a fit."""
    if RESIDUALS in result.groups:
        return of_result(result)
    (one,) = result.each_series().values()
    table = of_one_series(one, 0.5)
    return table["remainder"] if "remainder" in table else table["observed"].diff()


def _correlation(errors: np.ndarray) -> np.ndarray:
    """Of normal scores, shrunk toward zero as by Schäfer and Strimmer (2005)."""
    is_seen = ~np.isnan(errors)
    ranks = stats.rankdata(errors, axis=0, nan_policy="omit") / (is_seen.sum(axis=0) + 1)
    scores = np.nan_to_num(special.ndtri(ranks))
    sizes = np.sqrt(np.sum(scores**2, axis=0))
    scores /= np.where((sizes > 0) & (is_seen.sum(axis=0) >= _FEWEST_ERRORS), sizes, np.inf)
    found, is_apart = scores.T @ scores, ~np.eye(errors.shape[1], dtype=bool)
    variances = (scores**2).T @ scores**2 - found**2 / len(scores)
    share = variances[is_apart].sum() / max(np.sum(found[is_apart] ** 2), np.finfo(float).tiny)
    return np.where(is_apart, (1 - np.clip(share, _LEAST_SHRINKAGE, 1)) * found, 1.0)


def _correlated(
    paths: list[np.ndarray], correlation: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The same values at each step, reordered (Iman and Conover 1982): (draw, horizon, series)."""
    count = min(map(len, paths))
    values = np.stack([rng.permutation(each)[:count] for each in paths], axis=-1)
    shuffled = np.lexsort([rng.random(values.shape), values], axis=0)  # Counts have ties.
    scores = special.ndtri((shuffled.argsort(axis=0) + 0.5) / count)
    sizes, axes = np.linalg.eigh(correlation)
    mixed = scores @ (axes * np.sqrt(sizes)) @ axes.T
    return np.take_along_axis(np.sort(values, axis=0), mixed.argsort(axis=0).argsort(axis=0), 0)


def _projections(paths: np.ndarray, correlation: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """(S' W^-1 S)^-1 S' W^-1 for each step, shape (horizon, part, series)."""
    spread = np.ptp(np.quantile(paths, [0.05, 0.95], axis=0), axis=0)
    spread = np.where(spread > 0, spread, paths.std(axis=0))
    # A forecast with no spread, such as that of a closed day, is all but kept.
    largest = spread.max(axis=1, keepdims=True)
    spread = np.maximum(spread / np.where(largest > 0, largest, 1), 1e-9)
    whitening = np.linalg.inv(np.linalg.cholesky(correlation)) / spread[:, None]
    return np.asarray(np.linalg.pinv(whitening @ sums) @ whitening)


def _is_never_negative(result: Result) -> bool:
    return result.specification.bounds is not None and bool(np.nanmin(result.observed) >= 0)
