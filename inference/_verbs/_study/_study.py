"""``study``: run the replicates that a checkpoint lacks, and report the scores of all."""

import html
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from ....models._function import identity
from ....models._prepare import NUMPYRO
from ....models.base import Model
from ....series._checks import check_memory, check_probability, whole
from ....series._errors import ConvergenceWarning, InputError, first_few, warn
from ..._parallel._progress import progress_bar
from ..._parallel._tasks import check_executor
from ..._results import _files
from ..._results._diagnostics import MOST_R_HAT
from .._arguments import check_model
from ._batches import batch_size_for, run_batches, run_fits
from ._replicate import FAILURES, JOINT_SCORES, SCORES, Design, JointReplicate, Replicate

_FORMAT = 1


class Outcome(NamedTuple):
    scores: np.ndarray  # (component, score)
    failure: str  # empty on success


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of ``seasonax.study``.

    Attributes:
        replicates: ``mse``, ``coverage``, ``width`` and ``r_hat`` for each replicate and
            component, all NaN if the replicate failed. ``r_hat`` is NaN if nothing is sampled.
        failed: the reason for each failure, by replicate.
    """

    replicates: pd.DataFrame
    failed: pd.Series

    @property
    def scores(self) -> pd.DataFrame:
        """Each component's mean scores over the replicates that ran, and their standard errors."""
        groups = self.replicates.groupby("component", sort=False)
        table: dict[str, pd.Series] = {}
        for name in self.replicates.columns.drop("r_hat"):
            table |= {name: groups[name].mean(), f"{name}_se": groups[name].sem()}
        return pd.DataFrame(table)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.scores.to_string(float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        table = self.scores.to_html(float_format="{:.3g}".format)
        return f"<p>{html.escape(self._heading())}</p>{table}"

    def _heading(self) -> str:
        r_hat = self.replicates["r_hat"].groupby("replicate").max()
        heading = f"{len(r_hat)} replicates: {len(self.failed)} failed"
        if r_hat.isna().all():
            return heading
        doubtful = (r_hat > MOST_R_HAT).sum()
        return f"{heading}, and {doubtful} that are scored have R-hat above {MOST_R_HAT}"


def report(
    outcomes: Mapping[int, Outcome], count: int, components: list[str], names: tuple[str, ...]
) -> Study:
    shape = len(components), len(names)
    scores = np.concatenate([np.broadcast_to(outcomes[i].scores, shape) for i in range(count)])
    index = pd.MultiIndex.from_product([range(count), components], names=["replicate", "component"])
    failed = {i: outcomes[i].failure for i in range(count) if outcomes[i].failure}
    reasons = pd.Series(failed, dtype=object, name="reason").rename_axis("replicate")
    return Study(pd.DataFrame(scores, index, list(names)), reasons)


class Checkpoint:
    """With no path, it only holds the outcomes."""

    def __init__(self, path: Path | None, settings: dict[str, Any], fingerprint: list[float]):
        self._path = path
        self.outcomes: dict[int, Outcome] = {}
        if path is None:
            return
        header = {"seasonax_study": _FORMAT, "settings": settings, "design": fingerprint}
        lines = [header]
        if path.is_file() and path.stat().st_size:
            lines = self._read(path, header)
        _files.rewrite_journal(path, lines)

    def add(self, number: int, outcome: Outcome) -> None:
        self.outcomes[number] = outcome
        if self._path is not None:
            scores = None if outcome.failure else outcome.scores.tolist()
            row = {"replicate": number, "scores": scores, "failure": outcome.failure}
            _files.append_to_journal(self._path, row)

    def _read(self, path: Path, expected: dict[str, Any]) -> list[Any]:
        try:
            header, *rows = lines = _files.read_journal(path)
            version = header["seasonax_study"]
            differences = _files.changed_settings(header["settings"], expected["settings"])
            # The design is known by its numbers, which may differ in rounding between machines.
            if not differences and not np.allclose(header["design"], expected["design"], 1e-9, 0):
                differences.append("another design")
            for row in rows:
                scores = np.array(row["scores"], float)
                self.outcomes[int(row["replicate"])] = Outcome(scores, row["failure"])
        except (KeyError, TypeError, ValueError):
            version = None
        if version != _FORMAT:
            raise InputError(
                f"checkpoint is {path}, which is damaged, is not a study's or needs a newer "
                "Seasonax. It was left as it is. Give another path."
            )
        if differences:
            raise InputError(
                f"checkpoint is {path}, which holds a study with {'; '.join(differences)}. "
                "Repeat its settings, or give another path."
            )
        return lines


def study(
    design: Design,
    model: Model | Callable[..., Any],
    replicates: int = 200,
    *,
    seed: int = 0,
    chains: int = 2,
    draws: int = 250,
    warmup: int = 150,
    thin: int = 1,
    level: float = 0.95,
    batch_size: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Study:
    """Simulate many series, fit each, and score the components.

    With a Gibbs sweep, all three happen inside ``jit(vmap(...))``, and only the scores leave the
    device. Other models are fitted on all cores by their default method, with any search. If that
    samples nothing, they are scored on the trend and the seasons, and ignore the run's lengths.

    Replicate ``i`` is ``design(jax.random.fold_in(jax.random.key(seed), i))`` in 64-bit mode.

    Args:
        design: a JAX function from a key to a dictionary of arrays of shape (time,): the series
            ``"y"``, with NaN where unobserved, and true components such as ``"trend"`` and the
            total ``"seasonal"``, in log units if the model takes logs. With both of those, their
            sum is scored too, as ``signal``. For several series, y and the components have
            shape (time, series), ``"x"`` holds any predictors, and a truth may be any variable of
            the posterior, such as ``"coefficient"``.
        model: such as ``Bastion(periods=(12, 40))``, or your own sampler or NumPyro function.
        replicates: how many series.
        seed: from 0 to 2**32 - 1. It and its number fix a replicate's result.
        chains: for each replicate. ``draws``, ``warmup`` and ``thin`` are as in ``fit``.
        level: the probability within the pointwise bands that are scored.
        batch_size: replicates run together; by default, what suits the devices' memory.
        checkpoint: a file that keeps finished replicates. The same call then resumes an
            interrupted study, and one with more ``replicates`` extends it.
        executor: a Dask client or any ``concurrent.futures`` executor, to run the batches on.
        progress: whether to show a bar; by default, in terminals and notebooks.

    Returns:
        ``scores``: the mean squared error of each posterior mean, and the bands' coverage and
        width, with Monte Carlo standard errors. ``replicates``: the same for each series, with
        R-hat. ``failed``: why any replicate has no scores. For ``Mbsts`` there is a row for each
        series and each entry of a parameter, with the posterior's ``estimate`` (its mean), ``sd``
        and ``inclusion``.

    Warns:
        ConvergenceWarning: if any replicate failed.
    """
    if not callable(design):
        raise InputError(f"design is a {type(design).__name__}. Pass a function of a JAX key.")
    model = check_model(model)
    model._check_undated()
    check_executor(executor)
    count, seed = whole("replicates", replicates, 1), whole("seed", seed, 0)
    sampling = {
        "chains": whole("chains", chains, 1),
        "draws": whole("draws", draws, 4),
        "warmup": whole("warmup", warmup, 0),
        "thin": whole("thin", thin, 1),
    }
    level = check_probability("level", level)
    with jax.enable_x64(True):
        try:
            is_joint = _is_joint(design, model)
            kind, scores = (JointReplicate, JOINT_SCORES) if is_joint else (Replicate, SCORES)
            replicate = kind(design, model, **sampling, level=level)
            components, length = replicate.describe()
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"design cannot be traced ({type(error).__name__}). Write it with jax.numpy and "
                "jax.random, with no Python branch on a random value."
            ) from error
        fingerprint = [] if checkpoint is None else _fingerprint(replicate)
    check_memory(
        3 * chains * draws * len(components) * length,
        f"draws is {draws} with {chains} chains",
        "Store fewer draws, and raise thin to run as long.",
    )
    if batch_size is None:
        batch_size = batch_size_for(replicate, len(components), length, count)
    batch_size = whole("batch_size", batch_size, 1)
    settings = {"model": identity(model), "seed": seed, **sampling, "level": replicate.level}
    settings["components"] = components
    done = Checkpoint(None if checkpoint is None else Path(checkpoint), settings, fingerprint)

    if remaining := [number for number in range(count) if number not in done.outcomes]:
        if replicate.is_traced:
            batches = run_batches(replicate, seed, remaining, batch_size, executor)
        else:
            batches = run_fits(replicate, seed, remaining, executor, (len(components), len(scores)))
        with progress_bar(progress, "replicate") as bar, closing(batches):
            bar.reset(total=len(remaining))
            for batch in batches:
                for number, row, failure in zip(*batch, strict=True):
                    done.add(int(number), Outcome(row, FAILURES[failure]))
                bar.set_description("fitting", refresh=False)
                bar.update(len(batch.numbers))

    result = report(done.outcomes, count, components, scores)
    if len(failed := result.failed):
        warn(
            f"{len(failed)} of {count} replicates failed ({first_few(failed.index)}), the first "
            f"because {failed.iloc[0]}. The scores leave them out. See the result's `failed`.",
            ConvergenceWarning,
        )
    return result


def _is_joint(design: Design, model: Model) -> bool:
    if model.several_series is not None:
        return model.several_series
    with NUMPYRO:
        simulated = jax.eval_shape(design, jax.random.key(0))
    return isinstance(simulated, Mapping) and np.ndim(simulated.get("y", 0)) > 1


def _fingerprint(replicate: Replicate) -> list[float]:
    """A few numbers that change if the design does."""
    keys = jax.random.split(jax.random.key(0), 4)
    sums = []
    for array in jax.tree.leaves(jax.jit(jax.vmap(replicate.simulate))(keys)):
        values = np.abs(np.nan_to_num(array, nan=0, posinf=0, neginf=0)).sum(axis=0).ravel()
        sums.append(float(values @ np.linspace(1, 2, len(values))))
    return sums
