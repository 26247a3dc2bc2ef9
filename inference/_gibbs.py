"""``Gibbs``: a user's own blocks as a model."""

import inspect
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..models._components._names import OF_REGRESSORS, is_term
from ..models._function import Function
from ..models._futures import Sampled
from ..models._prepare import NUMPYRO
from ..models.base import Data, Errors, Fit, Future, Model, Problem, Variable
from ..samplers._compiler import compile_program
from ..series._checks import flag, listed
from ..series._errors import DataWarning, InputError, first_few, warn
from ..series._input import CheckedSeries
from ._runners._sites import Naming

if TYPE_CHECKING:
    from ._runners._function import Conditioned

State = dict[str, Any]

_WARMUP = 500
_MEDIAN_OF_NORMAL = 0.6745  # absolute value
_FROZEN = "Draw with jax.random and the key, not with NumPy. Set a constant in init."
_LOPSIDED = 0.95  # of the remainders on one side of zero


@dataclass(frozen=True, repr=False)
class Gibbs(Model):
    """Your own Gibbs sampler, as a model that every verb takes.

    The state is a dictionary. Its entries are recorded under their names, unless those start with
    ``_``. ``trend``, which is required, ``seasonal_12`` and the like, ``holiday``, ``outlier``,
    ``ar``, ``cycle`` and ``regression`` are terms that add up to y's centre. The noise's standard
    deviation is ``noise_scale``, or ``volatility`` if it changes. Everything is traced by JAX, in
    64-bit mode. y has shape (time,) or (time, series), the data's units, and NaN where unobserved.

    Args:
        init: ``(key, y) -> state``, a start that differs from chain to chain.
        blocks: each ``(key, state, y) -> state``, run in turn. One may return only what it changes.
        regressors: whether the model takes ``x``, of shape (time, regressor). It is passed to each
            of your functions that has an argument of that name.
        function: the same model as a NumPyro function, whose sites are named as the state's
            entries. ``geweke`` checks the blocks against it, and it gives the noise of forecasts.
        nuts: sites of ``function`` that NUTS draws together at the start of each sweep, given the
            state. A list of lists makes several such blocks.
        simulate: ``(key, state, y, horizon) -> future y``, given one draw's recorded entries. Its x
            covers the future too. Without it, a forecast samples again with NaN appended to y.
        log: pass log(y) in place of y.
        holidays: as in ``Bastion``. Their columns come last in x.
        exclude: spans that are not learned from, as in ``[("2020-03", "2021-06")]``.
        bounds: ``(low, high)`` for forecasts. By default they are not negative if y never is.
        lags: as in ``Bastion``. Their columns follow x's own.

    >>> import jax, jax.numpy as jnp
    >>> def draw_mean(key, state, y):
    ...     error = jax.random.normal(key) / jnp.sqrt(jnp.sum(~jnp.isnan(y)))
    ...     return {"trend": jnp.nanmean(y) + error}
    >>> Gibbs(lambda key, y: {"noise_scale": 1.0}, [draw_mean])
    Gibbs(<lambda>, [draw_mean])
    """

    init: Callable[..., State] = field()
    blocks: Sequence[Callable[..., State]] = field()
    _: KW_ONLY
    periods: Any = field(default=(), init=False)
    regressors: bool = False
    function: Callable[..., Any] | None = None
    nuts: Iterable[str | Iterable[str]] = ()
    simulate: Callable[..., Array] | None = None
    # Equal within one call of a verb, so that its fits share what has been traced.
    _call: uuid.UUID = field(default_factory=uuid.uuid4, init=False, compare=False)
    _shapes: dict[Any, State] = field(default_factory=dict, init=False, compare=False)

    several_series = None
    _why_no_other = "NUTS needs the option function. "
    _simplify = "draw entries that depend on each other in one block, or integrate states out."

    _why_no_priors = "has blocks that hold their own. Change them there"

    def __post_init__(self) -> None:
        super().__post_init__()
        blocks, sites = tuple(listed(self.blocks)), listed(self.nuts)
        for name, given in {"init": [self.init], "blocks": blocks}.items():
            if bad := [each for each in given if not callable(each)]:
                raise InputError(f"{name} holds {bad[0]!r}. Pass functions: Gibbs(init, [a, b]).")
        groups = [sites] if sites and all(isinstance(site, str) for site in sites) else sites
        nuts = tuple(tuple(listed(group)) for group in groups)
        self._store(blocks=blocks, nuts=nuts, regressors=flag("regressors", self.regressors))
        if not (self.blocks or self.nuts):
            raise InputError("blocks is empty. Pass a function (key, state, y) -> state.")
        if self.nuts and self.function is None:
            raise InputError("nuts names sites, but there is no NumPyro function. Pass function=.")

    def __repr__(self) -> str:
        shown = [_name(self.init), f"[{', '.join(map(_name, self.blocks))}]"]
        options = ("nuts", "log", "holidays", "exclude", "lags")
        shown += [f"{k}={getattr(self, k)!r}" for k in options if getattr(self, k)]
        shown += [f"bounds={self.bounds}"] * (self.bounds != "auto")
        return f"Gibbs({', '.join(shown)})"

    def __call__(self, *arguments: Any, **options: Any) -> None:
        """Run ``function``."""
        self._specification(*arguments, **options)

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("gibbs",) if self.function is None else ("gibbs", "nuts")

    def sweep(self, data: Data) -> Problem:
        shapes, naming = self._state(data)
        layout, conditioned = naming.layout(data), self._conditioned(data) if self.nuts else None
        variables = dict(layout.variables)
        variables |= {"diverging": Variable(group="sample_stats")} if self.nuts else {}
        # NUTS's function closes over these data, so its sweep serves no others.
        sweep = _Sweep(uuid.uuid4() if self.nuts else self._call, naming, self, shapes, conditioned)
        arrays, work = (data.y, data.x), data.y.size * (1 + 10 * len(listed(self.nuts)))
        parts = layout.length, layout.size, variables, layout.coords
        return Problem(*parts, sweep, arrays, work, warmups=(_WARMUP, None))

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future | None:
        if (simulate := self.simulate) is None or fit.method != "gibbs":
            return None
        if not np.isnan(data.y[-horizon:]).all():  # Only sampling can condition on given values.
            return None
        past = replace(data, y=data.y[:-horizon], x=data.x[:-horizon])
        shape = data.y[-horizon:].shape

        def path(key: Array, state: State) -> Array:
            values = _call(simulate, data.x, key, state, jnp.asarray(past.y), horizon)
            values = jnp.asarray(values, float)
            if values.shape != shape:
                raise InputError(f"simulate returns the shape {values.shape}. Return {shape}.")
            return values

        if not np.isfinite(paths := _for_each(path, self._sites(fit, past), seed)).all():
            raise InputError("simulate returns infinite values or NaN. y may end with NaN.")
        return Sampled(np.exp(paths) if self.log else paths)

    @property
    def _is_traceable(self) -> bool:  # type: ignore[override]
        return not self.nuts

    def _bound_again(self, problem: Problem, data: Data) -> Problem:
        return replace(problem, data=(data.y, data.x))

    @property
    def _specification(self) -> Function:
        if self.function is None:
            raise InputError(f"{self!r} has no NumPyro function, and so no prior. Give it one.")
        return Function.of(self.function)

    def _for_call(self) -> "Gibbs":
        return replace(self)

    def _function(self, data: Data) -> Callable[[], object]:
        return self._specification._function(data)

    def _state(self, data: Data) -> tuple[State, Naming]:
        """The shape and the type of each entry, once every block has run."""
        if self.regressors and not data.regressors:
            raise InputError("regressors is True, but there is no x. Pass x.")
        if data.regressors and not self.regressors:
            raise InputError(
                f"x or holidays is given, but {self!r} takes none. Pass regressors=True, and give "
                "the blocks that need it an argument x."
            )

        def one_sweep(key: Array, y: Array, x: Array) -> State:
            # JAX would sort the names of a plain dictionary.
            return OrderedDict(self._run_blocks(key, self._start(key, y, x), y, x))

        if (sizes := (data.y.shape, data.x.shape)) not in self._shapes:
            arrays = [jax.ShapeDtypeStruct(shape, float) for shape in sizes]
            self._shapes[sizes] = dict(jax.eval_shape(one_sweep, jax.random.key(0), *arrays))
        shown = {k: each for k, each in self._shapes[sizes].items() if not k.startswith("_")}
        if bad := [name for name, each in shown.items() if not hasattr(each, "shape")]:
            raise InputError(f"The entry {bad[0]!r} is no array to record. Name it '_{bad[0]}'.")
        return self._shapes[sizes], Naming.of(shown, data, "sampler")

    def _start(self, key: Array, y: Array, x: Array) -> State:
        return _as_state(self.init, _call(self.init, x, key, y))

    def _run_blocks(self, key: Array, state: State, y: Array, x: Array) -> State:
        for place, block in enumerate(self.blocks):
            changed = _call(block, x, jax.random.fold_in(key, place), dict(state), y)
            state = state | _as_state(block, changed)
        return state

    def _conditioned(self, data: Data) -> "Conditioned":
        from ._runners._function import Conditioned  # NumPyro is slow to import.

        return Conditioned(self, data)

    def _sites(self, fit: Fit, data: Data) -> dict[str, np.ndarray]:
        if fit.method != "gibbs":
            return super()._sites(fit, data)
        draws = fit.draws()
        for name in OF_REGRESSORS[1:]:  # A result splits these from the regression.
            if name not in self._state(data)[0] and name in draws:
                draws["regression"] = draws.get("regression", 0.0) + draws[name]
        return self._restored(data, draws)

    def _restored(self, data: Data, draws: State) -> State:
        """Recorded draws in the state's shapes and types, so that whole numbers can index."""
        shapes, naming = self._state(data)
        return {k: values.astype(shapes[k].dtype) for k, values in naming.restore(draws).items()}

    def _replicates(self, fit: Fit, data: Data, seed: int) -> tuple[Any, Any] | None:
        if self.function is not None:
            conditioned, draws = self._conditioned(data), self._sites(fit, data)
            if conditioned.link({name: values[0] for name, values in draws.items()}) is not None:
                return tuple(_for_each(conditioned.replicate, draws, seed))
        if not fit.metadata["adds_up"]:
            raise InputError(
                "The sampler's components do not add up to y, so new values cannot be made from "
                "them. Give Gibbs the option simulate, or function."
            )
        return None

    def _errors(
        self, draws: Mapping[str, np.ndarray], remainder: np.ndarray, series: CheckedSeries
    ) -> Errors:
        """Normal ones, with a warning if the remainders say otherwise."""
        remedy = "For other noise, give Gibbs the option simulate, or function."
        if (scale := _noise_scale(draws, remainder.ndim)) is None:
            warn(
                "The sampler records no noise_scale and no volatility, so the noise is taken as "
                f"normal, with the size of each draw's remainders. {remedy}",
                DataWarning,
            )
            return Errors(0.0, np.sqrt(np.nanmean(remainder**2, axis=2, keepdims=True)) + 1e-300)
        size = np.sqrt(np.nanmean((remainder / scale) ** 2))
        if size > max(1.15, 1 + 2 / remainder.shape[2] ** 0.5):
            warn(
                f"The noise is taken as normal, but the remainders are {size:.2f} times "
                f"its recorded scale, so the bands are too narrow. {remedy}",
                DataWarning,
            )
        return Errors(0.0, scale)

    def _review(self, data: Data, posterior: Any) -> tuple[dict[str, Any], list[str]]:
        """Whether the components add up to y's centre: by the function, or else by the draws."""
        few = posterior.isel(draw=slice(None, None, -(-posterior.sizes["draw"] // 50)))
        draws = {name: values.to_numpy() for name, values in few.items()}
        states = self._restored(data, {k: np.concatenate(values) for k, values in draws.items()})
        first = {name: values[0] for name, values in states.items()}
        link = None if self.function is None else self._conditioned(data).link(first)
        if link is None:
            terms = [values for name, values in draws.items() if is_term(name)]
            terms += [draws["seasonal"].sum(axis=-2)] if "seasonal" in draws else []
            remainder = data.y - np.moveaxis(np.sum(terms, axis=0), -1, 2)
            scale = _noise_scale(draws, remainder.ndim)
            link = "identity" if _is_noise(remainder, scale, data.y) else ""
        cause = "do not add up to y's centre, or its noise has another scale than is recorded"
        notes = [] if link else [self._state(data)[1].unexplained(cause)]
        start = self._start(jax.random.key(0), jnp.asarray(data.y), jnp.asarray(data.x))
        still = [k for k, v in states.items() if v.dtype == float and v.any() and (v == v[0]).all()]
        if frozen := [k for k in still if not np.allclose(start.get(k, np.nan), first[k])]:
            notes.append(f"A block sets {first_few(frozen)}, but never to a new value. {_FROZEN}")
        for note in notes:
            warn(note, DataWarning)
        return {"adds_up": bool(link), "power": 0.0 if link == "log" or self.log else None}, notes


@dataclass(frozen=True)
class _Sweep:
    """Its state is the user's, and then that of each NUTS block."""

    call: uuid.UUID
    naming: Naming
    model: Gibbs = field(compare=False)
    shapes: State = field(compare=False)
    conditioned: "Conditioned | None" = field(compare=False)

    def init(self, key: Array, data: Any) -> tuple[State, list[Any]]:
        start_key, sweep_key = jax.random.split(key)
        state = self.model._start(start_key, *data)
        if self.conditioned is not None and state.keys() != self.shapes.keys():
            state = self.model._run_blocks(sweep_key, state, *data)  # NUTS needs every entry.
        state = self.cast(jax.tree.map(jnp.zeros_like, self.shapes) | state)
        return state, [] if self.conditioned is None else [
            self.conditioned.start(sites, state) for sites in self.model.nuts
        ]

    def step(self, key: Array, state: Any, data: Any) -> tuple[Any, Any]:
        (values, tunings), infos, (nuts_key, key) = state, [], jax.random.split(key)
        for place, (sites, tuning) in enumerate(zip(self.model.nuts, tunings, strict=True)):
            assert self.conditioned is not None
            block_key = jax.random.fold_in(nuts_key, place)
            values, info = self.conditioned.step(block_key, sites, tuning, values, data[0])
            infos.append(info)
        return (self.cast(self.model._run_blocks(key, values, *data)), tunings), infos

    def tune(self, state: Any, info: Any, rate: Array) -> Any:
        return state[0], [nuts.tuned(each, rate) for nuts, each in zip(state[1], info, strict=True)]

    def record(self, state: Any, info: Any, data: Any) -> dict[str, Array]:
        diverging = {"diverging": jnp.array([each[2] for each in info]).any()} if info else {}
        return self.naming.arrange(state[0]) | diverging

    def cast(self, state: State) -> State:
        """A loop needs fixed shapes and types, but a start may be 0 where a block gives floats."""

        def like(value: Any, expected: Any) -> Array:
            if jnp.issubdtype(jnp.result_type(value), jnp.floating) and not jnp.issubdtype(
                expected.dtype, jnp.floating
            ):
                raise ValueError("it turns from whole numbers to floats")
            return jnp.broadcast_to(jnp.asarray(value, expected.dtype), expected.shape)

        for name in state:
            try:
                state[name] = jax.tree.map(like, state[name], self.shapes[name])
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(
                    f"The entry {name!r} changes its shape or type from sweep to sweep ({error}). "
                    "Start it in init as the blocks leave it."
                ) from None
        return state


def _name(function: Any) -> str:
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))


def _call(function: Callable[..., Any], x: Any, *arguments: Any) -> Any:
    """A user's function, with the usual mistakes explained."""
    signature = inspect.signature(function)
    options = {"x": jnp.asarray(x)} if "x" in signature.parameters and x.shape[1] else {}
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        raise InputError(
            f"{_name(function)} cannot take its arguments: {error}. init gets (key, y), a block "
            "(key, state, y), and simulate (key, state, y, horizon); and x if regressors is True."
        ) from None
    try:
        with NUMPYRO:
            return function(*arguments, **options)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{_name(function)} cannot be traced ({type(error).__name__}). Write it with jax.numpy "
            "and jax.random, and with jnp.where in place of a Python branch or a boolean index."
        ) from error
    except KeyError as error:
        state = arguments[1] if isinstance(arguments[1], dict) else {}
        raise InputError(
            f"{_name(function)} reads the entry {error}, but its state has only {list(state)}. "
            "Start it in init. simulate sees no entry whose name starts with _."
        ) from error


def _as_state(function: Any, state: Any) -> State:
    if not (isinstance(state, Mapping) and all(isinstance(name, str) for name in state)):
        raise InputError(f"{_name(function)} returns a {type(state).__name__}. Return a dict.")
    return {name: jax.tree.map(jnp.asarray, value) for name, value in state.items()}


def _for_each(function: Callable[[Array, State], Any], draws: State, seed: int) -> Any:
    keys = jax.random.split(jax.random.key(seed), len(draws["trend"]))
    every = compile_program(lambda *both: lax.map(lambda pair: function(*pair), both), keys, draws)
    return jax.device_get(every(keys, draws))


def _noise_scale(draws: Mapping[str, np.ndarray], ndim: int) -> np.ndarray | None:
    """It broadcasts to ``ndim`` axes: (chain, draw, time, [series])."""
    if "volatility" in draws:
        return np.moveaxis(draws["volatility"], -1, 2)
    if (scale := draws.get("noise_scale")) is None or scale.ndim >= ndim:
        return None
    return scale.reshape(*scale.shape[:2], *[1] * (ndim - scale.ndim), *scale.shape[2:])


def _is_noise(remainder: np.ndarray, scale: np.ndarray | None, y: np.ndarray) -> bool:
    """Whether the remainders are centred, and no larger than noise would be."""
    usual = np.nanmedian(np.abs(remainder))
    if usual <= 1e-6 * np.nanstd(y):
        return True
    if scale is not None:
        return bool(np.nanmedian(np.abs(remainder) / scale) < 2 * _MEDIAN_OF_NORMAL)
    above = np.mean(remainder[~np.isnan(remainder)] > 0)
    return bool(max(above, 1 - above) < _LOPSIDED and usual < 1.5 * np.nanstd(y))
