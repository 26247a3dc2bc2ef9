"""The filter's prediction errors, with a reverse pass written by hand.

Automatic differentiation of the same loop is three to four times slower, and keeps every
covariance. This keeps only the rows of the blocks whose parameters are differentiated.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values

from ._blocks import Block, Transition, spans, times, transposed_times
from ._forward import Innovation, observe, over_series, over_time, predict
from ._system import Belief, Observation, Steps

Errors = tuple[Belief, Array, Array]


class _Tape(NamedTuple):
    innovations: Innovation
    predicted: Belief | None  # before each observation, if the loadings are differentiated
    sources: list[Belief | None]  # what each differentiated block multiplied


@jax.custom_vjp
def prediction_errors(transition: Transition, start: Belief, steps: Steps) -> Errors:
    """The belief after the last time, and each observation's ``errors`` and ``variance``."""
    return _run(transition, start, steps, [False] * len(transition), False)[0]


def _run(
    transition: Transition, start: Belief, steps: Steps, blocks: list[bool], loadings: bool
) -> tuple[Errors, _Tape]:
    def one_series(belief: Belief, observation: Observation) -> tuple[Belief, Any]:
        updated, innovation = observe(belief, observation)
        return updated, (innovation, belief if loadings else None)

    def one_time(transition: Transition, belief: Belief, step: Steps) -> tuple[Belief, _Tape]:
        belief, (innovations, predicted) = over_series(one_series, belief, step.observations)
        half = times(transition, belief.covariance).T
        sources = [
            Belief(belief.means[span], half[span]) if wanted else None
            for span, wanted in zip(spans(transition), blocks, strict=True)
        ]
        tape = _Tape(innovations, predicted, sources)
        return predict(transition, belief, step.shock_variance), tape

    end, tape = over_time(one_time, transition, start, steps)
    return (end, tape.innovations.errors, tape.innovations.variance), tape


def _forward(transition: Any, start: Any, steps: Any) -> tuple[Errors, Any]:
    blocks = [any(leaf.perturbed for leaf in _primals(block)) for block in transition]
    loadings = steps.observations.loadings.perturbed
    transition, start, steps = custom_vjp_primal_tree_values((transition, start, steps))
    outputs, tape = _run(transition, start, steps, blocks, loadings)
    return outputs, (transition, steps.observations.loadings, tape)


def _primals(block: Block) -> list[Any]:
    return jax.tree.leaves(block, is_leaf=lambda node: hasattr(node, "perturbed"))


def _backward(saved: Any, cotangents: Any) -> tuple[Any, Belief, Steps]:
    transition, loadings, tape = saved
    end, errors, variance = jax.tree.map(
        lambda part: jnp.zeros(part.shape) if isinstance(part, SymbolicZero) else part, cotangents
    )
    end = Belief(end.means, (end.covariance + end.covariance.T) / 2)
    totals = [
        None if source is None else jax.tree.map(jnp.zeros_like, block)
        for block, source in zip(transition, tape.sources, strict=True)
    ]
    inputs = (loadings, tape.innovations, tape.predicted, errors, variance), tape.sources
    (start, totals), steps = over_time(_time_back, transition, (end, totals), inputs, reverse=True)
    blocks = tuple(
        jax.tree.map(jnp.zeros_like, block) if total is None else total
        for block, total in zip(transition, totals, strict=True)
    )
    return blocks, start, steps


def _time_back(transition: Transition, carry: Any, inputs: Any) -> tuple[Any, Steps]:
    """Every belief here is a cotangent, except the sources."""
    (later, totals), (observations, sources) = carry, inputs
    totals = [
        None if source is None else _add_gradient(total, block, source, later, span)
        for total, block, source, span in zip(
            totals, transition, sources, spans(transition), strict=True
        )
    ]
    covariance = transposed_times(transition, transposed_times(transition, later.covariance).T)
    belief = Belief(transposed_times(transition, later.means), covariance)
    belief, observations = over_series(_observation_back, belief, observations, reverse=True)
    return (belief, totals), Steps(observations, jnp.diagonal(later.covariance))


def _add_gradient(total: Block, block: Block, source: Belief, later: Belief, span: slice) -> Block:
    def moved(block: Block) -> list[Array]:
        return [times((block,), part) for part in source]

    (gradient,) = jax.vjp(moved, block)[1]([later.means[span], 2 * later.covariance[span]])
    added: Block = jax.tree.map(jnp.add, total, gradient)
    return added


def _observation_back(later: Belief, inputs: Any) -> tuple[Belief, Any]:
    loadings, (errors, variance, gain), predicted, of_errors, of_variance = inputs
    of_gain, spread = later.means @ errors / variance, gain @ later.covariance
    of_errors = of_errors + gain @ later.means
    of_variance = of_variance + gain @ (spread - of_gain)
    of_cross = of_gain - 2 * spread + of_variance * loadings
    earlier = Belief(
        later.means - jnp.outer(loadings, of_errors),
        later.covariance + (jnp.outer(of_cross, loadings) + jnp.outer(loadings, of_cross)) / 2,
    )
    of_loadings = None
    if predicted is not None:
        direct = of_cross @ predicted.covariance + of_variance * variance * gain
        of_loadings = direct - predicted.means @ of_errors
    return earlier, Observation(of_loadings, of_errors, of_variance, None)  # type: ignore[arg-type]


prediction_errors.defvjp(_forward, _backward, symbolic_zeros=True)
