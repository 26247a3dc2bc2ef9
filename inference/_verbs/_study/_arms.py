"""An arm of a study is one model at one cell of the grid."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ....models._function import identity
from ....models.base import Data, Model
from ....series._checks import FEWEST_VALUES, check_memory
from ....series._errors import DataWarning, InputError, warn
from ..._results._result import ESTIMATING
from ..._runners._fitting import Request, Settings
from . import _scoring
from ._batches import DOUBLINGS, Lengths, batch_size_for, run_batch
from ._design import FUTURE, SIGNAL, Cell, Sample, is_by_time
from ._fitted import fit_and_score
from ._offer import not_estimated
from ._scoring import Outcome
from ._traced import Held, Scoring, offer_of, on_model_scale

SHORT = Request(draws=250, warmup=150, thin=1)  # what a study runs, but for what it is told
_PROBES = 5  # fits that show what an arm estimates, if it is not known beforehand


class Plan(NamedTuple):
    """What all arms share."""

    seed: int
    chains: int
    request: Request
    level: float

    @property
    def filled(self) -> Request:
        given = {name: value for name, value in vars(self.request).items() if value is not None}
        return Request(**vars(SHORT) | given)


@dataclass(eq=False)
class Arm:
    cell: Cell
    name: str
    held: Held
    method: str
    first: Sample  # replicate 0 of seed 0
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    offered: list[str] = field(default_factory=list)

    @property
    def model(self) -> Model:
        return self.held.model

    @property
    def title(self) -> str:
        at = ", ".join(f"{key}={label}" for key, label in self.cell.labels.items())
        return self.name + f" at {at}" * bool(at)

    @property
    def is_traced(self) -> bool:
        """Whether a whole replicate runs under ``jit``. Otherwise each is a call of ``fit``."""
        model = self.model
        is_open = model._detects or model.log == "auto" or model.lags not in (None, "auto", 0)
        needs_fit = is_open or FUTURE in self.first.truth
        return self.method == "gibbs" and model._is_traceable and not needs_fit

    @functools.cached_property
    def rows(self) -> dict[str, list[str]]:
        """Of each truth that a traced model estimates."""
        offer = offer_of(self.model, self.first)
        self.offered = offer.names
        truths = {name: values for name, values in self.first.truth.items() if offer.has(name)}
        for name, values in truths.items():
            offer.laid_out(name, values)
        return {name: offer.rows(name) for name in truths}

    @property
    def scored(self) -> set[str] | None:
        """The truths that it scores, or None if too few of its fits have ended to say."""
        if self.is_traced:
            return set(self.rows)
        rows = {row for outcome in self.outcomes.values() for row in outcome.scores}
        return rows | {row.partition("[")[0] for row in rows} if rows else None

    def batch_size(self, plan: Plan, count: int, given: int | None) -> int:
        if not self.is_traced:
            return 1
        rows, length = sum(map(len, self.rows.values())), len(self.first.y)
        trial = self._trial(plan)
        check_memory(
            3 * plan.chains * trial.draws * len(self.rows) * self.first.y.size,
            f"draws is {trial.draws} with {plan.chains} chains",
            "Store fewer draws, and raise thin to run as long.",
        )
        return min(given or batch_size_for(trial, rows, length, count), count)

    def task(self, plan: Plan, numbers: Sequence[int], size: int) -> functools.partial[Any]:
        """The series are simulated here, so that the design need not travel."""
        samples = [self.cell.sample(plan.seed, number) for number in numbers]
        is_open = plan.request == Request()
        if not self.is_traced:
            settings = Settings(self.method, 1, 0)
            if self.method not in ESTIMATING:
                request = plan.request if is_open else plan.filled
                seed = (plan.seed + numbers[0]) % 2**32
                settings = Settings(self.method, plan.chains, seed, request)
            return functools.partial(_fit_one, self.model, settings, plan.level, samples[0])
        filled: Any = plan.filled
        lengths = Lengths(filled.warmup, filled.thin, DOUBLINGS * is_open)
        rows = [row for each in self.rows.values() for row in each]
        arguments = lengths, plan.seed, numbers, samples, size
        return functools.partial(_sample_all, self._trial(plan), rows, *arguments)

    def _trial(self, plan: Plan) -> Scoring:
        assert plan.filled.draws is not None
        return Scoring(self.held, tuple(self.rows), plan.chains, plan.filled.draws, plan.level)


def arms_of(
    cells: list[Cell], models: Mapping[str, Model], methods: Mapping[str, str]
) -> list[Arm]:
    """Whatever can be known to be wrong raises here, before a model is compiled."""
    held, arms = {name: Held.of(model) for name, model in models.items()}, []
    are_same = True
    for cell in cells:
        first = cell.sample(0, 0)
        _check_scales(models, first)
        are_same &= np.array_equal(first.y, cell.sample(0, 1).y, equal_nan=True)
        for name, model in models.items():
            model._check_needs_no_dates()
            if first.y.ndim > 1 and model.several_series is False:
                raise InputError(
                    f"design returns y of shape {first.y.shape}, but {name} takes one series. "
                    "Return arrays of shape (time,)."
                )
            arms.append(Arm(cell, name, held[name], methods[name], first))
        check_truths(arms[-len(models) :], 1)
    if are_same:
        warn(
            "design gives every replicate the same y, so the standard errors mean nothing. Draw "
            "from its key with jax.random, and not with NumPy.",
            DataWarning,
        )
    return arms


def check_truths(arms: Sequence[Arm], count: int) -> None:
    """Of one cell's arms: each must score something, and each truth be scored by one of them."""
    known = [arm for arm in arms if arm.is_traced or len(arm.outcomes) >= min(count, _PROBES)]
    for arm in known:
        failures = [outcome.failure for outcome in arm.outcomes.values()]
        if failures and all(failure.startswith(_scoring.REFUSED) for failure in failures):
            raise InputError(
                f"{arm.title} cannot be fitted to the design's series. "
                + failures[0].removeprefix(_scoring.REFUSED)
            )
        if not arm.scored and (arm.is_traced or "" in failures):
            raise not_estimated(arm.first.truth, [repr(arm.model)], arm.offered)
    scored = [arm.scored for arm in known]
    if len(known) == len(arms) and None not in scored:
        unknown = arms[0].first.truth.keys() - {name for each in scored for name in each or ()}
        if unknown - {SIGNAL}:
            offered = [name for arm in arms for name in arm.offered]
            raise not_estimated(unknown, [repr(arm.model) for arm in arms], offered)


def is_probed(arm: Arm, count: int) -> bool:
    """Whether its latest outcome is the one after which ``check_truths`` judges it."""
    return not arm.is_traced and len(arm.outcomes) == min(count, _PROBES)


def batches_of(arm: Arm, count: int, size: int) -> Iterator[list[int]]:
    """Of the replicates that it lacks."""
    lacking = [number for number in range(count) if number not in arm.outcomes]
    return (lacking[first : first + size] for first in range(0, len(lacking), size))


def described(arm: Arm) -> dict[str, str]:
    return {"model": identity(arm.model), "method": arm.method}


def _check_scales(models: Mapping[str, Model], sample: Sample) -> None:
    """A user's own model may have any link, so only ours are compared."""
    in_logs = {k: m.log is True or bool(m._counts) for k, m in models.items() if not m._holds_code}
    if len(set(in_logs.values())) > 1 and any(map(is_by_time, sample.truth)):
        one, other = (next(k for k in in_logs if in_logs[k] is side) for side in (True, False))
        raise InputError(
            f"The components of {one} are logs, and those of {other} are not, so one truth cannot "
            "score both. Run a study for each, or return only 'future'."
        )


def _fault(model: Model, sample: Sample) -> str:
    y, x = on_model_scale(model, sample.y), sample.x[: len(sample.y)]
    if np.isinf(y).any() or np.sum(~np.isnan(y), axis=0).min() < FEWEST_VALUES:
        return _scoring.BAD_SERIES
    if not np.all(np.nanmax(y, axis=0) > np.nanmin(y, axis=0)):
        return _scoring.BAD_SERIES
    if not all(np.isfinite(values).all() for values in sample.truth.values()):
        return _scoring.BAD_TRUTH
    varying = [k for k in range(x.shape[1]) if f"x{k}" not in model._size_columns]
    is_constant = not (model._holds_code or np.ptp(x[:, varying], axis=0).all())
    if is_constant or not np.isfinite(sample.x).all():
        return _scoring.BAD_REGRESSORS
    try:
        if model._counts:
            model._with_choices(Data.undated(y, x))
    except InputError as error:
        return f"{_scoring.REFUSED}{error}"
    return ""


def _fit_one(
    model: Model, settings: Settings, level: float, sample: Sample
) -> tuple[list[Outcome], list[str]]:
    if fault := _fault(model, sample):
        return [Outcome({}, fault)], []
    outcome, offered = fit_and_score(model, settings, level, sample)
    return [outcome], offered


def _sample_all(
    trial: Scoring,
    rows: list[str],
    lengths: Lengths,
    seed: int,
    numbers: Sequence[int],
    samples: list[Sample],
    size: int,
) -> tuple[list[Outcome], list[str]]:
    model = trial.held.model
    outcomes = [Outcome({}, _fault(model, sample)) for sample in samples]
    if sound := [place for place, outcome in enumerate(outcomes) if not outcome.failure]:
        given = [samples[k]._replace(y=on_model_scale(model, samples[k].y)) for k in sound]
        reports = run_batch(trial, lengths, seed, [numbers[k] for k in sound], given, size)
        for place, (scores, is_finite) in zip(sound, reports, strict=True):
            found = Outcome(dict(zip(rows, scores, strict=True)))
            outcomes[place] = found if is_finite else Outcome({}, _scoring.NOT_FINITE)
    return outcomes, []
