"""Check ``priors``, by itself and against a model's rows."""

import difflib
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...samplers._autoregression import to_correlations
from ...series._errors import InputError, first_few
from ._prior import Prior

Priors = tuple[tuple[str, float | Prior], ...]  # by the summary's row
Domain = tuple[float, float]

REAL, POSITIVE = (-np.inf, np.inf), (0.0, np.inf)
SHARE, CORRELATION = (0.0, 1.0), (-1.0, 1.0)
# What priors take from y, unless these are given.
CENTER, SCALE, ROUGHNESS = UNITS = "center", "scale", "roughness"
USUAL_ROUGHNESS = 0.1

_LEAST_DRAWS = 10  # of a prior's, inside its parameter's range
_MOST_LISTED = 40


class Row(NamedTuple):
    """A parameter that takes a prior."""

    default: str  # its prior, in words and in the data's units
    domain: Domain = POSITIVE


def check_priors(priors: Any) -> Priors:
    try:
        given = list(dict(() if priors is None else priors))
        pairs = list(priors.items() if isinstance(priors, Mapping) else priors or ())
    except (TypeError, ValueError):
        raise InputError(
            f"priors is {priors!r}. Map rows of the summary to NumPyro distributions or to "
            "numbers, as in {'noise_scale': HalfNormal(2.0)}."
        ) from None
    if len(given) < len(pairs):
        twice = next(name for name in given if [pair[0] for pair in pairs].count(name) > 1)
        raise InputError(f"priors names {twice!r} twice. Keep one.")
    checked: dict[str, float | Prior] = {}
    for name, prior in pairs:
        label = f"priors[{name!r}]"
        if not isinstance(name, str):
            raise InputError(f"priors names {name!r}. Use the summary's rows, as in 'noise_scale'.")
        if getattr(prior, "shape", None) == ():
            prior = np.asarray(prior).item()
        if isinstance(prior, Real) and not isinstance(prior, bool):
            checked[name] = number = float(prior)
            if not np.isfinite(number) or (name in (SCALE, ROUGHNESS) and number <= 0):
                kind = "positive" if name in (SCALE, ROUGHNESS) else "finite"
                raise InputError(f"{label} is {prior}. Pass a {kind} number.")
        elif name in UNITS:
            raise InputError(f"{label} is not a number. It fixes the other priors, so pass one.")
        else:
            checked[name] = prior if isinstance(prior, Prior) else Prior.of(label, prior)
    return tuple(checked.items())


def check_rows(priors: Priors, rows: Mapping[str, Row], model: str) -> None:
    """Each must be known, and leave its parameter somewhere to be."""
    for name, prior in priors:
        if name not in rows:
            close = "".join(
                f" Did you mean {k!r}?" for k in difflib.get_close_matches(name, rows, 1)
            )
            raise InputError(
                f"priors names {name!r}, but {model} takes no prior for that.{close} The known "
                f"names are {first_few(list(rows), _MOST_LISTED)}."
            )
        low, high = rows[name].domain
        if isinstance(prior, Prior) and len(prior.draws(low, high)) < _LEAST_DRAWS:
            raise InputError(
                f"priors[{name!r}] is {prior!r}, but that parameter lies between {low:g} and "
                f"{high:g}. Pass a distribution with its weight there."
            )
        if not isinstance(prior, Prior) and not low < prior < high:
            remedy = " To do without it, leave its component out." * (prior == 0)
            raise InputError(
                f"priors[{name!r}] is {prior:g}. Pass a number strictly between {low:g} and "
                f"{high:g}.{remedy}"
            )
    for kind in (kind for kind in ("ar", "ma") if names_lags(priors, kind)):
        stationary_start(
            priors, sum(name.startswith(f"{kind}_coefficient[") for name in rows), kind
        )


def units(priors: Priors, center: Any, scale: Any) -> tuple[Any, Any]:
    """The center and the scale: those given, or else these."""
    given = dict(priors)
    return given.get(CENTER, center), given.get(SCALE, scale)


def fixed_roughness(priors: Priors) -> Any:
    """In units of the scale, or None if it is guessed from y."""
    given = dict(priors)
    return given.get(ROUGHNESS, USUAL_ROUGHNESS if SCALE in given else None)


def unit_rows(**values: Any) -> dict[str, Row]:
    """Each has one number, or one for each series."""
    words = {
        name: ", ".join(f"{one:.4g}" for one in np.ravel(each)) for name, each in values.items()
    }
    return {name: Row(text, REAL if name == CENTER else POSITIVE) for name, text in words.items()}


def only_units(priors: Priors) -> Priors:
    return tuple(pair for pair in priors if pair[0] in UNITS)


def coefficient_prior(size: float, is_shrunken: bool, inclusion: float | None = None) -> Row:
    """In words, for a normal of this standard deviation, or a horseshoe of this unit."""
    words = (
        f"horseshoe in units of {size:.3g}" if is_shrunken else f"Normal(loc=0, scale={size:.3g})"
    )
    return Row(words + f" with the chance {inclusion}, or else 0" * bool(inclusion), REAL)


def coefficient_row(name: str) -> str:
    return f"coefficient[{name}]"


def lag_rows(order: int, kind: str = "ar") -> list[str]:
    return [f"{kind}_coefficient[{lag}]" for lag in range(1, order + 1)]


def lag_priors(order: int, of_correlations: str, kind: str = "ar") -> dict[str, Row]:
    words = of_correlations + " on each partial autocorrelation" * (order > 1)
    return dict.fromkeys(lag_rows(order, kind), Row(words, lag_domain(order)))


def lag_domain(order: int) -> Domain:
    return CORRELATION if order == 1 else REAL


def names_lags(priors: Priors, kind: str = "ar") -> bool:
    """If so, the other AR coefficients are N(0, 1), and all are cut to the stationary region."""
    return any(name.startswith(f"{kind}_coefficient[") for name, _ in priors)


def stationary_start(priors: Priors, order: int, kind: str = "ar") -> np.ndarray:
    """AR coefficients that the priors allow, and that are well inside the stationary region."""
    given, rng, count = dict(priors), np.random.default_rng(0), 2000
    tries = rng.normal(size=(count, order)) * rng.uniform(0, 1.5, (count, 1))
    for place, row in enumerate(lag_rows(order, kind)):
        if row in given:
            prior = given[row]
            tries[:, place] = (
                rng.choice(prior.draws(), count) if isinstance(prior, Prior) else prior
            )
    sizes = np.abs(to_correlations(-tries.T if kind == "ma" else tries.T)).max(axis=0)
    if not (allowed := np.flatnonzero(sizes < 1)).size:
        raise InputError(
            f"priors leaves the {kind.upper()} coefficients no stable values. Widen them."
        )
    return np.asarray(tries[allowed[np.argsort(sizes[allowed])[len(allowed) // 10]]])
