"""The Gibbs sweep of any sum. Given its latent variables a sum is Gaussian, counts included."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...samplers import counts, metropolis
from ...samplers._random import light_key, open_uniform, split
from . import _noise, _record
from ._assembly import Assembly, Data, Latent
from ._pass import Chain, gaussian_pass, moved_by_metropolis, term_pass
from ._term import Values

_FIRST_STEP = 0.5
_SWEEPS_PER_WARMING_PASS, _MOST_WARMING_PASSES = 10, 10


class State(NamedTuple):
    chain: Chain
    step_sizes: Values
    anchor: Array  # (time,), for `samplers.counts`; empty unless y counts
    warmed: Array  # the sweeps of warm-up so far, plus one; zero once it is over


@dataclass(frozen=True)
class Sweep:
    """Equal sweeps share one compiled program."""

    assembly: Assembly

    def init(self, key: Array, data: Data) -> State:
        assembly, setting = self.assembly, self.assembly.setting(data)
        scalars, values = assembly.scalars(setting), assembly.latents(setting)
        shifts = 2 * open_uniform(light_key(key), (len(scalars),)) - 1
        for (name, scalar), shift in zip(scalars.items(), shifts, strict=True):
            values[name] = start = jnp.asarray(scalar.start, float)
            if not scalar.is_held:
                is_free = scalar.low is None and scalar.high is None
                step = scalar.step * shift * (0.1 if is_free else 1)
                values[name] = scalar.at(scalar.position(start) + step)[0]
        given = assembly.given_coefficients(data)
        coefficients = jnp.zeros(data.design.shape[1]).at[given.places].set(given.start)
        size = sum(s.transition.size for _, s in assembly.blocks(values, setting).values())
        states = jnp.zeros((len(data.y), size))
        return self.state_at(Latent(values, coefficients, states, states), data)

    def state_at(self, latent: Latent, data: Data) -> State:
        """Untuned, as warm-up begins."""
        scalars = self.assembly.scalars(self.assembly.setting(data))
        free = [name for group in moved_by_metropolis(self.assembly, data) for name in group]
        steps = {name: jnp.asarray(_FIRST_STEP * scalars[name].step, float) for name in free}
        chain = Chain(latent, {name: jnp.zeros(()) for name in free})
        anchor = (
            _noise.first_anchor(self.assembly.counts, data)
            if self.assembly.counts
            else jnp.zeros(0)
        )
        return State(chain, steps, anchor, jnp.ones((), int))

    def step(self, key: Array, state: State, data: Data) -> tuple[State, counts.Info]:
        assembly, (pass_key, noise_key) = self.assembly, split(light_key(key))
        one_pass = partial(gaussian_pass, assembly, data, state.step_sizes)
        if assembly.counts is None:
            chain = one_pass(pass_key, state.chain, data.y, None)
            return state._replace(chain=chain), counts.Info(jnp.ones(()), jnp.ones((), int))

        def signal_of(chain: Chain) -> Array:
            return assembly.signal(chain.latent, data)

        values = state.chain.latent.values
        likelihood = _noise.likelihood(assembly.counts, values, data)
        passes = jnp.minimum(-(-state.warmed // _SWEEPS_PER_WARMING_PASS), _MOST_WARMING_PASSES)
        kernels, setting = [one_pass], assembly.setting(data)
        for term in (term for term in assembly.terms if term._is_users and term.latents(setting)):
            kernels.append(
                partial(term_pass, assembly, data, term, counts.stand_in(likelihood, state.anchor))
            )
        chain, info = state.chain, counts.Info(jnp.ones(()), jnp.ones((), int))
        for kernel, its_key in zip(kernels, split(pass_key, len(kernels)), strict=True):
            chain, (is_back, made) = counts.step(
                its_key, chain, kernel, signal_of, likelihood, state.anchor, passes
            )
            info = counts.Info(info.acceptance * is_back, jnp.maximum(info.passes, made))
        if (name := _noise.OVERDISPERSION) in values:
            scalar = assembly.scalars(setting)[name]
            density = partial(_noise.overdispersion_log_likelihood, signal_of(chain), data)
            values = chain.latent.values | {name: scalar.redraw(noise_key, values[name], density)}
            chain = chain._replace(latent=chain.latent._replace(values=values))
        # `tune` is not given the data, and so the anchors move here.
        center, weight = setting.center, (state.warmed > 0) * 4 / (state.warmed + 4.0)
        links = state.anchor + center, signal_of(chain) + center
        tuned = counts.tune(*links, weight, assembly.counts == "binomial") - center
        anchor = jnp.where(state.warmed > 0, tuned, state.anchor)
        return state._replace(chain=chain, anchor=anchor), info

    def tune(self, state: State, info: counts.Info, rate: Array) -> State:
        steps, accepted = state.step_sizes, state.chain.acceptance
        tuned = {name: metropolis.tune(steps[name], accepted[name], rate) for name in steps}
        return state._replace(step_sizes=tuned, warmed=(state.warmed + 1) * (rate > 0))

    def record(self, state: State, info: counts.Info, data: Data) -> dict[str, Array]:
        accepted = jnp.array([*state.chain.acceptance.values()] or [1.0]).mean()
        statistics = {"acceptance_rate": accepted}
        if self.assembly.counts:
            statistics |= {"passes": info.passes, "stalled": 1 - info.acceptance}
        return _record.record(self.assembly, state.chain.latent, data) | statistics
