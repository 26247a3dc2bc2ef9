"""Checks on the arguments that several public functions share."""

from numbers import Integral, Real

from ..models._protocol import Model
from ..series._errors import InputError
from ._schedule import Request


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        shown = model.__name__ if isinstance(model, type) else f"a {type(model).__name__}"
        raise InputError(
            f"model is {shown}, not a model specification. Pass one such as Bastion(periods=12)."
        )


def check_method(model: Model, method: str | None) -> str:
    if method is not None and method not in model._methods:
        name, offered = type(model).__name__, " or ".join(map(repr, model._methods))
        raise InputError(f"method is {method!r}, which {name} does not offer. Pass {offered}.")
    return method or model._methods[0]


def check_request(draws: object, warmup: object, thin: object) -> Request:
    return Request(
        None if draws is None else whole("draws", draws, 4),
        None if warmup is None else whole("warmup", warmup, 0),
        None if thin is None else whole("thin", thin, 1),
    )


def whole(name: str, value: object, least: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) < 2**32
    ):
        raise InputError(f"{name} is {value!r}. Pass a whole number from {least} to 2**32 - 1.")
    return int(value)


def check_probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value!r}. Pass a probability between 0 and 1, such as 0.95.")
    return float(value)
