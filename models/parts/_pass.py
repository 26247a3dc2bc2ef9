"""One pass over all of a sum's unknowns, for Gaussian values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...samplers import kalman, metropolis, regression, shocks
from ...samplers._random import split, standard_normal
from ...series._errors import InputError
from .._given._scalar import Scalar
from ._assembly import Assembly, Data, Latent, led
from ._columns import Columns
from ._equations import Equations
from ._states import Drift
from ._term import Drawn, Setting, Term, Values

_STEP_SPREAD = 0.6  # Now and then a long step finds a cycle's other modes.
_MOST_INTEGRATED = 24  # columns. Any more would slow each move of a parameter too much.


class Chain(NamedTuple):
    """What one Gaussian pass moves."""

    latent: Latent
    acceptance: Values  # of the last Metropolis step on each parameter


def moved_by_metropolis(assembly: Assembly, data: Data) -> tuple[list[str], list[str]]:
    """The parameters of the columns, and those of the other terms."""
    setting = assembly.setting(data)
    scalars, groups = assembly.scalars(setting), (list[str](), list[str]())
    for term in assembly.terms:
        names = (name for name in term.parameters(setting) if name not in term._redrawn)
        groups[not isinstance(term, Columns)].extend(k for k in names if not scalars[k].is_held)
    return groups


def gaussian_pass(
    assembly: Assembly,
    data: Data,
    step_sizes: Values,
    key: Array,
    chain: Chain,
    y: Array,
    variance: Array | None,
) -> Chain:
    """``variance`` is y's own, if it stands in for counts.

    The order matters. A move that integrates out the coefficients or the states comes before their
    next draw, and no move between conditions on them (van Dyk and Park 2008).
    """
    given, keys = _Given(assembly, data, assembly.setting(data), y, variance), split(key, 8)
    (values, coefficients, states, shocks), accepted = chain.latent, Values()
    of_columns, of_others = moved_by_metropolis(assembly, data)
    move = partial(_metropolis, assembly.scalars(given.setting), step_sizes)

    last = tuple(term for term in assembly.terms if isinstance(term, Drift))
    if last:  # Drift has most of the states, and says little of the other terms' scales.
        first, its = (
            given.holding(last, chain.latent),
            [k for t in last for k in t.parameters(given.setting)],
        )
        values = first.step_factors(keys[6], values, coefficients, first.assembly.terms)
        names = [name for name in of_others if name not in its]
        values, accepted = move(keys[7], names, values, partial(first.log_density, coefficients))
    names = [name for name in of_others if name not in accepted]
    values, more = move(keys[0], names, values, partial(given.log_density, coefficients))
    accepted |= more
    if assembly.columns:
        equations = given.equations(values, bool(states.size))
        values, more = move(
            keys[1], of_columns, values, partial(equations.log_likelihood, coefficients)
        )
        (values, coefficients), accepted = (
            equations.step(keys[2], values, coefficients),
            accepted | more,
        )
    if not states.size:
        return Chain(Latent(values, coefficients, states, shocks), accepted)
    values = given.step_factors(keys[3], values, coefficients, last or assembly.terms)
    path, _ = kalman.step(keys[4], None, given.system(values), given.rest(values, coefficients))
    latent = Latent(values, coefficients, path.states[1:], path.shocks[:-1])
    return Chain(given.step_terms(keys[5], latent), accepted)


def term_pass(
    assembly: Assembly,
    data: Data,
    term: Term,
    of_signal: Callable[[Array], Array],
    key: Array,
    chain: Chain,
    y: Array,
    variance: Array,
) -> Chain:
    """A user's kernel for counts. It may integrate out their stand-ins, so it has its own."""
    given = _Given(assembly, data, assembly.setting(data), y, variance)
    return chain._replace(latent=given.step_term(key, chain.latent, term, of_signal))


class _Given(NamedTuple):
    """What a pass conditions on."""

    assembly: Assembly
    data: Data
    setting: Setting
    y: Array
    variance: Array | None

    def holding(self, terms: Sequence[Term], latent: Latent) -> "_Given":
        """With these terms' states known, and so taken out of the system."""
        blocks, y = self.assembly.blocks(latent.values, self.setting), self.y
        for places, states in map(blocks.__getitem__, terms):
            y -= jnp.sum(states.loadings * latent.states[:, places], axis=1)
        others = tuple(term for term in self.assembly.terms if term not in terms)
        return self._replace(assembly=replace(self.assembly, terms=others), y=y)

    def noise(self, values: Values) -> Array:
        is_known = self.variance is not None
        return jnp.asarray(
            self.variance if is_known else self.assembly.noise_variance(values, self.setting)
        )

    def system(self, values: Values) -> kalman.System:
        return self.assembly.system(values, self.setting, self.noise(values))

    def rest(self, values: Values, coefficients: Array) -> Array:
        """What the states and the noise have to explain."""
        effects = sum(self.assembly.effects(values, self.setting).values())
        return led(self.y - effects - self.data.design @ coefficients)

    def equations(self, values: Values, has_states: bool = True) -> Equations:
        design, y = self.data.design, self.rest(values, jnp.zeros(self.data.design.shape[1]))
        if not has_states:
            gram, score = regression.normal_equations(design, y[1:], self.noise(values))
            return Equations(self.assembly, self.data, gram, score, jnp.zeros(()))
        system = self.system(values)._replace(regressors=jnp.pad(design, ((1, 0), (0, 0))))
        products, constant = kalman.normal_equations(system, y)
        arrays = products[:-1, :-1], -products[:-1, -1], -(products[-1, -1] + constant) / 2
        return Equations(self.assembly, self.data, *arrays)

    def log_density(self, coefficients: Array, values: Values) -> Array:
        """Without the parameters' priors. The states are integrated out, and so are few columns."""
        of_latents = sum(term._log_prior(values, self.setting) for term in self.assembly.terms)
        if 0 < len(coefficients) <= _MOST_INTEGRATED:
            return of_latents + self.equations(values).log_likelihood(coefficients, values)
        squares, constant = kalman.normal_equations(
            self.system(values), self.rest(values, coefficients)
        )
        return of_latents - (squares[0, 0] + constant) / 2

    def step_factors(
        self, key: Array, values: Values, coefficients: Array, terms: Sequence[Term]
    ) -> Values:
        """Those of these terms' heavy-tailed shocks."""
        if not (local := self.assembly.locals(values, self.setting, terms)):
            return values
        (pass_key, swap_key), given = (
            split(key),
            (self.system(values), self.rest(values, coefficients)),
        )
        moved, _ = shocks.step(pass_key, list(local.values()), *given)
        moved, _ = shocks.step_swaps(swap_key, moved, *given)
        return values | {
            name: each.log_factor[:-1] for name, each in zip(local, moved, strict=True)
        }

    def step_terms(self, key: Array, latent: Latent) -> Latent:
        """Each term's own kernel, but for those that ``term_pass`` moves."""
        terms = self.assembly.terms
        for term, its_key in zip(terms, split(key, len(terms)), strict=True):
            is_apart = self.variance is not None and term._is_users
            if term.latents(self.setting) and not (isinstance(term, Columns) or is_apart):
                latent = self.step_term(its_key, latent, term, None)
        return latent

    def step_term(
        self, key: Array, latent: Latent, term: Term, of_signal: Callable[[Array], Array] | None
    ) -> Latent:
        assembly, setting, values = self.assembly, self.setting, latent.values
        places, blocks, variance = slice(0), assembly.blocks(values, setting), self.noise(values)
        others = assembly.signal(latent, self.data) - assembly.effects(values, setting).get(
            term, 0.0
        )
        if term in blocks:
            places, states = blocks[term]
            others -= jnp.sum(states.loadings * latent.states[:, places], axis=1)

        def log_likelihood(effect: Array) -> Array:
            signal = others + effect
            found = (
                -((self.y - signal) ** 2) / variance / 2 if of_signal is None else of_signal(signal)
            )
            return jnp.where(jnp.isnan(self.y), 0.0, found)

        noise = None if assembly.has_ar_noise else (self.y - others, variance, log_likelihood)
        drawn = Drawn(
            latent.states[:, places], latent.shocks[:, places], noise, assembly.scalars(setting)
        )
        moved = term.step(term._key(key), values, setting, drawn)
        if unknown := moved.keys() - values.keys():
            raise InputError(f"{term!r} returns {unknown.pop()!r} from step. Start it in latents.")
        moved = {name: jnp.asarray(value, values[name].dtype) for name, value in moved.items()}
        return latent._replace(values=values | moved)


def _metropolis(
    scalars: Mapping[str, Scalar],
    step_sizes: Values,
    key: Array,
    names: Sequence[str],
    values: Values,
    log_likelihood: Callable[[Values], Array],
) -> tuple[Values, Values]:
    """A step on each of these parameters in turn, and whether it was accepted."""
    if not names:
        return values, {}

    def at(position: Array) -> tuple[Values, Array]:
        pairs = {name: scalars[name].at(each) for name, each in zip(names, position, strict=True)}
        moved = values | {name: value for name, (value, _) in pairs.items()}
        return moved, jnp.stack([log_prior for _, log_prior in pairs.values()]).sum()

    def log_density(position: Array) -> Array:
        moved, log_prior = at(position)
        return log_prior + log_likelihood(moved)

    size_key, move_key = split(key)
    sizes = jnp.exp(_STEP_SPREAD * standard_normal(size_key, (len(names),)))
    steps = jnp.diag(sizes * jnp.stack([step_sizes[name] for name in names]))
    start = jnp.stack([scalars[name].position(values[name]) for name in names])
    position, info = metropolis.step(move_key, start, log_density, steps)
    return at(position)[0], dict(zip(names, info.acceptance, strict=True))
