"""Which components and predictors each series has, and where their states sit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...series._periods import period_name

DYNAMICS = {"slope_persistence": "slope", "cycle_damping": "cycle", "cycle_period": "cycle"}


class Season(NamedTuple):
    series: int
    period: float
    harmonics: tuple[int, ...] | None  # None for the classical season


class StateRole(NamedTuple):
    series: int
    kind: str  # level, excess, long_run, season or cycle
    scale: tuple[str, int] | None  # that of its shocks, if it has any
    is_read: bool  # whether it enters y
    period: float = 0


@dataclass(frozen=True)
class Structure:
    """Equal structures share one compiled program."""

    trends: tuple[str, ...]  # of each series
    seasons: tuple[Season, ...]
    cycles: tuple[int, ...]  # the series that have one
    is_sampled: tuple[bool, ...]  # each persistence, then each damping, then each period
    candidates: tuple[tuple[int, int], ...]  # a series and a regressor
    regressors: int

    @property
    def size(self) -> int:
        return len(self.trends)

    @cached_property
    def slopes(self) -> np.ndarray:
        """The series that have one."""
        return np.flatnonzero([trend == "slope" for trend in self.trends])

    @cached_property
    def periods(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(season.period for season in self.seasons))

    @cached_property
    def scales(self) -> dict[str, list[int]]:
        """For each kind of shock, the series of each of its scales."""
        return {
            "level": [series for series, trend in enumerate(self.trends) if trend != "constant"],
            "slope": self.slopes.tolist(),
            "seasonal": [season.series for season in self.seasons],
            "cycle": list(self.cycles),
        }

    @cached_property
    def scale_series(self) -> np.ndarray:
        return np.array([series for members in self.scales.values() for series in members], int)

    @cached_property
    def angles(self) -> np.ndarray:
        """Of every harmonic."""
        return np.array([2 * np.pi * j / s.period for s in self.seasons for j in s.harmonics or ()])

    @cached_property
    def states(self) -> list[StateRole]:
        """In the order of the blocks of ``_parameters.system``."""
        moving, slopes = self.scales["level"], self.scales["slope"]
        flat = [series for series in range(self.size) if series not in slopes]
        states = [
            StateRole(i, "level", ("level", moving.index(i)) if i in moving else None, True)
            for i in flat + slopes
        ]
        states += [StateRole(i, "excess", ("slope", k), False) for k, i in enumerate(slopes)]
        states += [StateRole(i, "long_run", None, False) for i in slopes]
        seasons = [
            (StateRole(series, "season", ("seasonal", k), True, period), harmonics)
            for k, (series, period, harmonics) in enumerate(self.seasons)
        ]
        turning = [state for state, harmonics in seasons for _ in harmonics or ()]
        turning += [StateRole(i, "cycle", ("cycle", k), True) for k, i in enumerate(self.cycles)]
        states += turning + [state._replace(is_read=False) for state in turning]
        for state, harmonics in seasons:
            if harmonics is None:
                lag = state._replace(scale=None, is_read=False)
                states += [state, *[lag] * (int(state.period) - 2)]
        return states

    def where(self, kind: str) -> np.ndarray:
        return np.array([state.kind == kind for state in self.states])

    @cached_property
    def state_series(self) -> np.ndarray:
        return np.array([state.series for state in self.states])

    @cached_property
    def shocked_by(self) -> np.ndarray:
        """Ones and zeros, shape (state, scale)."""
        scales = [(kind, k) for kind, members in self.scales.items() for k in range(len(members))]
        return np.array([[state.scale == one for one in scales] for state in self.states], float)

    @cached_property
    def loadings(self) -> np.ndarray:
        """Shape (series, state)."""
        is_read = np.array([state.is_read for state in self.states], float)
        return np.asarray(is_read * (self.state_series == np.arange(self.size)[:, None]))

    @cached_property
    def readouts(self) -> dict[str, np.ndarray]:
        """Each component's weights, shape (series, [period], state)."""
        readouts = {"trend": self.loadings * self.where("level")}
        if self.seasons:
            is_in = np.array([[s.period == period for s in self.states] for period in self.periods])
            readouts["seasonal"] = self.loadings[:, None] * is_in
        return readouts | ({"cycle": self.loadings * self.where("cycle")} if self.cycles else {})

    @cached_property
    def owners(self) -> np.ndarray:
        """Each candidate's series."""
        return np.array([series for series, _ in self.candidates], int)

    @cached_property
    def columns(self) -> np.ndarray:
        """Each candidate's regressor."""
        return np.array([regressor for _, regressor in self.candidates], int)

    @cached_property
    def membership(self) -> np.ndarray:
        """Ones and zeros, shape (series, candidate)."""
        return np.asarray(self.owners == np.arange(self.size)[:, None], float)


class Rows(NamedTuple):
    """The summary's row of each parameter, in the sweep's order."""

    noise: tuple[str, ...]
    correlations: tuple[str, ...]  # above the diagonal
    scales: tuple[str, ...]
    dynamics: tuple[str, ...]
    coefficients: tuple[str, ...]

    @classmethod
    def of(
        cls, structure: Structure, series: tuple[str, ...], regressors: tuple[str, ...]
    ) -> "Rows":
        labels = {kind: [series[i] for i in each] for kind, each in structure.scales.items()}
        labels["seasonal"] = [f"{series[i]},{period_name(k)}" for i, k, _ in structure.seasons]
        pairs = zip(*np.triu_indices(len(series), 1), strict=True)
        return cls(
            tuple(f"noise_scale[{name}]" for name in series),
            tuple(f"noise_correlation[{series[i]},{series[j]}]" for i, j in pairs),
            tuple(f"{kind}_scale[{label}]" for kind, each in labels.items() for label in each),
            tuple(f"{name}[{label}]" for name, kind in DYNAMICS.items() for label in labels[kind]),
            tuple(f"coefficient[{series[i]},{regressors[j]}]" for i, j in structure.candidates),
        )
