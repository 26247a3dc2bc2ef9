"""Read the sites of a user's NumPyro function as a decomposition."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro import handlers
from numpyro.primitives import Messenger

from ...models._components._distributions import StateSpace
from ...models._components._names import KIND, LATENT, is_component
from ...models._given._option import Row, check_rows
from ...models._given._sites import WithPriors, site_rows
from ...models._prepare import NUMPYRO, UNITS, Called, Conditional, announcements
from ...models.base import Data, Density, Limits, Model, Trace, Variable
from ...samplers._compiler import compile_program
from ...series._errors import DataWarning, InputError, first_few, warn
from .._results._labels import assemble, where_observed
from .._results._result import LOG_LIKELIHOOD, POSTERIOR_PREDICTIVE, Groups
from ._fitting import Fitting
from ._nuts import Block
from ._prior import DRAWS, observed_site, prior_groups
from ._sites import Naming, like_y, signal
from ._target import is_latent, log_density, traced, traced_at, unconstrained

_WARMUP, _ACCEPTANCE = 600, 0.9
_SWEEPS_PER_STEP = 10  # in cost
_MOST_TO_COMBINE = 6  # named components, of which every subset is tried as y's centre
_LOPSIDED = 0.95  # of the values on one side of their predictive medians
_WRAPPERS = dist.Independent, dist.MaskedDistribution, dist.ExpandedDistribution
_REPLICATE, _LOG_DENSITY = "_replicate", "_log_likelihood"
_OFF_LEVEL = (
    "Nearly all of y lies on one side of the fit, so the priors keep the components from the data. "
    "Give those of seasonax.models.priors a center and a scale in y's units."
)


class Bound(Messenger):
    """A model's NumPyro function on its data, with the times that are NaN left out.

    Sites that the user's own handlers have given a value are held there.
    """

    def __init__(self, model: Model, data: Data):
        if (is_missing := np.isnan(data.x).any(axis=1)).any():
            raise InputError(
                f"x is missing at {first_few(data.series.index[is_missing])}, but a model that is "
                "fitted through its NumPyro function needs every row. Give values there."
            )
        super().__init__(function := with_site_priors(model, data))
        self.data, self.y, self.site = data, data.y, ""
        self.paper: Called | None = None  # that of the latest run
        self.held: Mapping[str, Any] = {}
        try:
            self.first = traced(self, {})
        except ValueError as error:
            if "got invalid" not in str(error):  # NumPyro's words for a distribution's argument
                raise
            raise InputError(
                f"In {model._name}, {error} Look for NaN from y's gaps, as in y.mean() or a lag, "
                "and for values many orders of magnitude beyond the rest."
            ) from error
        self.site = "y" if self.paper else observed_site(self.first, data.y.shape)
        self.plain = function
        self._check(getattr(model, "_conditioned_sites", []))

    def __call__(self) -> None:
        with announcements() as calls:
            super().__call__()
        self.paper = calls[-1] if calls else None

    def process_message(self, message: dict[str, Any]) -> None:
        if message["type"] != "sample":
            return
        if not message.get("_control_flow_done"):  # A scan reports its sites after it has run.
            message["value"] = self.held.get(message["name"], message["value"])
            message["is_observed"] |= message["value"] is not None
        if message["name"] != self.site or self.paper or np.shape(message["value"]) != self.y.shape:
            return
        series, message["value"] = message["fn"], self.y
        series = series.base_dist if isinstance(series, dist.Independent) else series
        if (is_gap := np.isnan(self.data.y)).any() and not series.event_shape:
            message["value"] = jnp.where(is_gap, series.support.feasible_like(self.y), self.y)
            message["fn"] = series.mask(jnp.asarray(~is_gap))
        elif is_gap.any() and is_gap.ndim > len(series.event_shape):  # one vector at each time
            message["value"] = jnp.where(is_gap, series.support.feasible_like(self.y), self.y)
            message["fn"] = series.mask(jnp.asarray(~is_gap.any(axis=1)))

    def conditional(self, key: Array, trace: Trace) -> Conditional:
        """Given the latest run's ``trace``. Its arrays have y's shape."""
        series, y = _unwrapped(trace[self.site]["fn"]), trace[self.site]["value"]
        if self.paper:
            found = self.paper.conditional(key)
            shape = self.y.shape
            sites = {k: v.reshape(shape) if is_component(k) else v for k, v in found.sites.items()}
            return Conditional(sites, found.replicate.reshape(shape), found.log_density)
        if isinstance(series, StateSpace):
            return series._given(key, y)
        expanded = series.expand(y.shape[: y.ndim - series.event_dim])
        replicate = expanded.sample(jax.random.split(key)[1])
        density = None
        if not series.event_shape:
            density = jnp.where(_mask(trace[self.site]["fn"]), series.log_prob(y), 0.0)
        try:
            center = series.mean if (center := getattr(series, "loc", None)) is None else center
        except NotImplementedError:
            center = jnp.nan
        center = jnp.exp(center) if isinstance(series, dist.LogNormal) else center
        return Conditional({}, replicate, density, center)

    def _check(self, conditioned: list[str]) -> None:
        sampled = [name for name, site in self.first.items() if site["type"] == "sample"]
        if unknown := [name for name in conditioned if name not in sampled]:
            raise InputError(
                f"condition names {unknown[0]!r}, which is not a sampled site, so it would have no "
                f"effect. Name any of {first_few([k for k in sampled if k != self.site], 30)}."
            )
        if self.site not in sampled:
            raise InputError("The function hides or renames its model's site 'y'. Leave it be.")
        index = self.data.series.index
        series = _unwrapped(self.first[self.site]["fn"])
        seen = ~np.isnan(self.y)
        y = self.paper.data.series.values if self.paper else self.first[self.site]["value"]
        y = np.asarray(y, float)
        if y.size != seen.size or not np.array_equal(y.ravel()[seen.ravel()], self.y[seen]):
            raise InputError(
                f"The site {self.site!r} observes other values than y. Pass obs=y, and transform y "
                "before fit or choose a distribution such as LogNormal."
            )
        if self.paper or isinstance(series, StateSpace):
            return
        kind, rows = type(series).__name__, seen.reshape(len(seen), -1)
        is_broken = ~rows.all(axis=1) & (rows.any(axis=1) | (len(series.event_shape) == seen.ndim))
        if series.event_shape and is_broken.any():
            raise InputError(
                f"y is missing at {first_few(index[is_broken])}, but {kind} needs every value. Use "
                "a distribution of single values, or one from seasonax.models.structural."
            )
        if not series.event_shape and (bad := seen & ~np.asarray(series.support(y))).any():
            raise InputError(
                f"y is {first_few(y[bad])} at {first_few(index[np.nonzero(bad)[0]])}, which {kind} "
                "cannot give. Correct those values, set them to NaN, or change the distribution."
            )


def with_site_priors(model: Model, data: Data) -> Callable[[], object]:
    """The model's function. If it does not name its rows, ``priors`` are for its scalar sites."""
    if not model.priors or model._prior_rows(data) is not None:
        return model._function(data)
    check_rows(model.priors, rows := prior_rows(model, data), model._name)
    handler = WithPriors(model.priors, model._function(data))
    for name, row in rows.items():
        handler.scalar(name, domain=row.domain)
    return handler


def prior_rows(model: Model, data: Data) -> dict[str, Row]:
    return site_rows(Bound(replace(model, priors=()), data).first)


def reads_past_values(model: Model, data: Data) -> bool:
    """Whether reversing y's middle changes its distribution from there on, and not before."""
    y, first, last = data.y.copy(), len(data.y) // 3, 2 * len(data.y) // 3
    y[first:last] = y[first:last][::-1]
    given, key = Bound(model, data), jax.random.key(0)
    if given.paper or _unwrapped(given.first[given.site]["fn"]).event_shape:
        return False
    both = given, Bound(model, replace(data, y=y))
    one, other = (bound.conditional(key, bound.first).replicate for bound in both)
    return np.allclose(one[:first], other[:first]) and not np.allclose(one, other)


def links(values: Mapping[str, Any], center: Any, y_shape: tuple[int, ...]) -> Array:
    """Whether the components add up to y's centre, and whether to its log."""
    total = signal(values, y_shape)
    each = (center, jnp.log(center)) if center is not None else (total, jnp.nan)
    return jnp.array([jnp.allclose(one, total, 0, 1e-8 * jnp.abs(total).max()) for one in each])


class Reading:
    """A function's density, and the result that its draws make."""

    def __init__(self, model: Model, data: Data):
        self._bound = bound = Bound(model, data)
        paper = bound.paper
        self._latent = _checked_latent(bound.first)
        self._log = bool(model.log or (paper and paper.model.log))
        self.data = data
        # The paper's model may have added columns for the dates to x.
        if paper and ((dated := paper.data.series).calendar or dated.calendar_columns):
            series = replace(data.series, calendar=dated.calendar, effects=dated.effects)
            self.data = Data.of(series, paper.data.frame, False)
        self._joined: Sequence[str] = ()  # components of `priors` that count under their kind
        self._links, values, has_density = self._inspect()
        self._naming = Naming.of(values, self.data, "function")
        layout = self._naming.layout(self.data, self._columns())
        variables, coords = dict(layout.variables), dict(layout.coords)
        shown = dict(self._naming.shapes)
        self._stored = {}  # The latent sites that the posterior lacks, or has in another shape.
        units = {UNITS: (2,)} if paper and paper.units else {}
        for name, shape in (self._latent | units).items():
            if name not in shown or name not in layout.variables or layout.shape(name) != shape:
                self._stored[name] = stored = f"site_{name}"
                dims = {f"{stored}_dim_{axis}": np.arange(size) for axis, size in enumerate(shape)}
                variables[stored], coords = Variable(tuple(dims), group=LATENT), coords | dims
        dims_of_y = layout.variables["trend"].dims
        variables[_REPLICATE] = Variable(dims_of_y, group=POSTERIOR_PREDICTIVE)
        if has_density:
            variables[_LOG_DENSITY] = Variable(dims_of_y, group=LOG_LIKELIHOOD)
        layout = replace(layout, variables=variables, coords=coords)
        work = _SWEEPS_PER_STEP * layout.length
        self.density = Density(bound, layout, self._record, work, "prior", _WARMUP, _ACCEPTANCE)
        if paper and paper.start:
            self.density = replace(self.density, start=paper.start(), acceptance=0.95)

    def result(
        self, fitting: Fitting, groups: Groups, details: dict[str, Any], notes: list[str]
    ) -> Groups:
        """It has the predictive groups, since a saved result could not make them later."""
        series, (is_linear, is_log) = self.data.series, self._links
        order = "chain", "draw", "time", ...
        replicates = groups[POSTERIOR_PREDICTIVE].rename({_REPLICATE: "y"})
        groups[POSTERIOR_PREDICTIVE] = replicates.transpose(*order)
        if LOG_LIKELIHOOD in groups:  # It is zero in a gap, and wherever the function masks y.
            density = groups[LOG_LIKELIHOOD][_LOG_DENSITY].transpose(*order)
            is_seen = density.any(("chain", "draw")).to_numpy()
            groups[LOG_LIKELIHOOD] = where_observed(density, is_seen)
        sides = np.sign(series.values - np.median(groups[POSTERIOR_PREDICTIVE]["y"], axis=(0, 1)))
        if max(np.mean(sides[~np.isnan(sides)] == side) for side in (-1, 1)) > _LOPSIDED:
            warn(_OFF_LEVEL, DataWarning)
            notes.insert(0, _OFF_LEVEL)
        try:
            if fitting.with_prior:
                plain, site, seed = self._bound.plain, self._bound.site, fitting.settings.seed
                groups |= prior_groups(plain, series, DRAWS, seed, self._log, site)
        except InputError as error:
            notes.append(f"There are no prior draws. {error}")
        is_log = is_log and not (is_linear or self._log)
        if not (is_linear or is_log):
            notes.append(self._naming.unexplained("add up neither to y's centre nor to its log"))
        elif is_log and len(zeros := np.unique(np.nonzero(series.values <= 0)[0])):
            notes.append(f"y has no log, and so no remainder, at {first_few(series.index[zeros])}.")
        more = {"power": 0.0 if is_log or self._log else None, "adds_up": is_linear or is_log}
        stored = {LATENT: dict.fromkeys(self._latent, "") | self._stored, "limits": self._limits()}
        return assemble(fitting.model, self.data, groups, details, notes, **more, **stored)

    def _limits(self) -> Limits:
        """Of each site's support, where one number bounds all of its entries."""
        limits = {}
        for name in self._latent:
            support = self._bound.first[name]["fn"].support
            support = getattr(support, "base_constraint", support)
            ends = (np.unique(getattr(support, f"{k}_bound", [])) for k in ("lower", "upper"))
            low, high = (float(e[0]) if len(e) == 1 and np.isfinite(e[0]) else None for e in ends)
            if not support.is_discrete and (low or high is not None):
                limits[name] = low, high
        return limits

    def _values(self, trace: Trace, found: Conditional) -> dict[str, Array]:
        """What the posterior shows. A paper's model has many sites that only serve its sampler."""
        paper, values = self._bound.paper, {}
        for name, site in trace.items():
            is_shown = site["type"] == "deterministic" or (is_latent(site) and name in self._latent)
            if paper and is_shown:
                is_long = name in self._latent and np.size(site["value"]) >= len(self.data.y) // 2
                is_shown = not (is_long or name in ("seasonal", "y_missing", *found.sites))
                is_array = name in self._latent and np.size(site["value"]) > 1
                is_shown &= not (paper.start and is_array)
            if is_shown and not name.startswith("_"):
                values[name] = jnp.asarray(site["value"], float)
        values |= {name: values.get(name, 0.0) + part for name, part in found.sites.items()}
        return _merged(values, self._joined, self.data.y.shape)

    def _inspect(self) -> tuple[list[bool], dict[str, Any], bool]:
        """The links that hold, the posterior's values, and whether y has a pointwise density."""
        named, shape = [k for k in self._bound.first if k.startswith(KIND)], self.data.y.shape
        counts = {0, len(named), *range(len(named) * (len(named) <= _MOST_TO_COMBINE))}
        choices = [some for count in sorted(counts) for some in combinations(named, count)]

        def inspect(key: Array) -> Any:
            with NUMPYRO:
                found = self._bound.conditional(key, trace := traced(self._bound, {}))
            every = [_merged(self._values(trace, found), some, shape) for some in choices]
            Naming.of(every[-1], self.data, "function")
            return every, [links(each, found.center, shape) for each in every], found.log_density

        every, holds, density = compile_program(inspect, key := jax.random.key(0))(key)
        best = max(range(len(every)), key=lambda i: ("trend" in every[i], bool(holds[i].any())))
        self._joined = choices[best]
        return holds[best].tolist(), every[best], density is not None

    def _record(self, key: Array, trace: Trace) -> dict[str, Array]:
        found = self._bound.conditional(key, trace)
        y, paper = self.data.series.values, self._bound.paper
        record = self._naming.arrange(self._values(trace, found))
        for name, stored in self._stored.items():
            value = paper.units if paper and name == UNITS else trace[name]["value"]
            record[stored] = jnp.asarray(value)
        record[_REPLICATE] = (jnp.exp(found.replicate) if self._log else found.replicate).T
        if found.log_density is not None:
            density = found.log_density - (np.log(y) if self._log else 0.0)
            record[_LOG_DENSITY] = jnp.where(np.isnan(y), 0.0, density).T
        return record

    def _columns(self) -> dict[str, tuple[str, ...]]:
        """The name in x of each column whose coefficient a state-space system holds."""
        series = _unwrapped(self._bound.first["y" if self._bound.paper else self._bound.site]["fn"])
        data = self.data
        if not isinstance(series, StateSpace) or not series.coefficients:
            return {}
        loadings = series.system.loadings
        loadings = jnp.broadcast_to(loadings, (len(data.y), loadings.shape[-1]))
        regressors = series.system.regressors
        design = loadings if regressors is None else np.hstack([loadings, regressors])

        def label(place: int, column: np.ndarray) -> str:
            same = (data.regressors[i] for i in np.flatnonzero((column == data.x.T).all(axis=1)))
            return next(same, f"column {place}")

        named = {name: design.T[list(places)] for name, places in series.coefficients}
        return {name: tuple(map(label, range(len(each)), each)) for name, each in named.items()}


def _merged(values: dict[str, Array], marks: Sequence[str], shape: Any) -> dict[str, Array]:
    """Add each marked component of ``priors``, which has another name, to that of its kind."""
    for kind, name in (mark.removeprefix(KIND).split(":", 1) for mark in marks):
        values[kind] = like_y(values.get(kind, 0.0), shape) + like_y(values.get(name, 0.0), shape)
    return values


def _checked_latent(trace: Trace) -> dict[str, tuple[int, ...]]:
    """The shape of each latent site."""
    if not (latent := {name: site for name, site in trace.items() if is_latent(site)}):
        raise InputError("The function samples no parameter. Give one a prior by numpyro.sample.")
    if discrete := [name for name, site in latent.items() if site["fn"].support.is_discrete]:
        raise InputError(
            f"The site {discrete[0]!r} is discrete, and NUTS needs a gradient. Sum it out, "
            "condition on it, or to choose regressors use seasonax.parts.spike_and_slab."
        )
    return {name: np.shape(site["value"]) for name, site in latent.items()}


def _unwrapped(distribution: dist.Distribution) -> dist.Distribution:
    while isinstance(distribution, _WRAPPERS):
        distribution = distribution.base_dist
    return distribution


def _mask(distribution: dist.Distribution) -> Any:
    if not isinstance(distribution, _WRAPPERS):
        return True
    return getattr(distribution, "_mask", True) & _mask(distribution.base_dist)


class Conditioned:
    """A NumPyro function at a Gibbs sampler's state, whose entries are named as its sites."""

    def __init__(self, model: Model, data: Data):
        self.bound = Bound(model, data)
        self._latent = [name for name, site in self.bound.first.items() if is_latent(site)]

    def link(self, state: Mapping[str, Any]) -> str | None:
        """What of y's centre the components add up to: "identity", "log", or "" for neither.

        It is None if y's distribution depends on a site that the state lacks.
        """
        key = jax.random.key(0)
        one, other = (self._at(key, state, jax.random.key(seed)) for seed in (1, 2))
        if not np.array_equal(one.replicate, other.replicate, equal_nan=True):
            return None
        is_linear, is_log = links(state, one.center, self.bound.data.y.shape)
        return "identity" if is_linear else "log" if is_log else ""

    def replicate(self, key: Array, state: Mapping[str, Any]) -> tuple[Array, Array | None]:
        return self._at(key, state, key)[1:3]

    def start(self, sites: Any, state: Mapping[str, Any]) -> Block:
        """The tuning of a block of NUTS on these sites."""
        smooth = [k for k in self._latent if not self.bound.first[k]["fn"].support.is_discrete]
        if bad := [name for name in sites if name not in smooth]:
            raise InputError(f"nuts names {bad[0]!r}. Name function's continuous sites: {smooth}.")
        shapes = {name: np.shape(self.bound.first[name]["value"]) for name in self._latent}
        if lacking := [k for k in shapes if np.shape(state.get(k, [[]])) != shapes[k]]:
            raise InputError(
                f"NUTS needs every latent site of function, but the state has no entry "
                f"{lacking[0]!r} of shape {shapes[lacking[0]]}. Start it in init."
            )
        return Block.at(self._point(sites, state))

    def step(
        self, key: Array, sites: Any, block: Block, state: dict[str, Any], y: Array
    ) -> tuple[dict[str, Any], Any]:
        """Move the sites, and bring up to date the entries that follow from them."""
        (move_key, state_key), point = jax.random.split(key), self._point(sites, state)
        with self._holding({name: state[name] for name in self._latent if name not in sites}, y):
            point, info = block.step(move_key, point, partial(log_density, self.bound))
            trace = traced_at(self.bound, point)
            follow = [k for k, site in trace.items() if site["type"] == "deterministic"]
            moved = {name: trace[name]["value"] for name in (*sites, *follow)}
            drawn = self.bound.conditional(state_key, trace).sites
        moved |= {name: moved.get(name, 0.0) + part for name, part in drawn.items()}
        return state | {name: moved[name] for name in moved.keys() & state.keys()}, info

    def _point(self, sites: Any, state: Mapping[str, Any]) -> dict[str, Array]:
        point = unconstrained(traced(self.bound, state))
        return {name: point[name] for name in sites}

    def _at(self, key: Array, state: Mapping[str, Any], prior_key: Array) -> Conditional:
        def known(site: dict[str, Any]) -> Any:
            return state.get(site["name"]) if site["type"] == "deterministic" else None

        with NUMPYRO:
            function = handlers.substitute(self.bound, substitute_fn=known)
            trace = traced(function, state, prior_key, lambda site: None)
            return self.bound.conditional(key, trace)

    @contextmanager
    def _holding(self, held: Mapping[str, Any], y: Array) -> Iterator[None]:
        with NUMPYRO:
            self.bound.held, self.bound.y = held, y
            try:
                yield
            finally:
                self.bound.held, self.bound.y = {}, self.bound.data.y
