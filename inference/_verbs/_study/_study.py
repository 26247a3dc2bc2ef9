"""``study``: run the replicates that a checkpoint lacks, and report the scores of all."""

import itertools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from ....models.base import Model
from ....series._checks import check_memory, check_probability, whole
from ....series._errors import ConvergenceWarning, InputError, first_few, warn
from ..._parallel._progress import progress_bar
from ..._parallel._tasks import Resources, check_executor, run_tasks
from ..._results._diagnostics import MOST_R_HAT
from ..._results._files import locked
from ..._results._result import ESTIMATING
from ..._runners._fitting import Request
from .._arguments import check_method, check_models, check_request
from ._arms import Arm, Plan, arms_of, batches_of, check_truths, is_probed
from ._batches import resources_for
from ._checkpoint import Checkpoint
from ._design import Design, cells_of
from ._report import Study, report

AnyModel = Model | Callable[..., Any]

_MOST_FITS = 10**7
_FLOATS_PER_ROW = 60  # with Python's own share
_MOST_DOUBTFUL = 0.1  # of one model's replicates at one cell


def study(
    design: Design,
    model: AnyModel | Mapping[str, AnyModel] | Iterable[AnyModel],
    replicates: int = 200,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    method: str | Mapping[str, str] | None = None,
    seed: int = 0,
    chains: int = 2,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    level: float = 0.95,
    batch_size: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Study:
    """Simulate many series, fit each model to each, and score the fits against the truth.

    A Gibbs sweep is fitted and scored inside ``jit(vmap(...))``. Other methods, and any model that
    has to find its periods or to forecast, are ordinary fits on all cores, with any search.

    Replicate ``i`` is ``design(jax.random.fold_in(jax.random.key(seed), i))`` in 64-bit mode, for
    every model and at every cell of the grid.

    Args:
        design: a JAX function from a key to a dictionary of arrays, with time first. ``"y"`` is the
            series, with NaN where unobserved, and ``"x"`` any regressors. The rest are truths:
            components such as ``"trend"`` and the total ``"seasonal"``, in log units if the model
            takes logs; parameters such as ``"noise_scale"``, ``"coefficient"`` or
            ``"ar_coefficient[1]"``; and ``"future"``, the values after y, which x then covers too.
        model: such as ``Bastion(periods=(12, 40))``, or your own sampler or NumPyro function; or a
            mapping from names to several, or a list. Each is scored on the truths that it holds.
        replicates: how many series at each cell.
        grid: values of the design's other arguments, as in ``{"noise": [0.5, 1]}``. Every
            combination is run. Numbers are traced where they can be, and so compile nothing.
        method: as in ``fit``: one for all models, or a mapping by name.
        seed: from 0 to 2**32 - 1. It and its number fix a replicate's result.
        chains: for each replicate.
        draws: as in ``fit``, and so are ``warmup`` and ``thin``. They start at 250, 150 and 1. If
            all are left out, a replicate whose R-hat is above 1.05 is run on.
        level: the probability within the pointwise bands that are scored.
        batch_size: replicates run together; by default, what suits the devices' memory.
        checkpoint: a file that keeps finished replicates. The same call then resumes an
            interrupted study, and one with more replicates, models or cells extends it.
        executor: a Dask client or any ``concurrent.futures`` executor, to run the batches on.
        progress: whether to show a bar; by default, in terminals and notebooks.

    Returns:
        ``scores``: the ``mse`` of each posterior mean, and the bands' ``coverage`` and ``width``,
        with Monte Carlo standard errors, by the grid's keys, ``model`` and ``component``. For one
        series, ``signal`` is the trend plus the seasons. Parameters add ``bias``, the posterior's
        ``estimate`` and ``sd``, and any ``inclusion``. The future adds ``crps``. ``replicates``:
        the same for each series, with R-hat. ``failed``: why any replicate has no scores. The
        methods ``differences`` and ``plot`` compare the models.

    Warns:
        ConvergenceWarning: if any replicate failed, or many have not converged.
    """
    is_one = callable(model) or not isinstance(model, Iterable) or isinstance(model, str)
    models = check_models("model", [model] if is_one else model)
    check_executor(executor)
    count, request = whole("replicates", replicates, 1), check_request(draws, warmup, thin)
    level, chains = check_probability("level", level), whole("chains", chains, 1)
    plan = Plan(whole("seed", seed, 0), chains, request, level)
    batch_size = None if batch_size is None else whole("batch_size", batch_size, 1)
    methods, cells = _methods(method, models), cells_of(design, grid)
    if (fits := count * len(cells) * len(models)) > _MOST_FITS:
        raise InputError(
            f"replicates is {count:,}, which makes {fits:,} fits, but the limit is "
            f"{_MOST_FITS:,}. Run several studies, each with a seed of its own."
        )
    arms = arms_of(cells, models, methods)
    floats = _FLOATS_PER_ROW * fits * len(arms[0].first.truth)
    check_memory(floats, f"replicates is {count:,}", "Run several studies, with other seeds.")
    sizes = {arm: arm.batch_size(plan, count, batch_size) for arm in arms}
    path = None if checkpoint is None else Path(checkpoint)
    with locked(path, "checkpoint"), progress_bar(progress, "fit") as bar:
        done = Checkpoint(path, plan, arms)
        bar.reset(total=sum(number not in arm.outcomes for arm in arms for number in range(count)))
        # Ordinary fits go first, since only they can show that they do not suit the design.
        for is_traced in (False, True):
            chosen = {arm: size for arm, size in sizes.items() if arm.is_traced == is_traced}
            resources = resources_for(executor) if is_traced else Resources(executor)
            for arm in _run(chosen, count, done, resources, bar):
                if is_probed(arm, count):
                    check_truths([each for each in arms if each.cell is arm.cell], count)
    for first in range(0, len(arms), len(models)):
        check_truths(arms[first : first + len(models)], count)
    result = report(arms, count, level, is_named=bool(grid) or not is_one)
    _warn_of_faults(result, arms, done.plan)
    return result


def _methods(method: Any, models: Mapping[str, Model]) -> dict[str, str]:
    given = method if isinstance(method, Mapping) else dict.fromkeys(models, method)
    if unknown := [name for name in given if name not in models]:
        raise InputError(f"method names {unknown[0]!r}. Name any of the models: {list(models)}.")
    return {name: check_method(model, given.get(name)) for name, model in models.items()}


def _run(
    sizes: Mapping[Arm, int], count: int, done: Checkpoint, resources: Resources, bar: Any
) -> Iterable[Arm]:
    """Yield an arm whenever it has one more outcome. The arms take turns, so all advance alike."""
    each = [[(arm, batch) for batch in batches_of(arm, count, size)] for arm, size in sizes.items()]
    tasks = [task for turn in itertools.zip_longest(*each) for task in turn if task is not None]

    def item(place: int) -> Callable[[], Any]:
        arm, numbers = tasks[place]
        return arm.task(done.plan, numbers, sizes[arm])

    is_light = all(arm.method in ESTIMATING for arm in sizes)
    ended = run_tasks(operator.call, item, range(len(tasks)), resources, is_light=is_light)
    with closing(ended):
        for place, result in ended:
            (arm, numbers), (outcomes, offered) = tasks[place], result.result()
            arm.offered = offered or arm.offered
            for number, outcome in zip(numbers, outcomes, strict=True):
                done.add(arm, number, outcome)
                yield arm
            bar.set_description("fitting", refresh=False)
            bar.update(len(numbers))


def _warn_of_faults(result: Study, arms: Sequence[Arm], plan: Plan) -> None:
    r_hat = result._r_hat.to_numpy().reshape(len(arms), -1)
    if len(failed := result.failed):
        kind = "replicates" if len(arms) == 1 else "fits"
        warn(
            f"{len(failed)} of {r_hat.size} {kind} failed ({first_few(failed.index.tolist())}), "
            f"the first because {failed.iloc[0].rstrip('.')}. The scores leave them out. See the "
            "result's `failed`.",
            ConvergenceWarning,
        )
    shares = zip(arms, (r_hat > MOST_R_HAT).mean(axis=1), strict=True)
    if slow := [f"{share:.0%} of {arm.title}" for arm, share in shares if share > _MOST_DOUBTFUL]:
        is_open = plan.request == Request()
        remedy = "Pass thin=100 and warmup=10000, or simplify the model."
        remedy = (
            remedy if is_open else "Raise thin and warmup, or leave out draws, warmup and thin."
        )
        warn(
            f"Many replicates have R-hat above {MOST_R_HAT}, so their scores are partly the "
            f"sampler's and not the model's: {first_few(slow)}. {remedy}",
            ConvergenceWarning,
        )
    patchy = {arm.name: rows for arm in arms if (rows := _in_only_some(arm, r_hat.shape[1]))}
    for name, rows in patchy.items():
        warn(
            f"Only some fits of {name} hold {first_few(rows)} in the design's units, since it "
            "chooses its structure or a transform. Those scores are means over such fits. Fix "
            "that choice by the model's options.",
            ConvergenceWarning,
        )


def _in_only_some(arm: Arm, count: int) -> list[str]:
    """Of the rows that its fits were scored on."""
    fits = [set(k.scores) for number, k in arm.outcomes.items() if number < count and k.scores]
    return sorted(set.union(*fits) - set.intersection(*fits)) if fits else []
