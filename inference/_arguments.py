"""Checks on the arguments that several public functions share."""

from ..models._protocol import GibbsModel, JointModel, Model
from ..series._checks import whole
from ..series._errors import InputError
from ._labels import Settings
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


def check_gibbs_model(model: Model, purpose: str) -> Model:
    check_model(model)
    if not isinstance(model, GibbsModel | JointModel):
        raise InputError(
            f"model is {model!r}, which has no Gibbs sweep, but {purpose} runs one. Pass a model "
            "such as Bastion, or call fit."
        )
    return model


def check_settings(
    model: Model, method: str | None, chains: object, seed: object, *lengths: object
) -> Settings:
    """``lengths`` are the draws, the warm-up and the thinning."""
    check_model(model)
    method, request = check_method(model, method), check_request(*lengths)
    return Settings(method, whole("chains", chains, 1), whole("seed", seed, 0), request)


def check_request(draws: object, warmup: object, thin: object) -> Request:
    return Request(
        None if draws is None else whole("draws", draws, 4),
        None if warmup is None else whole("warmup", warmup, 0),
        None if thin is None else whole("thin", thin, 1),
    )
