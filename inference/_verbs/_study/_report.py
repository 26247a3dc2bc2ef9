"""The result of ``study``: tidy scores, and paired differences between models."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ....series._errors import InputError
from ..._results._diagnostics import MOST_R_HAT
from ._arms import Arm
from ._design import FUTURE, is_by_time
from ._scoring import SCORES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALWAYS = SCORES[:4]
_OF_JOINT = SCORES[4:7]


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of ``seasonax.study``.

    Each table is indexed first by the grid's keys and by ``model``, unless there is only a model
    with no name and no grid.

    Attributes:
        replicates: the scores and ``r_hat`` for each replicate and component, all NaN if the
            replicate failed. ``r_hat`` is NaN if nothing is sampled.
        failed: the reason for each failure, by replicate.
        level: the probability within the bands.
    """

    replicates: pd.DataFrame
    failed: pd.Series
    level: float = 0.95

    @property
    def scores(self) -> pd.DataFrame:
        """Each component's mean scores over the replicates that ran, and their standard errors."""
        return _means(self.replicates)

    def differences(self, baseline: str | None = None) -> pd.DataFrame:
        """``scores`` less those of the ``baseline``, which is by default the first model.

        Each is a mean over the replicates in which both models ran. The models saw the same series,
        so its standard error is mostly far smaller than those of the two scores.
        """
        index = self.replicates.index
        names = list(index.unique("model")) if "model" in index.names else []
        if len(names) < 2:
            raise InputError("The study has one model. Pass it several, as in {'a': a, 'b': b}.")
        if (baseline := names[0] if baseline is None else baseline) not in names:
            raise InputError(f"baseline is {baseline!r}. Pass one of {names}.")
        others = self.replicates[index.get_level_values("model") != baseline]
        paired = self.replicates.xs(baseline, level="model").reindex(
            others.index.droplevel("model")
        )
        return _means(others - paired.to_numpy()).dropna(how="all")

    def plot(
        self,
        score: str | Iterable[str] = "mse",
        components: str | Iterable[str] | None = None,
        *,
        baseline: str | None = None,
    ) -> "Figure":
        """Each model's mean score with its 95% interval, along the grid's first key.

        There is a column of panels for each component, and a row for each score and for each
        setting of the grid's other keys.

        Args:
            score: one of the columns of ``scores``, or several.
            components: those to show; by default the first six.
            baseline: show the ``differences`` from this model.
        """
        from ..._figures._study import plot_scores  # Matplotlib is slow to import.

        table = self.scores if baseline is None else self.differences(baseline)
        return plot_scores(table, score, components, self.level, baseline)

    def __repr__(self) -> str:
        table = self.scores.to_string(float_format="{:.3g}".format, na_rep="")
        return f"{self._heading()}\n{table}"

    def _repr_html_(self) -> str:
        table = self.scores.to_html(float_format="{:.3g}".format, na_rep="")
        return f"<p>{html.escape(self._heading())}</p>{table}"

    @property
    def _r_hat(self) -> pd.Series:
        """The worst of each fit."""
        levels = self.replicates.index.names[:-1]
        return self.replicates["r_hat"].groupby(levels, sort=False).max()

    def _heading(self) -> str:
        r_hat, count = self._r_hat, self.replicates.index.unique("replicate").size
        heading = f"{count} replicates" + f", {len(r_hat)} fits" * (len(r_hat) > count)
        heading += f": {len(self.failed)} failed"
        if r_hat.isna().all():
            return heading
        doubtful = (r_hat > MOST_R_HAT).sum()
        return f"{heading}, and {doubtful} that are scored have R-hat above {MOST_R_HAT}"


def report(arms: Sequence[Arm], count: int, level: float, is_named: bool) -> Study:
    levels = [*arms[0].cell.labels, "model"] if is_named else []
    labels, values, failed = [], [], {}
    unscored = np.full(len(SCORES), np.nan)
    for arm in arms:
        front = (*arm.cell.labels.values(), arm.name) if is_named else ()
        outcomes = [arm.outcomes[number] for number in range(count)]
        rows = _rows(arm, [row for outcome in outcomes for row in outcome.scores])
        for number, (scores, failure) in enumerate(outcomes):
            labels += [(*front, number, row) for row in rows]
            values += [scores.get(row, unscored) for row in rows]
            if failure:
                failed[(*front, number)] = failure
    table = pd.DataFrame(values, _index(labels, [*levels, "replicate", "component"]), SCORES)
    where = _index(list(failed), [*levels, "replicate"])
    reasons = pd.Series(list(failed.values()), where, object, "reason")
    return Study(table[_columns(arms, table)], reasons, level)


def _rows(arm: Arm, found: list[str]) -> list[str]:
    """In the order of the truths."""
    if arm.is_traced:
        return [row for rows in arm.rows.values() for row in rows]
    names = list(arm.first.truth)
    rows = dict.fromkeys(found or names)
    return sorted(rows, key=lambda row: names.index(row if row in names else row.partition("[")[0]))


def _index(labels: list[tuple[Any, ...]], names: list[str]) -> pd.Index:
    """Its codes follow the order of the rows, so that pandas takes it as sorted."""
    columns = [[label[place] for label in labels] for place in range(len(names))]
    if len(names) == 1:
        return pd.Index(columns[0], int, name=names[0])
    found = [pd.factorize(pd.Index(column, tupleize_cols=False)) for column in columns]
    return pd.MultiIndex([each[1] for each in found], [each[0] for each in found], names=names)


def _columns(arms: Sequence[Arm], table: pd.DataFrame) -> list[str]:
    is_joint = any(arm.first.y.ndim > 1 for arm in arms)
    others = {name for arm in arms for name in arm.first.truth if not is_by_time(name)}
    wanted = set(SCORES if others - {FUTURE} else ("bias", "crps") if others else ())
    kept = _ALWAYS + _OF_JOINT * is_joint
    return [k for k in SCORES if k in kept or (k in wanted and table[k].notna().any())]


def _means(replicates: pd.DataFrame) -> pd.DataFrame:
    levels = [name for name in replicates.index.names if name != "replicate"]
    groups, table = replicates.groupby(levels, sort=False), dict[str, pd.Series]()
    for name in replicates.columns.drop("r_hat"):
        table |= {name: groups[name].mean(), f"{name}_se": groups[name].sem()}
    scores = pd.DataFrame(table)
    return scores.set_axis(_index(list(scores.index), levels)) if len(levels) > 1 else scores
