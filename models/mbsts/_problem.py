"""MBSTS bound to its series."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...series._checks import check_memory
from ...series._errors import InputError
from .._protocol import Restartable, Table, Variable
from .._scaling import size_class
from . import _record
from ._data import Data, Scaling, arrays
from ._plan import Plan
from ._structure import Structure
from ._sweep import State, Sweep

_COPIES = 12  # of the candidates' columns, that two sweeps hold at once


@dataclass(frozen=True)
class MbstsProblem(Restartable):
    structure: Structure
    scaling: Scaling

    @classmethod
    def bind(cls, plan: Plan, y: Table, x: Table) -> "MbstsProblem":
        structure, length = plan.structure, len(y.values)
        size, candidates = size_class(length), len(structure.candidates)
        check_memory(
            _COPIES * (size * structure.size + candidates) * (candidates + len(structure.states)),
            f"{structure.size} series of {length:,} times have {candidates:,} candidate predictors",
            "Pass fewer series or predictors.",
        )
        if isinstance(y.values, np.ndarray):
            check_variation(structure, y, x)
        scaling = Scaling.of(y.values, x.values, plan.model.standardize)
        data = arrays(plan, scaling, y.values, x.values, size)
        if isinstance(y.values, np.ndarray):
            _check_slab(data)
        variables = _record.variables(structure, scaling, x.values)
        if "long_run_slope" in variables:  # A slope that is a random walk has none.
            none = np.where(plan.walks[structure.slopes], np.nan, 0.0)
            variables["long_run_slope"] = variables["long_run_slope"]._replace(offset=none)
        if plan.model.collapsed:
            variables["acceptance_rate"] = Variable(group="sample_stats")
        sweep, coords = Sweep(structure, plan.model.collapsed), _record.coords(structure, y, x)
        work = size * structure.size
        return cls(length, size, variables, coords, sweep, data, work, structure, scaling)

    def snapshot(self, state: State) -> dict[str, np.ndarray]:
        """In the data's units, since more data will change ours."""
        parts = state.parameters._asdict() | state.selection._asdict()
        parts["step_sizes"] = state.guide.step_sizes  # The rest of the guide takes one sweep.
        return {
            k: np.asarray(own * self._units.get(k, 1.0)) for k, own in parts.items() if own.size
        }

    def resume(self, fresh: State, snapshot: Mapping[str, np.ndarray]) -> State:
        def restored(part: Any) -> Any:
            saved = [(name, own.dtype) for name, own in part._asdict().items() if name in snapshot]
            return part._replace(
                **{k: (snapshot[k] / self._units.get(k, 1)).astype(kind) for k, kind in saved}
            )

        return State._make(map(restored, fresh))

    @property
    def _units(self) -> dict[str, np.ndarray]:
        structure, unit = self.structure, self.scaling.unit
        return {
            "noise": unit[:, None],
            "scales": unit[structure.scale_series],
            "coefficients": unit[structure.owners] / self.scaling.x_unit[structure.columns],
        }


def check_variation(structure: Structure, y: Table, x: Table) -> None:
    for series, column in structure.candidates:
        if not np.ptp(x.values[~np.isnan(y.values[:, series]), column]):
            raise InputError(
                f"x[{x.names[column]!r}] is constant wherever y[{y.names[series]!r}] is observed, "
                "so its effect there cannot be estimated. Leave it out of that series' predictors."
            )


def _check_slab(data: Data) -> None:
    sizes = np.sqrt(np.diag(data.slab.precision))
    if len(sizes) and np.linalg.eigvalsh(data.slab.precision / sizes / sizes[:, None])[0] < 1e-10:
        raise InputError(
            "ridge is too small for predictors that are collinear, or that outnumber the "
            "observations. Pass ridge=0.5, or None to use that only where it is needed."
        )
