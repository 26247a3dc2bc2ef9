"""Checks on the arguments that several public functions share."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ..models._function import Function
from ..models._protocol import GibbsModel, JointModel, Model
from ..series._checks import whole
from ..series._errors import InputError
from ._labels import Settings
from ._result import Result
from ._schedule import Request


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        shown, remedy = f"of type {type(model).__name__}", "Pass one such as Bastion(periods=12)."
        if is_function(model):
            remedy += " Only fit takes a NumPyro function."
        elif callable(model) and _is_ours(model):
            shown, remedy = model.__name__, f"Call it, as in {model.__name__}()."
        raise InputError(f"model is {shown}, not a model specification. {remedy}")
    return model


def is_function(model: object) -> bool:
    """A user's NumPyro function. Our own, such as a part that was not called, are not."""
    return callable(model) and not (isinstance(model, Model | type) or _is_ours(model))


def _is_ours(value: object) -> bool:
    return str(getattr(value, "__module__", "")).startswith("seasonax.")


def check_method(model: Model, method: str | None) -> str:
    if method is not None and method not in model._methods:
        offered = " or ".join(map(repr, model._methods))
        raise InputError(
            f"method is {method!r}, which {model._name} does not offer. {model._why_no_other}"
            f"Pass {offered}."
        )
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


def settings_of(result: Result, request: Request, purpose: str) -> Settings:
    """For running a result's model again."""
    if isinstance(result.model, Function):
        raise result.model._without_code(purpose)
    run, chains = result.metadata["run"], result.posterior.sizes["chain"]
    return Settings(run["method"], chains, run["seed"], request)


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
        names = [short(own) if counts[short(own)] == 1 else full(own) for own in items]
    if not names:
        raise InputError(f"{argument} is empty. Pass at least one.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{argument} holds {name} twice. Pass a mapping, with a name for each.")
    return dict(zip(names, items, strict=True))


def check_request(draws: object, warmup: object, thin: object) -> Request:
    return Request(
        None if draws is None else whole("draws", draws, 4),
        None if warmup is None else whole("warmup", warmup, 0),
        None if thin is None else whole("thin", thin, 1),
    )
