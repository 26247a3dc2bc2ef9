"""A design at each cell of its grid, as a compiled simulator of checked samples."""

import inspect
import itertools
import uuid
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....models._components._names import is_component
from ....models._prepare import NUMPYRO
from ....samplers._compiler import compiled
from ....series._checks import FEWEST_VALUES, is_listed
from ....series._errors import InputError

Design = Callable[..., Mapping[str, Array]]

FUTURE, SIGNAL = "future", "signal"
_LEVELS = "model", "replicate", "component"  # of a result's index, after the grid's keys


class Sample(NamedTuple):
    """One replicate. Time is the first axis."""

    y: Any
    x: Any  # with a row for each time of y, and then of any future
    truth: dict[str, Any]


@dataclass(frozen=True)
class _Bound:
    """A design with the arguments that are not traced.

    It is traced anew for each study, since it may read globals that have changed.
    """

    design: Design = field(compare=False)
    arguments: Mapping[str, Any] = field(compare=False)
    call: uuid.UUID = field(default_factory=uuid.uuid4)
    names: list[str] = field(default_factory=list, compare=False)  # of the truths, in order


@dataclass(frozen=True)
class Cell:
    """One setting of the design's arguments."""

    labels: dict[str, Hashable]
    _bound: _Bound
    _traced: dict[str, np.ndarray]

    def sample(self, seed: int, number: int) -> Sample:
        with jax.enable_x64(True):
            program = compiled(_simulate, self._bound)
            found = program.run(np.uint32(seed), np.uint32(number), self._traced)
        y, x, truth = jax.device_get(found)
        return Sample(y, x, {name: truth[name] for name in self._bound.names})


def cells_of(design: Any, grid: Any) -> list[Cell]:
    """Every combination, with the last key changing fastest."""
    if not callable(design):
        raise InputError(f"design is a {type(design).__name__}. Pass a function of a JAX key.")
    axes = _checked_grid(design, grid)
    numeric = [name for name, values in axes.items() if _are_numbers(values)]
    tried: dict[tuple[Hashable, ...], dict[str, type]] = {}
    bound: dict[tuple[Hashable, ...], _Bound] = {}
    cells = []
    for each in itertools.product(*axes.values()):
        labels = dict(zip(axes, each, strict=True))
        given = {name: axes[name][label] for name, label in labels.items()}
        # What can be traced may depend on the other arguments.
        if (others := tuple(labels[name] for name in axes if name not in numeric)) not in tried:
            tried[others] = _traceable(design, given, numeric)
        kinds = tried[others]
        static = {name: value for name, value in given.items() if name not in kinds}
        shared = bound.setdefault(tuple((k, labels[k]) for k in static), _Bound(design, static))
        traced = _as_arrays(given, kinds)
        cells.append(Cell(labels, shared, traced))
    return cells


def is_by_time(name: str) -> bool:
    """Whether a truth of this name is one of the components, or a total of them."""
    return name in ("seasonal", SIGNAL) or is_component(name)


def _checked_grid(design: Design, grid: Any) -> dict[str, dict[Hashable, Any]]:
    """Each key's values by their labels."""
    grid = {} if grid is None else grid
    if not (isinstance(grid, Mapping) and all(isinstance(name, str) for name in grid)):
        raise InputError(f"grid is {grid!r}. Pass a mapping such as {{'noise': [0.5, 1]}}.")
    axes = {}
    for name, values in grid.items():
        if name in _LEVELS:
            raise InputError(f"grid has the key {name!r}, which the scores use. Rename it.")
        is_array = hasattr(values, "tolist")
        if not is_listed(values.tolist() if is_array else values):
            raise InputError(f"grid gives {values!r} for {name!r}. Pass a list: [{values!r}].")
        if isinstance(values, Mapping):
            listed, labels = list(values.values()), list(values)
        else:
            listed = values.tolist() if is_array and np.ndim(values) == 1 else list(values)
            labels = list(map(_label, listed))
        if not labels or len(set(labels)) < len(labels):
            raise InputError(
                f"grid gives {labels} for {name!r}. List each value once, or pass a mapping from a "
                "name to each."
            )
        axes[name] = dict(zip(labels, listed, strict=True))
    try:
        inspect.signature(design).bind(None, **axes)
    except TypeError as error:
        call = ", ".join(["key", *(f"{name}=..." for name in axes)])
        raise InputError(
            f"design cannot be called as design({call}): "
            f"{error}. It gets a key, and each key of grid by name."
        ) from None
    except ValueError:  # A callable need not show its signature.
        pass
    return axes


def _label(value: Any) -> Hashable:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float):
        return value
    return str(getattr(value, "__name__", value))


def _are_numbers(values: Mapping[Hashable, Any]) -> bool:
    return all(isinstance(each, Real) and not isinstance(each, bool) for each in values.values())


def _as_arrays(given: Mapping[str, Any], kinds: Mapping[str, type]) -> dict[str, np.ndarray]:
    return {name: np.asarray(given[name], kind) for name, kind in kinds.items()}


def _traceable(design: Design, given: dict[str, Any], numeric: list[str]) -> dict[str, type]:
    """The type in which each can be traced. One that sets a shape, such as a length, cannot.

    Floats come first, since JAX's whole numbers differ from Python's, as in ``10 ** -1``.
    """

    def works(kinds: dict[str, type]) -> bool:
        static = {name: value for name, value in given.items() if name not in kinds}
        traced = _as_arrays(given, kinds)
        try:
            with NUMPYRO, jax.enable_x64(True):
                jax.eval_shape(lambda k, t: design(k, **static, **t), jax.random.key(0), traced)
        except Exception:  # A fault of the design's own shows when it is run.
            return False
        return True

    kinds: dict[str, type] = dict.fromkeys(numeric, float)
    if not kinds or works(kinds):
        return kinds
    kinds = {}
    for name in numeric:
        tried = (float, int) if isinstance(given[name], int | np.integer) else (float,)
        kinds |= next(({name: kind} for kind in tried if works(kinds | {name: kind})), {})
    return kinds


def _simulate(bound: _Bound, seed: Array, number: Array, traced: dict[str, Array]) -> Sample:
    key = jax.random.fold_in(jax.random.key(seed), number)
    try:
        with NUMPYRO:  # A design may draw from a NumPyro function.
            simulated = bound.design(key, **bound.arguments, **traced)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"design cannot be traced ({type(error).__name__}). Write it with jax.numpy and "
            "jax.random, with no Python branch on a random value."
        ) from error
    sample = _checked(simulated)
    bound.names[:] = sample.truth
    return sample


def _checked(simulated: Any) -> Sample:
    is_mapping = isinstance(simulated, Mapping) and all(isinstance(k, str) for k in simulated)
    if not (is_mapping and "y" in simulated and simulated.keys() - {"y", "x"}):
        shown = list(simulated) if isinstance(simulated, Mapping) else type(simulated).__name__
        raise InputError(
            f"design returns {shown}. Return a dictionary with the series under 'y', and truths "
            "under names such as 'trend', 'noise_scale' and 'future'."
        )
    if SIGNAL in simulated:
        raise InputError("design returns 'signal'. Return 'trend' and 'seasonal', its parts.")
    truth = {name: jnp.asarray(values, float) for name, values in simulated.items()}
    y, x = truth.pop("y"), truth.pop("x", None)
    shapes = {"y": y.shape} | {k: values.shape for k, values in truth.items() if is_by_time(k)}
    if len(set(shapes.values())) > 1 or y.ndim not in (1, 2) or len(y) < FEWEST_VALUES:
        raise InputError(
            f"design returns the shapes {shapes}. Return arrays of one length, at least "
            f"{FEWEST_VALUES}, and of shape (time,), or (time, series) for several series."
        )
    future = truth.get(FUTURE, y[:0])
    if future.ndim != y.ndim or future.shape[1:] != y.shape[1:]:
        raise InputError(
            f"design returns y of shape {y.shape} and 'future' of {future.shape}. Return the "
            "values that follow y, with a row for each step."
        )
    rows = len(y) + len(future)
    x = jnp.zeros((rows, 0)) if x is None else x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or len(x) != rows:
        raise InputError(
            f"design returns x of shape {x.shape}. Return (time, regressor), with {rows} rows: "
            f"one for each of y's{' and then of the future' * bool(len(future))}."
        )
    if y.ndim == 1:
        main = {name: truth[name] for name in ("trend", "seasonal") if name in truth}
        truth = (
            ({SIGNAL: main["trend"] + main["seasonal"]} if len(main) == 2 else {}) | main | truth
        )
    return Sample(y, x, truth)
