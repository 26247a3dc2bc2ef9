"""``calibrate``: whether a sampler's draws are those of its model's posterior."""

import html
import operator
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

from ....models._given._option import CENTER, ROUGHNESS, SCALE, USUAL_ROUGHNESS, check_rows
from ....models.base import Data, Model
from ....samplers._compiler import compile_program, in_background, wait_for
from ....series._checks import FEWEST_VALUES, MOST_ROWS, MOST_SERIES, check_memory, whole
from ....series._errors import ConvergenceWarning, InputError, first_few, warn
from ....series._regressors import check_regressors
from ..._parallel._progress import progress_bar
from ..._parallel._tasks import check_executor, run_tasks
from ..._results._diagnostics import MOST_R_HAT
from ..._results._result import ESTIMATING
from ..._runners._fitting import Request
from .._arguments import check_method, check_model, check_request
from ._batches import DOUBLINGS, Lengths, batch_size_for, resources_for, run_batch
from ._ranking import Drawn, Ranking, Ranks, Sampler, sampler_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FALSE_ALARMS = 0.01  # the chance that a right sampler fails
_DRAWS, _FEWEST_REPLICATES, _MOST_REPLICATES = 200, 20, 10**6
_ORDERS = np.arange(1, 5)  # of the polynomials in Neyman's test
# What a positive and a negative mean of the first two says of the draws.
_FAULTS = ("too low", "too high"), ("too narrow", "too wide")
# Counts of about seven, whose prior does not reach from all zeros to billions.
_UNITS = {CENTER: 0.0, SCALE: 1.0, ROUGHNESS: USUAL_ROUGHNESS}
_UNITS_OF_COUNTS = {CENTER: 2.0, SCALE: 0.2, ROUGHNESS: 1.0}
_MOST_FAILED = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The result of ``seasonax.calibrate``.

    Attributes:
        ranks: each true value's rank among its posterior's draws, by replicate and quantity. The
            draws are first thinned until they are nearly independent, and the rank is then spread
            at random over its share of 0 to ``draws``.
        table: for each quantity, the ``p_value`` of the test that its ranks are uniform, whether it
            ``passed``, any ``fault`` of its draws, and the share of ``unconverged`` replicates.
        draws: the highest possible rank.
        failed: the replicates in which the sampler became infinite or NaN.
        model: with the priors that were used.
    """

    ranks: pd.DataFrame
    table: pd.DataFrame
    draws: int
    failed: pd.Index
    model: Model

    @property
    def passed(self) -> bool:
        """Whether every quantity did. A right sampler fails one time in a hundred."""
        return bool(self.table["passed"].all())

    def plot(self, quantities: Any = None) -> "Figure":
        """Histograms of the ranks, with the band that holds 99% of a uniform one's bars.

        Args:
            quantities: rows of ``table``; by default all, or the 24 with the least p-values.
        """
        from ..._figures._ranks import plot_ranks  # Matplotlib is slow to import.

        return plot_ranks(self.ranks, self.table, self.draws, quantities)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table.to_string(float_format='{:.2g}'.format)}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(float_format="{:.2g}".format)
        return f"<p>{html.escape(self._heading())}</p>{table}"

    def _heading(self) -> str:
        least = _FALSE_ALARMS / len(self.table)
        return (
            f"{'Passed' if self.passed else 'FAILED'}: {len(self.ranks)} replicates, and "
            f"{len(self.table)} quantities whose p-values must be above {least:.1g}"
        )


def calibrate(
    model: Model | Callable[..., Any],
    length: int,
    replicates: int = 500,
    *,
    x: Any = None,
    series: int | None = None,
    method: str | None = None,
    seed: int = 0,
    chains: int = 2,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    batch_size: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Calibration:
    """Simulation-based calibration (Talts and others, 2018), under ``jit(vmap(...))``.

    Each replicate draws true values and a series from the prior, and samples the posterior. If the
    sampler is right, each true value's rank among its draws is uniform, which Neyman's smooth test
    checks. This tests the computation. It does not say whether the model suits real series.

    Args:
        model: any that is sampled, with its periods given. Your own needs proper priors that do
            not depend on y, and a ``Gibbs`` needs its ``function``. Ours take the ``center``,
            ``scale`` and ``roughness`` of their priors from y, so here those are held at 0, 1 and
            0.1, or for counts at 2, 0.2 and 1, unless ``priors`` gives others.
        length: of each series. Some tens of times are enough.
        replicates: more find smaller faults.
        x: regressors, of shape (length, regressor), which all replicates share.
        series: how many, for a model of several.
        method: ``"gibbs"``, ``"nuts"`` or ``"vi"``; by default the model's first of those.
        draws: from each chain, by default 200. This, and the rest, are as in ``study``.

    Returns:
        ``passed``, a ``table`` of tests, the ``ranks``, and the method ``plot``. The quantities are
        the parameters, each component at three times, and one that depends on y too.

    Warns:
        ConvergenceWarning: if the test fails.
    """
    model, request = check_model(model), check_request(draws, warmup, thin)
    check_executor(executor)
    count = whole("replicates", replicates, _FEWEST_REPLICATES, _MOST_REPLICATES)
    seed, method = whole("seed", seed, 0), _sampling_method(model, method)
    model, data = _with_stand_in(
        model, whole("length", length, FEWEST_VALUES, MOST_ROWS), series, x
    )
    built = _Built(model, data, method, request.warmup)
    trial = Ranking(built, whole("chains", chains, 1), request.draws or _DRAWS)
    total, sampler = trial.chains * trial.draws, built()
    check_memory(total**2, f"draws is {trial.draws}", "Store fewer, and raise thin to run as long.")
    with jax.enable_x64(True):
        program = compile_program(sampler.draw, np.uint32(0), np.uint32(0))
        drawn = [jax.device_get(program(np.uint32(seed), np.uint32(k))) for k in range(count)]
    if not all(each.is_found and np.isfinite(each.y).all() for each in drawn):
        raise InputError(
            f"The prior of {model._name} gives series that are not finite, or its constraints "
            "almost never hold. Give it narrower priors, or fewer parameters."
        )
    size = batch_size_for(trial, 1, length, count) if batch_size is None else batch_size
    size = min(whole("batch_size", size, 1), count)
    # Variational draws are independent, so a longer run would change nothing.
    runs_on = request == Request() and method != "vi"
    lengths = Lengths(sampler.warmup, request.thin or 1, DOUBLINGS * runs_on)

    def item(place: int) -> Callable[[], list[Ranks]]:
        numbers = range(count)[place * size :][:size]
        return partial(run_batch, trial, lengths, seed, numbers, [drawn[k] for k in numbers], size)

    found: dict[int, Ranks] = {}
    places, resources = range(-(-count // size)), resources_for(executor)
    ended = run_tasks(operator.call, item, places, resources, is_light=False)
    with progress_bar(progress, "replicate") as bar, closing(ended):
        bar.reset(total=count)
        for place, outcome in ended:
            found |= dict(enumerate(outcome.result(), place * size))
            bar.set_description("fitting", refresh=False)
            bar.update(len(found) - bar.n)
    return _tested(model, [found[k] for k in range(count)], drawn, sampler.names, total, seed)


class _Built:
    """Builds a sampler once in each process, and outside any trace that asks for it."""

    def __init__(self, *arguments: Any):
        self._arguments, self._lock = arguments, threading.Lock()
        self._sampler: Sampler | None = None

    def __call__(self) -> Sampler:
        def build() -> Sampler:
            with jax.enable_x64(True):
                return sampler_of(*self._arguments)

        with self._lock:
            self._sampler = self._sampler or wait_for(in_background(build))
            return self._sampler

    def __reduce__(self) -> tuple[Any, ...]:
        return _Built, self._arguments


def _sampling_method(model: Model, method: str | None) -> str:
    offered = [each for each in model.methods if each not in ESTIMATING]
    if not offered or method in ESTIMATING:
        remedy = f"Pass method={offered[0]!r}" if offered else "Score it with study"
        raise InputError(f"{model._name} would draw no posterior, so it has no ranks. {remedy}.")
    return check_method(model, method or offered[0])


def _with_stand_in(model: Model, length: int, series: int | None, x: Any) -> tuple[Model, Data]:
    """The model with priors that do not depend on y, and data of the right shape."""
    if model._detects:
        raise InputError(f"{model._name} has no series to find periods in. Give them, or ().")
    model._check_undated()
    if model.exclude:
        raise InputError("exclude is given, but the series are simulated whole. Leave it out.")
    if series is not None and model.several_series is False:
        raise InputError(f"series is given, but {model._name} takes one. Leave series out.")
    shape = (length,) if series is None else (length, whole("series", series, 1, MOST_SERIES))
    y = np.random.default_rng(0).uniform(0.1, 0.9, shape)
    # The components are tested on their own scale, so a log would change nothing.
    model, bare = replace(model, log=False), Data.undated(y.round() if model._counts else y)
    frame = check_regressors(x, bare.series, model._size_columns)
    data = Data.of(bare.series, frame, False)
    if (rows := model._prior_rows(data)) is not None:
        units = _UNITS_OF_COUNTS if model._counts else _UNITS
        units = units | ({CENTER: 0.0} if model._counts == "binomial" else {})
        held = {name: value for name, value in units.items() if name in rows}
        model = replace(model, priors=held | dict(model.priors))
        check_rows(model.priors, rows, model._name)
    return model, data


def _tested(
    model: Model, found: list[Ranks], drawn: list[Drawn], names: list[str], draws: int, seed: int
) -> Calibration:
    below, tied, used, r_hat, is_finite = map(np.array, zip(*found, strict=True))
    if is_finite.sum() < _FEWEST_REPLICATES:
        raise FloatingPointError(
            f"The sampler became infinite or NaN in {np.sum(~is_finite)} of {len(found)} "
            "replicates. Look for an overflow, or give the model narrower priors."
        )
    rng, truths = np.random.default_rng(seed), np.array([each.truth for each in drawn])
    varies = np.ptp(truths, axis=0) > 1e-9 * np.abs(truths).max(axis=0)  # Some are held.
    shares = (below + rng.random(below.shape) * (tied + 1)) / (used + 1)
    ranks = pd.DataFrame((shares * (draws + 1)).astype(int), columns=names).loc[is_finite, varies]
    ranks, shares = (
        ranks.rename_axis(index="replicate", columns="quantity"),
        shares[is_finite][:, varies],
    )
    means = special.eval_legendre(_ORDERS, 2 * shares[..., None] - 1).mean(axis=0)
    scores = means * np.sqrt((2 * _ORDERS + 1) * len(ranks))  # standard normal, if all is well
    p_values = stats.chi2.sf(np.sum(scores**2, axis=1), len(_ORDERS))
    passed = p_values > _FALSE_ALARMS / len(p_values)
    worst = [(np.abs(row[:2]).argmax(), row) for row in scores]
    faults = [_FAULTS[order][int(row[order] < 0)] for order, row in worst]
    columns = {"p_value": p_values, "passed": passed, "fault": np.where(passed, "", faults)}
    columns["unconverged"] = (r_hat[is_finite][:, varies] > MOST_R_HAT).mean(axis=0)
    failed = pd.Index(np.flatnonzero(~is_finite), name="replicate")
    result = Calibration(ranks, pd.DataFrame(columns, ranks.columns), draws, failed, model)
    _warn_of_faults(result)
    return result


def _warn_of_faults(result: Calibration) -> None:
    table = result.table[~result.table["passed"]].sort_values("p_value")
    if len(table):
        listed = first_few([f"{name} ({fault})" for name, fault in table["fault"].items()], 5)
        slow = table["unconverged"].max()
        hint = f" Up to {slow:.0%} of their chains had not converged, so try thin=100 first."
        message = f"The draws are not those of the model's posterior: {listed}."
        warn(message + hint * bool(slow > _MOST_FAILED), ConvergenceWarning)
    if len(result.failed):
        warn(
            f"The sampler became infinite or NaN in {len(result.failed)} replicates, which the "
            "test leaves out. See the result's `failed`.",
            ConvergenceWarning,
        )
