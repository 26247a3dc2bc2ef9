"""Checks on the arguments that several public functions share."""

import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ...models._function import Function
from ...models.base import Model
from ...series._checks import whole
from ...series._errors import InputError
from .._results._result import ESTIMATING, InferenceData, Result
from .._runners._fitting import Request, Settings


def check_model(model: Any) -> Model:
    """A specification as it is, or a user's NumPyro function as one."""
    if isinstance(model, Model):
        if "__init__" in (made := vars(type(model))) and "__dataclass_fields__" not in made:
            raise InputError(f"{model._name} has an __init__. Make it a frozen dataclass instead.")
        return model._for_call()
    is_ours = inspect.isfunction(model) and str(model.__module__).startswith("seasonax.")
    if callable(model) and not (is_ours or inspect.isclass(model)):
        return Function.of(model)
    shown, remedy = f"of type {type(model).__name__}", "Pass one such as Bastion(periods=12)."
    if callable(model):  # A part, or a class.
        shown, remedy = model.__name__, f"Call it, as in {model.__name__}()."
    raise InputError(f"model is {shown}, not a model specification. {remedy}")


def check_models(argument: str, models: Any) -> dict[str, Model]:
    """A mapping or a list of them, by name."""
    short, full = (lambda m: check_model(m)._name), (lambda m: repr(check_model(m)))
    return {k: check_model(model) for k, model in by_name(argument, models, short, full).items()}


def open_with(idata: InferenceData, model: Any) -> Result:
    """A result, with the user's own model if that is given again."""
    return Result.open(idata, model=None if model is None else check_model(model))


def check_method(model: Model, method: str | None) -> str:
    if method is not None and method not in model.methods:
        offered = " or ".join(map(repr, model.methods))
        raise InputError(
            f"method is {method!r}, which {model._name} does not offer. {model._why_no_other}"
            f"Pass {offered}."
        )
    if model.priors and method in ESTIMATING:
        raise InputError(
            f"method is {method!r}, which uses no priors. Pass 'nuts', or leave them out."
        )
    return method or next(
        each for each in model.methods if not (model.priors and each in ESTIMATING)
    )


def check_settings(
    model: Model, method: str | None, chains: object, seed: object, *lengths: object
) -> Settings:
    """``lengths`` are the draws, the warm-up and the thinning."""
    method, request = check_method(model, method), check_request(*lengths)
    return Settings(method, whole("chains", chains, 1), whole("seed", seed, 0), request)


def by_name(
    argument: str, items: Any, short: Callable[[Any], str], full: Callable[[Any], str]
) -> dict[str, Any]:
    """A mapping as it is. In a list, each has its ``short`` name unless another shares that."""
    is_one_result = type(items).__name__ in ("InferenceData", "DataTree")
    if is_one_result or isinstance(items, str) or not isinstance(items, Iterable):
        raise InputError(f"{argument} is a {type(items).__name__}. Pass a list, or a mapping.")
    if isinstance(items, Mapping):
        names, items = list(map(str, items)), list(items.values())
    else:
        counts = Counter(map(short, items := list(items)))
        names = [short(item) if counts[short(item)] == 1 else full(item) for item in items]
    if not names:
        raise InputError(f"{argument} is empty. Pass at least one.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{argument} holds {name} twice. Pass a mapping, with a name for each.")
    return dict(zip(names, items, strict=True))


def check_request(draws: object, warmup: object, thin: object) -> Request:
    given = ("draws", draws, 4), ("warmup", warmup, 0), ("thin", thin, 1)
    return Request(*(None if each[1] is None else whole(*each) for each in given))
