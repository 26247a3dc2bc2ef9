"""A sum's terms put together: one state-space system, one regression, and their components."""

from collections.abc import Container
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from ...samplers import kalman
from ...samplers.kalman._system import Block
from ...samplers.shocks import Local
from ...series._calendar._events import CALENDAR_PREFIX, PREFIX
from ...series._errors import InputError
from .._components._names import CALENDAR
from .._given._option import Priors, coefficient_row
from .._given._scalar import Coefficients, Scalar
from .._given._sites import ends
from ..bastion._structure import LEAST_NOISE
from ._columns import Columns, Regression
from ._shocks import Shocks
from ._states import Autoregression, Moving, MovingCoefficient, WhiteNoise
from ._term import Parameter, Setting, States, Term, Values, rows_of


class Data(NamedTuple):
    """A series, padded to its size class."""

    y: Any  # (time,), NaN where unobserved. Unless it counts, its center has been taken off.
    sizes: Any  # (time,), each count's exposure or trials
    design: Any  # (time, column), of all the terms that are columns
    x_scale: Any  # (regressor,), by which the regression's were divided
    setting: Setting  # without the regressors' names, which are no array


class Latent(NamedTuple):
    """One value of everything."""

    values: Values
    coefficients: Array  # (column,)
    states: Array  # (time, state)
    shocks: Array  # (time, state)


@dataclass(frozen=True)
class Assembly:
    """Everything fixed about a sum."""

    terms: tuple[Term, ...]
    periods: tuple[float, ...]
    regressors: tuple[str, ...]  # all of x's columns
    counts: str | None
    priors: Priors

    def setting(self, data: Data) -> Setting:
        return data.setting._replace(regressors=self.regressors)

    @property
    def columns(self) -> dict[Columns, slice]:
        """Where each one's lie in the design."""
        terms = [term for term in self.terms if isinstance(term, Columns)]
        last = accumulate(term.width for term in terms)
        return {term: slice(end - term.width, end) for term, end in zip(terms, last, strict=True)}

    @property
    def regression(self) -> Regression | None:
        return next((term for term in self.terms if isinstance(term, Regression)), None)

    @property
    def noise(self) -> Shocks | None:
        """Its white noise, or the shocks of its AR noise."""
        return next((term.shocks for term in self.terms if _is_noise(term)), None)  # type: ignore[attr-defined]

    @property
    def has_ar_noise(self) -> bool:
        return any(isinstance(term, Autoregression) and term.is_noise for term in self.terms)

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        found: dict[str, Parameter] = {}
        for term in self.terms:
            for name, parameter in term.parameters(setting).items():
                if name in found or not isinstance(parameter, Parameter):
                    raise InputError(
                        f"{term!r} has the parameter {name!r}, which is no parts.Parameter or "
                        "which another part has too. Give each a prior, a start and its own name."
                    )
                found[name] = parameter
        return found

    def scalars(self, setting: Setting) -> dict[str, Scalar]:
        """Each parameter under the prior that is in force."""
        given, found = dict(self.priors), {}
        for name, parameter in self.parameters(setting).items():
            low, high = ends(parameter.prior)
            if name in given:
                found[name] = Scalar.given(given[name], domain_of(parameter), parameter.start)
            else:
                step = jnp.sqrt(parameter.prior.variance) if low is None and high is None else 1.0
                step = jnp.where(jnp.isfinite(step), step, getattr(parameter.prior, "scale", 1.0))
                found[name] = Scalar(parameter.prior.log_prob, low, high, parameter.start, step)
        return found

    def given_coefficients(self, data: Data) -> Coefficients:
        if (term := self.regression) is None:
            return Coefficients(np.zeros(0, int), ())
        rows = list(map(coefficient_row, term.names))
        named = Coefficients.named(self.priors, rows, self.columns[term].start)
        return named._replace(units=1 / data.x_scale[np.array(term.given, int)])

    def prior_scale(self, values: Values, setting: Setting) -> Array:
        """Of each column's coefficient."""
        return jnp.concatenate([term.scales(values, setting) for term in self.columns])

    def blocks(self, values: Values, setting: Setting) -> dict[Term, tuple[slice, States]]:
        """Each term's states, with full shapes, and where they lie among all."""
        found, first = {}, 0
        for term in self.terms:
            if (states := term.states(values, setting)) is not None:
                block = states.transition
                block = (
                    block if isinstance(block, Block) else kalman.Dense(jnp.asarray(block, float))
                )
                loadings, variance = (rows_of(each, setting, block.size) for each in states[1:3])
                start = jnp.asarray(states.start, float).reshape(block.size, -1)
                found[term] = (
                    slice(first, first + block.size),
                    States(block, loadings, variance, start),
                )
                first += block.size
        return found

    def system(self, values: Values, setting: Setting, variance: Array) -> kalman.System:
        """With one time before the first, which is never observed. See ``led``."""
        return system_of([states for _, states in self.blocks(values, setting).values()], variance)

    def noise_variance(self, values: Values, setting: Setting) -> Array:
        """Of the white noise. Beside AR noise there is none, but the filter divides by it."""
        assert self.noise is not None
        variance = (
            (LEAST_NOISE * values["noise_scale"]) ** 2
            if self.has_ar_noise
            else self.noise.variance(values)
        )
        return jnp.broadcast_to(variance, setting.time.shape)

    def effects(self, values: Values, setting: Setting) -> dict[Term, Array]:
        found = {term: term.effect(values, setting) for term in self.terms}
        return {term: effect for term, effect in found.items() if effect is not None}

    def parts(self, latent: Latent, data: Data) -> dict[str, Array]:
        """What each component adds to the signal, without the center. AR noise is among them."""
        setting, parts = self.setting(data), dict[str, Array]()

        def add(name: str, values: Array) -> None:
            parts[name] = parts.get(name, 0.0) + values

        for term, (places, states) in self.blocks(latent.values, setting).items():
            add(term.component, jnp.sum(states.loadings * latent.states[:, places], axis=1))
        for term, effect in self.effects(latent.values, setting).items():
            add(term.component, jnp.broadcast_to(effect, setting.time.shape))
        for term, places in self.columns.items():
            names = np.array([term.component] * term.width, object)
            if isinstance(term, Regression):
                names = np.array(list(map(_component_of, term.names)))
            for name in dict.fromkeys(names.tolist()):
                add(name, data.design[:, places] @ (latent.coefficients[places] * (names == name)))
        return parts

    def signal(self, latent: Latent, data: Data) -> Array:
        return jnp.asarray(sum(self.parts(latent, data).values()))

    def shown(self, latent: Latent, data: Data) -> dict[str, Array]:
        """The components, the coefficients and each parameter's row, in the data's units."""
        setting, values, shown = self.setting(data), latent.values, self.parts(latent, data)
        blocks = self.blocks(values, setting)
        shown["trend"] += setting.center
        if "outlier" in shown:
            shown["outlier"] = jnp.where(jnp.isnan(data.y), 0.0, shown["outlier"])
        for term, (places, _) in blocks.items():
            if _is_noise(term):  # Its shocks are the remainder.
                shown["ar"] -= latent.shocks[:, places.start]
        if (regression := self.regression) is not None:
            shown["coefficient"] = first = (
                latent.coefficients[self.columns[regression]] / data.x_scale
            )
            shown |= {"included": regression.included(values)} if regression.selected else {}
            paths = [
                first[regression.names.index(term.name)] + latent.states[:, places.start]
                for term, (places, _) in blocks.items()
                if isinstance(term, MovingCoefficient)
            ]
            shown |= {"dynamic_coefficient": jnp.stack(paths)} if paths else {}
        shown |= {name: value for name, value in values.items() if not name.startswith("_")}
        for term in self.terms:
            shown |= term._shown(values, setting)
        return shown

    def timed(self, setting: Setting) -> set[str]:
        """The latent arrays whose first axis is time."""
        shorter = setting._replace(time=setting.time[1:], x=setting.x[1:])
        one, other = (self.latents(each) for each in (setting, shorter))
        return {name for name in one if jnp.shape(one[name]) != jnp.shape(other[name])}

    def latents(self, setting: Setting) -> Values:
        found = {k: v for term in self.terms for k, v in term.latents(setting).items()}
        return {name: jnp.asarray(value, jnp.result_type(value)) for name, value in found.items()}

    def locals(self, values: Values, setting: Setting, terms: Container[Term]) -> dict[str, Local]:
        """The factors of these terms' heavy-tailed shocks."""
        found: dict[str, Local] = {}
        for term, (places, _) in self.blocks(values, setting).items():
            if isinstance(term, Moving) and term in terms:
                found |= term.locals(values, setting, places.start)
        return found


def _is_noise(term: Term) -> bool:
    return isinstance(term, WhiteNoise) or (isinstance(term, Autoregression) and term.is_noise)


def _component_of(column: str) -> str:
    if column.startswith(PREFIX):
        return "holiday"
    return CALENDAR if column.startswith(CALENDAR_PREFIX) else "regression"


def domain_of(parameter: Parameter) -> tuple[float, float]:
    low, high = ends(parameter.prior)
    return parameter.domain or (
        -np.inf if low is None else float(low),
        np.inf if high is None else float(high),
    )


def system_of(blocks: list[States], variance: Array) -> kalman.System:
    loadings, shocks = (jnp.hstack([states[field] for states in blocks]) for field in (1, 2))
    return kalman.System(
        transition=tuple(states.transition for states in blocks),
        shock_variance=jnp.pad(shocks, ((0, 1), (0, 0))),
        loadings=jnp.pad(loadings, ((1, 0), (0, 0))),
        noise_variance=jnp.append(1.0, variance),
        initial_factor=block_diag(*(states.start for states in blocks)),
        diffuse=jnp.zeros((loadings.shape[1], 0)),
    )


def led(y: Array) -> Array:
    """A series for such a system. The time before it lets the first time have shocks too."""
    return jnp.append(jnp.nan, y)
