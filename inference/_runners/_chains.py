"""Drive any Markov kernel over several chains."""

import functools
from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...models.base import Problem, Sweep
from ...samplers._compiler import (
    Workers,
    compiled,
    in_background,
    signature,
    wait_for,
    while_compiling,
)

# A call runs about this many sweeps times points, a fraction of a second. Longer calls would
# delay Ctrl-C, and shorter ones would spend their time allocating.
_WORK_PER_CALL = 1 << 16
_MOST_SWEEPS_PER_CALL = 128


T = TypeVar("T")
Snapshots = Sequence[Mapping[str, np.ndarray]]


class Span(NamedTuple):
    """Some sweeps of a chain."""

    sweeps: int
    warmup: int = 0  # the chain's first sweeps, which tune it
    first: int = 0  # sweeps made so far
    thin: int = 1
    phase: int = 0  # sweeps already made towards the first draw; negative while there is none


def transition(
    sweep: Sweep, key: Array, state: Any, data: Any, made: Any, warmup: Any
) -> tuple[Any, Any]:
    """One step, which warm-up then tunes at a Robbins-Monro rate."""
    state, info = sweep.step(key, state, data)
    return sweep.tune(state, info, (made < warmup) * (2 / jnp.sqrt(made + 4.0))), info


def run_sweeps(
    sweep: Sweep,
    key_of: Callable[[Array], Array],
    state: Any,
    data: Any,
    span: Span,
    draws: Any = None,
    keep: Callable[[dict[str, Array]], Any] = dict,
) -> tuple[Any, Any]:
    """The last state, and ``draws`` filled along their first axis with what is kept of records."""

    def one_sweep(i: Array, current: tuple[Any, Any]) -> tuple[Any, Any]:
        made = span.first + i
        state, info = transition(sweep, key_of(made), current[0], data, made, span.warmup)
        slot = jnp.maximum(span.phase + i, 0) // span.thin

        def store(
            kept: Array, value: Array
        ) -> Array:  # Later sweeps overwrite a slot until it is due.
            return lax.dynamic_update_index_in_dim(kept, value.astype(kept.dtype), slot, 0)

        if draws is None:
            return state, None
        return state, jax.tree.map(store, current[1], keep(sweep.record(state, info, data)))

    ended: tuple[Any, Any] = lax.fori_loop(0, span.sweeps, one_sweep, (state, draws))
    return ended


class Stretch(NamedTuple):
    """Sweeps that a fit asks for. A fit yields these, so that many fits can make them together."""

    chains: "Chains"
    sweeps: int
    thin: int
    into: dict[str, np.ndarray] | None  # room for the draws, or None in a warm-up
    bar: Any
    description: str

    def make(self) -> None:
        if not self.chains._lanes:
            self.chains.wait_until_compiled()
        self.bar.set_description(self.description)
        self.chains._run(self.sweeps, self.thin, self.into, self.bar)


Steps = Generator[Stretch, None, T]


def alone(steps: Steps[T]) -> T:
    """Make one fit's sweeps, and return its result."""
    with closing(steps):
        try:
            while True:
                next(steps).make()
        except StopIteration as end:
            result: T = end.value
    return result


@dataclass
class _Lane:
    """Chains that advance together: one on a CPU, and all of them under vmap elsewhere."""

    chains: int | slice
    words: Array  # of their keys
    state: Any
    sweeps: int = 0


class Chains:
    """Markov chains that can be run on. Results depend on the seed alone, not on scheduling."""

    def __init__(
        self,
        problem: Problem,
        count: int,
        seed: int,
        vectorize: bool | None = None,
        snapshots: Snapshots = (),
    ):
        if vectorize is None:
            vectorize = jax.default_backend() != "cpu"
        self.problem, self.count, self._seed = problem, count, seed
        self._vectorize, self._snapshots = vectorize, snapshots
        self._lanes: list[_Lane] = []
        self._per_call = int(np.clip(_WORK_PER_CALL // problem.work, 1, _MOST_SWEEPS_PER_CALL))
        records = tuple((k, (self._per_call, *problem.shape(k, True))) for k in problem.variables)
        self._records = records
        # The programs serve any number of draws and any series of this size.
        self._begin = compiled(_start, problem.sweep, vectorize)
        self._advance = compiled(_advance, problem.sweep, vectorize, records)

    def wait_until_compiled(self) -> None:
        data, words = self.problem.data, np.zeros((self.count, 2), np.uint32)
        with jax.enable_x64(True):
            begin = self._begin.prepare(words if self._vectorize else words[0], data)
            advance = self._advance.prepare(*wait_for(begin.shapes), data, Span(0))
        while_compiling()
        wait_for(begin.executable)
        wait_for(advance.executable)

    def allocate(self, draws: int) -> dict[str, np.ndarray]:
        """Room for ``draws`` of each variable, shape (chain, draw, ...)."""
        problem = self.problem
        return {k: np.empty((self.count, draws, *problem.shape(k))) for k in problem.variables}

    def warm_up(self, sweeps: int, bar: Any) -> None:
        self._run(sweeps, max(sweeps, 1), None, bar)

    def sample(self, into: dict[str, np.ndarray], thin: int, bar: Any) -> None:
        """Fill arrays like those of ``allocate`` with every ``thin``-th sweep, in data units."""
        self._run(next(iter(into.values())).shape[1] * thin, thin, into, bar)

    def snapshots(self) -> Snapshots:
        """Of each chain's state."""
        return list(map(self.problem.snapshot, self.states()))

    def states(self) -> list[Any]:
        return [state for lane in self._lanes for state in self._split(lane)]

    def _run(self, sweeps: int, thin: int, into: dict[str, np.ndarray] | None, bar: Any) -> None:
        data = self.problem.data
        if not self._lanes:
            self._lanes = wait_for(in_background(self._start))
        workers, before, per_call = Workers(), self._sweeps_made(), self._per_call

        def run_lane(lane: _Lane) -> None:
            for done in range(0, sweeps, per_call):
                if workers.is_stopping:
                    return
                count = min(per_call, sweeps - done)
                warmup = (lane.sweeps + count) * (into is None)
                span = Span(count, warmup, lane.sweeps, thin, done % thin)
                advanced = self._advance(lane.words, lane.state, data, span)
                lane.state, records = jax.block_until_ready(advanced)
                lane.sweeps += count
                if into is not None:
                    self._store(records, into, lane, done // thin, (done + count) // thin)

        def show() -> None:
            bar.update(self._sweeps_made() - before - bar.n)

        bar.reset(total=max(sweeps * self.count, 1))
        workers.map(run_lane, self._lanes, show)

    def _words(self) -> np.ndarray:
        # A key is two words, so each pair of seed and stream has its own without any hashing.
        # A restarted chain must not repeat the stream that it has already used.
        first = self.problem.length * self.count % 2**31 if self._snapshots else 0
        return np.array([(self._seed, first + chain) for chain in range(self.count)], np.uint32)

    def _start(self) -> list[_Lane]:
        words = self._words()
        groups: list[Any] = [slice(None)] if self._vectorize else list(range(self.count))
        lanes = [_Lane(chains, *self._begin(words[chains], self.problem.data)) for chains in groups]
        saved = iter(self._snapshots)
        for lane in lanes if self._snapshots else ():
            states = [self.problem.resume(fresh, next(saved)) for fresh in self._split(lane)]
            lane.state = jax.tree.map(_stack, *states) if self._vectorize else states[0]
        return lanes

    def _split(self, lane: _Lane) -> list[Any]:
        state = jax.device_get(lane.state)
        if not self._vectorize:
            return [state]
        return [jax.tree.map(itemgetter(chain), state) for chain in range(self.count)]

    def _sweeps_made(self) -> int:
        return sum(lane.sweeps for lane in self._lanes) * (self.count // len(self._lanes))

    def _store(
        self,
        records: dict[str, Array],
        into: dict[str, np.ndarray],
        lane: _Lane,
        first: int,
        end: int,
    ) -> None:
        for name in self.problem.variables:
            values = np.asarray(records[name])
            values = values[:, : end - first] if self._vectorize else values[: end - first]
            if not np.isfinite(values).all():
                raise FloatingPointError(
                    f"The sampler's {name} became infinite or NaN, so there is no result. Look "
                    "for values many orders of magnitude beyond the rest, and set them to NaN. If "
                    "the sampler is your own, see that it leaves out the times where y is NaN."
                )
            into[name][lane.chains, first:end] = self.problem.in_data_units(name, values)


def kind_of(stretch: Stretch) -> Hashable:
    """Stretches of one kind can be made ``together``. None is one that must be made alone."""
    chains, problem = stretch.chains, stretch.chains.problem
    if chains._snapshots or not chains._advance.is_plain:
        return None
    made = chains._lanes[0].sweeps if chains._lanes else 0
    lengths = stretch.sweeps, stretch.thin, stretch.into is None, made
    return problem.sweep, chains.count, chains._records, signature(problem.data), lengths


def together(stretches: Sequence[Stretch], width: int) -> dict[int, FloatingPointError]:
    """Make them as one ``jit(vmap(...))`` over fits and chains. Returns any failures, by place.

    Spare lanes repeat a fit. That keeps one width, and so one compilation, and it makes a fit's
    result independent of the others.
    """
    every, (first, sweeps, thin, into, _, _) = [each.chains for each in stretches], stretches[0]

    def stacked(parts: list[Any]) -> Any:
        return jax.tree.map(_stack, *jax.device_get(parts + parts[:1] * (width - len(parts))))

    data = jax.device_put(stacked([chains.problem.data for chains in every]))
    if first._lanes:
        words, state = stacked(
            [(chains._lanes[0].words, chains._lanes[0].state) for chains in every]
        )
    else:
        begin = compiled(_start, first.problem.sweep, True).vectorized()
        words, state = begin(stacked([chains._words() for chains in every]), data)
    made, failures = first._lanes[0].sweeps if first._lanes else 0, {}
    advance = compiled(_advance_each, first.problem.sweep, first._records)
    for chains in every:
        chains._vectorize, chains._lanes = True, [_Lane(slice(None), words, None, made + sweeps)]
    for done in range(0, sweeps, first._per_call):
        count = min(first._per_call, sweeps - done)
        span = Span(count, (made + done + count) * (into is None), made + done, thin, done % thin)
        state, records = advance(words, state, data, span)
        records = None if into is None else jax.device_get(records)
        for place, (chains, _, _, room, _, _) in enumerate(stretches):
            try:
                if room is not None:
                    slots = done // thin, (done + count) // thin
                    chains._store(
                        jax.tree.map(itemgetter(place), records), room, chains._lanes[0], *slots
                    )
            except FloatingPointError as error:
                failures[place] = error
    ended = jax.device_get((words, state))
    for place, chains in enumerate(every):
        chains._lanes[0].words, chains._lanes[0].state = jax.tree.map(itemgetter(place), ended)
    return failures


def _advance_each(
    sweep: Sweep, shapes: Any, words: Array, state: Any, data: Any, span: Span
) -> tuple[Any, dict[str, Array]]:
    one = functools.partial(_advance, sweep, True, shapes)
    return jax.vmap(one, (0, 0, 0, None))(words, state, data, span)


def _stack(*parts: Any) -> np.ndarray:
    return np.stack(parts)


def _start(sweep: Sweep, vectorize: bool, words: Array, data: Any) -> tuple[Array, Any]:
    """The words of the chain's key, and its first state."""
    if vectorize:
        return jax.vmap(lambda pair: _start(sweep, False, pair, data))(words)
    start_key, chain_key = jax.random.split(_key(words))
    return jax.random.key_data(chain_key), sweep.init(start_key, data)


def _key(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _advance(
    sweep: Sweep, vectorize: bool, shapes: Any, words: Array, state: Any, data: Any, span: Span
) -> tuple[Any, dict[str, Array]]:
    if vectorize:
        one = functools.partial(_advance, sweep, False, shapes)
        return jax.vmap(one, (0, 0, None, None))(words, state, data, span)
    empty = {name: jnp.zeros(shape) for name, shape in shapes}
    key_of = functools.partial(jax.random.fold_in, _key(words))
    return run_sweeps(sweep, key_of, state, data, span, empty)
