"""The paper's Algorithm 1, and the default sweep, which first moves with the states integrated out.

Given the states, variances hardly move, and nor do the coefficients of slow predictors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import spike_slab
from ...samplers._random import light_key, split, standard_normal
from ...samplers.kalman import _path
from ...samplers.kalman._likelihood import normal_equations
from . import _conditionals, _parameters, _record, _ridges
from ._data import Data, shock_shares
from ._parameters import Parameters
from ._structure import Structure


class State(NamedTuple):
    parameters: Parameters
    selection: spike_slab.State
    guide: _ridges.Guide


class Info(NamedTuple):
    states: Array  # (time, state); no sweep needs those of the last
    acceptance: Array


@dataclass(frozen=True)
class Sweep:
    structure: Structure
    is_collapsed: bool

    def init(self, key: Array, data: Data) -> State:
        structure = self.structure
        size, count = structure.size, len(structure.scale_series)
        normals = standard_normal(light_key(key), (size + count + sum(structure.is_sampled),))
        shares = shock_shares(structure)
        changes = data.change[np.append(np.arange(size), structure.scale_series)]
        scales = (
            changes * np.append(np.ones(size), shares) * jnp.exp(normals[: size + count] / 2 - 1)
        )
        dynamics = _parameters.from_logits(structure, normals[size + count :], data)
        parameters = Parameters(jnp.diag(scales[:size]), scales[size:], dynamics)
        selection = spike_slab.State(data.slab.log_odds == np.inf, jnp.zeros(len(structure.owners)))
        return State(parameters, selection, _ridges.blank(structure, data))

    def step(self, key: Array, state: State, data: Data) -> tuple[State, Info]:
        structure, keys, acceptance = self.structure, split(light_key(key), 6), jnp.ones(())
        if self.is_collapsed:
            state, acceptance = self._move_without_states(keys[0], state, data)
        now, selection = state.parameters, state.selection
        effect = _conditionals.regression(structure, selection.coefficients, data)
        path = _path.draw(keys[1], _parameters.system(structure, now, data), data.y - effect)
        now = now._replace(scales=_conditionals.scales(keys[2], structure, now, path, data))
        now = now._replace(dynamics=_conditionals.dynamics(keys[3], structure, now, path, data))
        errors = path.noise
        if structure.candidates and not self.is_collapsed:
            equations = _conditionals.normal_equations(structure, now, errors + effect, data)
            selection = spike_slab.step(keys[4], selection.included, data.slab, *equations)
            errors += effect - _conditionals.regression(structure, selection.coefficients, data)
        now = now._replace(noise=_conditionals.noise(keys[5], now, errors, data))
        info = Info(path.states, acceptance)
        return state._replace(parameters=now, selection=selection), info

    def tune(self, state: State, info: Info, rate: Array) -> State:
        if not self.is_collapsed:
            return state
        guide = _ridges.tune(self.structure, state.guide, state.parameters, info.acceptance, rate)
        return state._replace(guide=guide)

    def record(self, state: State, info: Info, data: Data) -> dict[str, Array]:
        record = _record.record(
            self.structure, state.parameters, state.selection, info.states, data
        )
        return record | (
            {"acceptance_rate": jnp.nanmean(info.acceptance)} if self.is_collapsed else {}
        )

    def _move_without_states(self, key: Array, state: State, data: Data) -> tuple[State, Array]:
        structure, (selection_key, move_key) = self.structure, split(key)
        system, selection = _parameters.system(structure, state.parameters, data), state.selection
        regressors = data.x[:, None] * structure.membership
        gram, constant = normal_equations(system._replace(regressors=regressors), data.y)
        if structure.candidates:
            equations = gram[:-1, :-1], -gram[:-1, -1]
            selection = spike_slab.step(selection_key, selection.included, data.slab, *equations)
        y = data.y - _conditionals.regression(structure, selection.coefficients, data)

        def log_density(position: Array) -> Array:
            parameters = _parameters.from_position(structure, position, data)
            squares, constant = normal_equations(_parameters.system(structure, parameters, data), y)
            return _parameters.log_prior(structure, position, data) - (squares[0, 0] + constant) / 2

        here = _parameters.to_position(structure, state.parameters, data)
        weights = jnp.append(selection.coefficients, 1)
        density = _parameters.log_prior(structure, here, data)
        density -= (weights @ gram @ weights + constant) / 2
        start = here, density
        there, guide, accepted = _ridges.step(
            move_key, structure, start, log_density, state.guide, data
        )
        return State(_parameters.from_position(structure, there, data), selection, guide), accepted
