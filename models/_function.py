"""A user's NumPyro function as a model, and what a result keeps of any model that holds code."""

import dis
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..series._errors import InputError
from ..series._periods import is_settled
from .base import Data, Fit, Model


@dataclass(frozen=True, repr=False)
class Function(Model):
    """With no ``function`` it stands in for a user's model, whose code a saved file lacks."""

    periods: Any = ()
    _: KW_ONLY
    name: str
    text: str = ""  # its repr, unless it is a NumPyro function
    function: Callable[..., Any] | None = field(default=None, compare=False)

    several_series = None
    _holds_code = True
    _dates = None  # A wrapped model learns them itself.
    _why_no_other = "For a Gibbs sampler, use seasonax.inference.Gibbs or seasonax.parts. "

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Function":
        *wrappers, inner = _layers(function)
        name = getattr(inner, "__name__", type(inner).__name__)
        name = repr(inner) if isinstance(inner, Model) else name
        for wrapper in reversed(wrappers):
            if not isinstance(wrapper, functools.partial):
                name = f"{type(wrapper).__name__}({name})"
        shared = {k: getattr(inner, k) for k in ("exclude", "bounds") if isinstance(inner, Model)}
        return cls(name=name, function=function, **shared)

    @property
    def _name(self) -> str:
        return self.name

    def __repr__(self) -> str:
        given = f", priors={dict(self.priors)}" * bool(self.priors)
        return self.text or f"<NumPyro function {self.name}{given}>"

    def __call__(self, *arguments: Any, **options: Any) -> None:
        if self.function is None:
            raise without_code(self, "A call")
        self.function(*arguments, **options)

    def _with_holidays(self, series: Any, x: Any) -> tuple[Any, Any]:
        return replace(series, calendar=None, effects=()), x  # A wrapped model adds them itself.

    def _function(self, data: Data) -> Callable[[], object]:
        assert self.function is not None
        *wrappers, inner = _layers(self.function)
        y, x = data.y.copy(), data.x
        if isinstance(inner, Model) and not inner._holds_code:  # A paper's model reads the dates.
            y, x = data.series.to_pandas(), data.frame
        arguments = (y, x) if data.regressors else (y,)
        try:
            if all(isinstance(each, functools.partial) for each in wrappers):
                inspect.signature(self.function).bind(*arguments)
            else:  # A handler takes any arguments, and hides those that `partial` has bound.
                inspect.signature(inner).bind_partial(*arguments)
        except TypeError as error:
            raise InputError(
                f"{self.name} cannot be called as {self.name}(y{', x' * bool(data.regressors)}): "
                f"{error}. It gets y, and x if fit does. Bind the rest with functools.partial."
            ) from None
        return functools.partial(self.function, *arguments)

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> None:
        if self.function is None:
            raise without_code(self, "A forecast")

    def _describe(self) -> dict[str, Any]:
        plain = {
            "name": "Function",
            "options": {k: getattr(self, k) for k in ("name", "exclude", "bounds", "clock")},
        }
        whole = super()._describe()
        plain["options"]["priors"] = whole["options"]["priors"]  # type: ignore[index]
        return whole if self.text else plain

    @property
    def _conditioned_sites(self) -> list[str]:
        """The sites that NumPyro's ``condition`` handlers around the function name."""
        handlers = [each for each in _layers(self.function) if type(each).__name__ == "condition"]
        return [name for handler in handlers for name in handler.data or ()]


def _layers(function: Any) -> list[Any]:
    """A callable, and then each one inside it under NumPyro's handlers and ``partial``."""
    if isinstance(function, functools.partial):
        return [function, *_layers(function.func)]
    numpyro = sys.modules.get("numpyro.primitives")
    if numpyro and isinstance(function, numpyro.Messenger) and function.fn is not None:
        return [function, *_layers(function.fn)]
    return [function]


def restore_model(description: Mapping[str, Any], holds_code: bool = False) -> Model:
    """The inverse of ``Model._describe``."""
    name, options = description["name"], description["options"]
    # An option that a result was saved without has the meaning that it had then.
    options = {"bounds": None, "clock": "utc", **options}
    if name == "Function":
        return Function(**options)
    if holds_code and name not in Model._by_name:
        return Function(name=name, text=name)
    kind = Model._by_name[name]
    return kind(**(options | dict(kind._as_released) | description["options"]))


def lacks_code(model: Model) -> bool:
    return isinstance(model, Function) and model.function is None


def without_code(model: Model, purpose: str) -> InputError:
    return InputError(
        f"{purpose} needs {model._name} itself, but a saved result holds no code. Give it again, "
        "as in seasonax.load(path, model=model)."
    )


def given_again(saved: Model, model: Model, index: pd.Index) -> Model:
    """``model`` as it was fitted, if it is the one that a result describes."""
    if model._holds_code and not is_settled(model.periods):
        model = (
            replace(model, periods=saved.periods) if model._detects else model._with_steps(index)
        )
    if saved._holds_code and not model.priors:  # They may have been given to `fit`.
        model = replace(model, priors=saved.priors) if saved.priors else model
    if saved._holds_code and repr(model) != repr(saved):
        raise InputError(f"model is {model!r}, but the result is of {saved!r}. Pass that one.")
    if not saved._holds_code and type(model) is not type(saved):
        raise InputError(f"model is {model!r}, but the result is of {saved!r}. Leave model out.")
    return model if saved._holds_code else saved


def identity(model: Model) -> str:
    """For resuming saved work. It changes with a user's code, and with the values that it reads."""
    if not model._holds_code:
        return repr(model)
    parts = "\0".join(_spelled(model, set())).encode(errors="replace")
    return f"{model!r} (code {hashlib.blake2b(parts, digest_size=4).hexdigest()})"


def _spelled(value: Any, seen: set[int]) -> Iterator[str]:
    """Libraries are known by their names, and a user's functions by their instructions."""
    if value is None or isinstance(value, str | int | float | np.generic):
        yield repr(value)
    elif hasattr(value, "shape") and hasattr(value, "__array__") and not isinstance(value, type):
        yield hashlib.blake2b(repr(np.asarray(value).tolist()).encode()).hexdigest()
    elif isinstance(value, list | tuple | dict):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _spelled(item, seen)
    elif inspect.iscode(value):
        yield value.co_code.hex()
        yield from _spelled([value.co_consts, value.co_names], seen)
    elif isinstance(value, functools.partial):
        yield from _spelled([value.func, value.args, value.keywords], seen)
    elif id(value) not in seen and not inspect.ismodule(value):
        seen.add(id(value))
        yield getattr(value, "__name__", type(value).__name__)
        yield from _spelled(_contents(value), seen)


def _contents(value: Any) -> list[Any]:
    """What a user's function, class or object is made of."""
    if inspect.isfunction(value):
        code, package = value.__code__, str(value.__module__).partition(".")[0]
        if package == __name__.partition(".")[0] or "-packages" in code.co_filename:
            return [getattr(value, "__wrapped__", None)]
        nested = code, *filter(inspect.iscode, code.co_consts)
        steps = [step for each in nested for step in dis.get_instructions(each)]
        names = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        defaults = value.__defaults__, value.__kwdefaults__
        return [code, *defaults, cells, *map(value.__globals__.get, names)]
    if isinstance(value, type):
        return [each for each in vars(value).values() if inspect.isfunction(each)]
    held = {name: each for name, each in getattr(value, "__dict__", {}).items() if name[0] != "_"}
    return [held, getattr(value, "__wrapped__", None), type(value)]
