"""The paper's Algorithm 1, and the default sweep, which first moves with the states integrated out.

Given the states, variances hardly move, and nor do the coefficients of slow predictors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import kalman, spike_slab
from ...samplers._random import light_key, split, standard_normal
from ...samplers.kalman import normal_equations
from ...series._checks import check_memory
from ...series._errors import InputError
from .. import base
from .._components._scaling import size_class
from ..base import Problem, Variable
from . import _excursion, _parameters, _record, _ridges
from ._data import Data, Scaling, arrays, shock_shares
from ._given import Given
from ._options import Plan
from ._parameters import Parameters
from ._structure import Structure

_WARMUPS = 500, 60  # sweeps: afresh, and from a snapshot
_WARMUPS_IF_PLAIN = 60, 30
_COPIES = 12  # of the candidates' columns, that two sweeps hold at once


class State(NamedTuple):
    parameters: Parameters
    selection: spike_slab.State
    guide: _ridges.Guide
    filling: Array | None = None  # (time,), for the gaps of a plain series: a draw from warm-up


class Info(NamedTuple):
    states: Array  # (time, state); no sweep needs those of the last
    acceptance: Array
    filling: Array | None = None


@dataclass(frozen=True)
class Sweep:
    structure: Structure
    is_collapsed: bool
    given: Given | None = None
    is_plain: bool = False  # as `_excursion.suits` has it

    def init(self, key: Array, data: Data) -> State:
        structure = self.structure
        size, count = structure.size, len(structure.scale_series)
        normals = standard_normal(light_key(key), (size + count + sum(structure.is_sampled),))
        shares = shock_shares(structure)
        changes = data.change[np.append(np.arange(size), structure.scale_series)]
        factors = jnp.exp(normals[: size + count] / 2 - 1)
        scales = changes * np.append(np.ones(size), shares) * factors
        dynamics = _parameters.from_logits(structure, normals[size + count :], data)
        parameters = Parameters(jnp.diag(scales[:size]), scales[size:], dynamics)
        selection = spike_slab.State(data.slab.log_odds == np.inf, jnp.zeros(len(structure.owners)))
        if self.given is not None:
            named = self.given.coefficients(structure, data)
            parameters = self.given.started(structure, parameters, data)
            selection = selection._replace(
                coefficients=selection.coefficients.at[named.places].set(named.start)
            )
        filling = jnp.zeros(len(data.y)) if self.is_plain else None
        return State(parameters, selection, _ridges.blank(structure, data), filling)

    def step(self, key: Array, state: State, data: Data) -> tuple[State, Info]:
        if (given := self.given) is None:
            return self._usual_step(key, state, data)
        (given_key, usual_key), is_named = (
            split(light_key(key)),
            given.is_named(given.rows.coefficients),
        )
        now, (included, values) = given.step(given_key, self.structure, *state[:2], data)
        others = spike_slab.State(included & ~is_named, values * ~is_named)
        rest = given.for_usual_sweep(self.structure, now, values, data)
        state, info = self._usual_step(usual_key, State(now, others, state.guide), rest)
        included, others_values = state.selection
        return state._replace(
            selection=spike_slab.State(included | is_named, others_values + values * is_named)
        ), info

    def _usual_step(self, key: Array, state: State, data: Data) -> tuple[State, Info]:
        structure, keys, acceptance = self.structure, split(light_key(key), 6), jnp.ones(())
        if self.is_collapsed:
            state, acceptance = self._move_without_states(keys[0], state, data)
        now, selection = state.parameters, state.selection
        effect = _parameters.regression(structure, selection.coefficients, data)
        system = _parameters.system(structure, now, data)
        path, _ = kalman.step(keys[1], None, system, data.y - effect)
        scales = _parameters.draw_scales(keys[2], structure, now, path, data)
        if self.given is not None:
            scales = jnp.where(self.given.is_named(self.given.rows.scales), now.scales, scales)
        now = now._replace(scales=scales)
        now = now._replace(dynamics=_parameters.draw_dynamics(keys[3], structure, now, path, data))
        errors = path.noise
        if structure.candidates and not self.is_collapsed:
            equations = _parameters.normal_equations(structure, now, errors + effect, data)
            selection, _ = spike_slab.step(keys[4], selection, data.slab, *equations)
            errors += effect - _parameters.regression(structure, selection.coefficients, data)
        if not (self.given and self.given.names_noise):
            now = now._replace(noise=_parameters.draw_noise(keys[5], now, errors, data))
        filling = path.states @ structure.loadings[0] + path.noise[:, 0] if self.is_plain else None
        info = Info(path.states, acceptance, filling)
        return state._replace(parameters=now, selection=selection), info

    def tune(self, state: State, info: Info, rate: Array) -> State:
        if not self.is_collapsed:
            return state
        if state.filling is not None and info.filling is not None:
            is_learning = (rate > 0) | ~state.guide.is_set
            state = state._replace(filling=jnp.where(is_learning, info.filling, state.filling))
        acceptance = info.acceptance * (np.nan if self.is_plain else 1)  # It makes no ridge moves.
        guide = _ridges.tune(self.structure, state.guide, state.parameters, acceptance, rate)
        return state._replace(guide=guide)

    def record(self, state: State, info: Info, data: Data) -> dict[str, Array]:
        record = _record.record(self.structure, *state[:2], info.states, data)
        statistics = {"acceptance_rate": jnp.nanmean(info.acceptance)} if self.is_collapsed else {}
        return record | (statistics)

    def _move_without_states(self, key: Array, state: State, data: Data) -> tuple[State, Array]:
        structure, (selection_key, move_key) = self.structure, split(key)
        system, selection = _parameters.system(structure, state.parameters, data), state.selection
        regressors = data.x[:, None] * structure.membership
        gram, constant = normal_equations(system._replace(regressors=regressors), data.y)
        if structure.candidates:
            equations = gram[:-1, :-1], -gram[:-1, -1]
            selection, _ = spike_slab.step(selection_key, selection, data.slab, *equations)
        y = data.y - _parameters.regression(structure, selection.coefficients, data)

        def log_density(position: Array) -> Array:
            parameters = _parameters.from_position(structure, position, data)
            squares, constant = normal_equations(_parameters.system(structure, parameters, data), y)
            return _parameters.log_prior(structure, position, data) - (squares[0, 0] + constant) / 2

        here = _parameters.to_position(structure, state.parameters, data)
        weights = jnp.append(selection.coefficients, 1)
        density = _parameters.log_prior(structure, here, data)
        density -= (weights @ gram @ weights + constant) / 2
        start = here, density
        if state.filling is not None:
            is_gap = jnp.isnan(y[:, 0]) & (jnp.arange(len(y)) < data.length)
            hints = state.guide.usual_scales, jnp.where(is_gap, state.filling, y[:, 0])
            there, accepted = _excursion.step(move_key, structure, start, log_density, *hints, data)
            parameters = _parameters.from_position(structure, there, data)
            return state._replace(parameters=parameters, selection=selection), accepted
        frozen = None if self.given is None else self.given.frozen(structure)
        moved = _ridges.step(move_key, structure, start, log_density, state.guide, data, frozen)
        there, guide, accepted = moved
        return State(_parameters.from_position(structure, there, data), selection, guide), accepted


@dataclass(frozen=True)
class MbstsProblem(Problem):
    structure: Structure
    scaling: Scaling

    @classmethod
    def bind(cls, plan: Plan, given: base.Data) -> "MbstsProblem":
        structure, length = plan.structure, len(given.y)
        y, x = given.y.reshape(length, -1), given.x
        size, candidates = size_class(length), len(structure.candidates)
        check_memory(
            _COPIES * (size * structure.size + candidates) * (candidates + len(structure.states)),
            f"{structure.size} series of {length:,} times have {candidates:,} candidate predictors",
            "Pass fewer series or predictors.",
        )
        if isinstance(y, np.ndarray):
            check_variation(structure, given)
        scaling = Scaling.of(y, x, plan.model.standardize)
        scaling = scaling.with_priors(plan.model.priors, plan.model.standardize)
        data = arrays(plan, scaling, y, x, size)
        if isinstance(y, np.ndarray):
            _check_slab(data)
        variables = _record.variables(structure, scaling, x)
        if "long_run_slope" in variables:  # A random-walk slope has no long-run value.
            none = np.where(plan.walks[structure.slopes], np.nan, 0.0)
            variables["long_run_slope"] = variables["long_run_slope"]._replace(offset=none)
        if plan.model.collapsed:
            variables["acceptance_rate"] = Variable(group="sample_stats")
        sweep = Sweep(
            structure,
            plan.model.collapsed,
            Given(plan.model.priors, plan.rows) if plan.model.priors else None,
            _excursion.suits(plan, y),
        )
        coords = _record.coords(structure, given.series.names, given.regressors)
        work = size * structure.size
        layout = length, size, variables, coords
        warmups = _WARMUPS_IF_PLAIN if sweep.is_plain and not candidates else _WARMUPS
        return cls(*layout, sweep, data, work, structure, scaling, warmups=warmups)

    def snapshot(self, state: State) -> dict[str, np.ndarray]:
        """In the data's units, since more data will change ours."""
        parts = state.parameters._asdict() | state.selection._asdict()
        parts["step_sizes"] = state.guide.step_sizes  # The other tuning is relearned in a sweep.
        return {k: np.asarray(v * self._units.get(k, 1.0)) for k, v in parts.items() if v.size}

    def resume(self, fresh: State, snapshot: Mapping[str, np.ndarray]) -> State:
        def restored(part: Any) -> Any:
            saved = [(k, array.dtype) for k, array in part._asdict().items() if k in snapshot]
            arrays = {k: (snapshot[k] / self._units.get(k, 1)).astype(kind) for k, kind in saved}
            return part._replace(**arrays)

        return State._make([*map(restored, fresh[:-1]), fresh.filling])

    @property
    def _units(self) -> dict[str, np.ndarray]:
        structure, unit = self.structure, self.scaling.unit
        return {
            "noise": unit[:, None],
            "scales": unit[structure.scale_series],
            "coefficients": unit[structure.owners] / self.scaling.x_unit[structure.columns],
        }


def check_variation(structure: Structure, given: base.Data) -> None:
    y, x = given.y.reshape(len(given.y), -1), given.x
    for series, column in structure.candidates:
        if not np.ptp(x[~np.isnan(y[:, series]), column]):
            name, label = given.regressors[column], given.series.names[series]
            raise InputError(
                f"x[{name!r}] is constant wherever y[{label!r}] is observed, "
                "so its effect there cannot be estimated. Leave it out of that series' predictors."
            )


def _check_slab(data: Data) -> None:
    sizes = np.sqrt(np.diag(data.slab.precision))
    if len(sizes) and np.linalg.eigvalsh(data.slab.precision / sizes / sizes[:, None])[0] < 1e-10:
        raise InputError(
            "ridge is too small for predictors that are collinear, or that outnumber the "
            "observations. Pass ridge=0.5, or None to use that only where it is needed."
        )
