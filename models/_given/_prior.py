"""A NumPyro distribution on one number, held as plain values so that a file needs no code."""

import functools
import inspect
import json
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers._compiler import in_background, wait_for
from ...series._errors import InputError

_DRAWS = 4000
_ATTRIBUTES = {"base_distribution": "base_dist"}  # where they differ from the arguments
_EXAMPLE = "Pass a number to hold, or a NumPyro distribution such as Normal(0, 1)."


@dataclass(frozen=True, repr=False)
class Prior:
    recipe: str  # JSON: the name of one of NumPyro's classes, and its arguments

    @classmethod
    def of(cls, label: str, distribution: Any) -> "Prior":
        """``label`` names it in messages."""
        if isinstance(distribution, Mapping) and set(distribution) == {"recipe"}:
            return cls(distribution["recipe"])
        import numpyro.distributions as dist  # It is slow to import, and most fits do without it.

        if not isinstance(distribution, dist.Distribution):
            raise InputError(f"{label} is {distribution!r}. {_EXAMPLE}")
        kind = type(distribution).__name__
        if distribution.shape() or distribution.support.is_discrete:
            raise InputError(
                f"{label} is a {kind} that is discrete or has several values. Pass a continuous "
                "distribution of one number, with a row for each."
            )
        try:
            prior = cls(json.dumps(_described(distribution)))
            rebuilt = prior.distribution()
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{label} is a {kind}, which cannot be saved without code ({error}). Build it from "
                "NumPyro's own classes, such as TruncatedDistribution and MixtureGeneral."
            ) from None
        point = rebuilt.support.feasible_like(jnp.zeros(()))
        if not np.allclose(rebuilt.log_prob(point), distribution.log_prob(point), 1e-3, 1e-3):
            raise InputError(f"{label} is a {kind} whose arguments are not valid. Correct them.")
        return prior

    def distribution(self) -> Any:
        return _built(json.loads(self.recipe))

    def log_density(self, value: Array) -> Array:
        distribution = self.distribution()
        return jnp.where(distribution.support(value), distribution.log_prob(value), -jnp.inf)

    def bounds(self, low: float, high: float) -> tuple[float, float]:
        """Of its support, within these."""
        with jax.ensure_compile_time_eval():
            ends = bounds_of(self.distribution().support)
            return max(low, float(ends[0])), min(high, float(ends[1]))

    def draws(self, low: float = -np.inf, high: float = np.inf) -> np.ndarray:
        """Some that lie between these. They show where a chain may start."""
        draws = _draws(self)
        return draws[(draws > low) & (draws < high)]

    def __repr__(self) -> str:
        return _text(json.loads(self.recipe), "")


def bounds_of(support: Any) -> tuple[Any, Any]:
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def in_words(distribution: Any) -> str:
    """A default prior, with its numbers rounded."""
    try:
        return _text(_described(distribution), ".3g")
    except (AttributeError, TypeError):
        return type(distribution).__name__


@functools.lru_cache(256)
def _draws(prior: Prior) -> np.ndarray:
    def draw() -> np.ndarray:
        with jax.enable_x64(True):
            distribution, key = prior.distribution(), jax.random.key(0)
            try:
                return np.asarray(distribution.sample(key, (_DRAWS,)))
            except NotImplementedError:  # It is flat, and so anywhere will do.
                from numpyro.distributions import biject_to

                return np.asarray(
                    biject_to(distribution.support)(jax.random.normal(key, (_DRAWS,)))
                )

    # A sweep asks while it is being traced, and another thread is outside that trace.
    return wait_for(in_background(draw))


def _described(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return {"items": list(map(_described, value))}
    if value is None or isinstance(value, bool | int):
        return value
    if isinstance(value, Real) or hasattr(value, "__array__"):
        # By way of its text, a 32-bit 0.1 stays 0.1.
        return np.asarray(value).astype(str).astype(float).tolist()
    if (kind := type(value)) is not _classes().get(kind.__name__):
        raise TypeError(f"{kind.__name__} is not NumPyro's")
    arguments = {}
    for name, parameter in inspect.signature(kind.__init__).parameters.items():
        is_named = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_named and name not in ("self", "validate_args"):
            held = getattr(value, _ATTRIBUTES.get(name, name))
            if held is not parameter.default or isinstance(held, Real):
                arguments[name] = _described(held)
    return {"kind": kind.__name__, "arguments": arguments}


def _built(description: Any) -> Any:
    if not isinstance(description, dict):
        return jnp.asarray(description) if isinstance(description, list) else description
    if "items" in description:
        items = [_built(item) for item in description["items"]]
        return tuple(items) if all(isinstance(item, int) for item in items) else items
    arguments = {name: _built(value) for name, value in description["arguments"].items()}
    return _classes()[description["kind"]](**arguments)


def _text(description: Any, style: str) -> str:
    if not isinstance(description, dict):
        return format(description, style) if isinstance(description, float) else str(description)
    if "items" in description:
        return f"[{', '.join(_text(item, style) for item in description['items'])}]"
    shown = (f"{name}={_text(value, style)}" for name, value in description["arguments"].items())
    return f"{description['kind'].lstrip('_')}({', '.join(shown)})"


@functools.cache
def _classes() -> dict[str, type]:
    """All that a file may name: NumPyro's own distributions, transforms and constraints."""
    import numpyro.distributions as dist

    def family(kind: type) -> list[type]:
        children: list[type] = kind.__subclasses__()
        return [kind, *(each for child in children for each in family(child))]

    roots = dist.Distribution, dist.transforms.Transform, dist.constraints.Constraint
    every = [kind for root in roots for kind in family(root)]
    return {k.__name__: k for k in every if k.__module__.startswith("numpyro.distributions")}
