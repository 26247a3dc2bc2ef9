"""The likelihood with the states and coefficients integrated out, and its reverse pass by hand.

Automatic differentiation of the same loop is three to four times slower, and keeps every
covariance. This keeps only the rows of the blocks whose parameters are differentiated.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values
from jax.scipy.linalg import solve_triangular

from . import _system
from ._forward import (
    Innovation,
    cholesky,
    observe,
    over_series,
    over_time,
    predict,
    whiten,
    with_prior,
)
from ._system import Belief, Block, Observation, Steps, System, Transition, times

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
            for span, wanted in zip(_system.spans(transition), blocks, strict=True)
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
            totals, transition, sources, _system.spans(transition), strict=True
        )
    ]
    covariance = _system.transposed_times(
        transition, _system.transposed_times(transition, later.covariance).T
    )
    belief = Belief(_system.transposed_times(transition, later.means), covariance)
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


@partial(jax.jit, static_argnames="identified_by")
def log_likelihood(system: System, y: Array, identified_by: int | None = None) -> Array:
    """The exact diffuse log-likelihood (Durbin and Koopman 2012, section 7.2), as in statsmodels.

    It counts log(2 pi) / 2 for every observation. With ``prior_scale`` it is the ordinary log
    density. Reverse-mode gradients reach every array of ``system``, and ``y``.

    Args:
        y: (time,) or (time, series), NaN where missing.
        identified_by: a number of first times that are known to determine ``delta`` well, given
            ``beta``. Later steps then do without its columns, which can halve the cost.
    """
    belief, steps = _system.prepare(system, y)
    unknowns, observed = system.diffuse.shape[1], steps.observations.observed
    total = jnp.sum(observed) * jnp.log(2 * jnp.pi)
    if system.prior_scale is not None:
        total += (belief.means.shape[1] - 1) * jnp.log(system.prior_scale**2)

    head = identified_by if identified_by and unknowns and identified_by < len(y) else len(y)
    belief, rows, log_determinant = _filter(system, belief, _part(steps, slice(head)))
    rows, total = with_prior(system, rows), total + log_determinant
    if head < len(y):
        belief, rows, log_determinant = _absorb(belief, rows, unknowns)
        rest = _part(steps, slice(head, None))
        observations = rest.observations._replace(row=rest.observations.row[..., unknowns:])
        _, later_rows, later = _filter(system, belief, rest._replace(observations=observations))
        rows, total = jnp.concatenate([rows, later_rows]), total + log_determinant + later

    gram = rows.T @ rows
    lower, _ = cholesky(gram[:-1, :-1])
    # Squaring the residuals avoids a difference of large sums. They are least at this point, so
    # it adds nothing to the gradient.
    fixed_lower, score = lax.stop_gradient((lower, gram[:-1, -1]))
    best = jax.scipy.linalg.cho_solve((fixed_lower, True), score)
    squares = jnp.sum((rows @ jnp.append(-best, 1.0)) ** 2)
    return -(total + _log_determinant(lower) + squares) / 2


def normal_equations(system: System, y: Array) -> tuple[Array, Array]:
    """G and c: up to a constant, v = (delta, beta, 1) has the log-likelihood -(v'Gv + c) / 2.

    These are a regression's normal equations with the states integrated out: for ``regression`` or
    ``spike_slab``, ``gram`` is ``G[:-1, :-1]`` and ``score`` is ``-G[:-1, -1]``.
    """
    _, rows, log_determinant = _filter(system, *_system.prepare(system, y))
    return rows.T @ rows, log_determinant


def _part(steps: Steps, times: slice) -> Steps:
    part: Steps = jax.tree.map(lambda values: values[times], steps)
    return part


def _filter(system: System, belief: Belief, steps: Steps) -> tuple[Belief, Array, Array]:
    end, errors, variance = prediction_errors(system.transition, belief, steps)
    variance = jnp.where(steps.observations.observed > 0, variance, 1.0)
    return end, whiten(errors, variance), jnp.sum(jnp.log(variance))


def _absorb(belief: Belief, rows: Array, unknowns: int) -> tuple[Belief, Array, Array]:
    """Integrate out delta, and drop its columns from the belief and from the rows so far."""
    leading, others = rows[:, :unknowns], rows[:, unknowns:]
    lower, present = cholesky(leading.T @ leading)
    inverse = solve_triangular(lower, jnp.diag(present.astype(float)), lower=True)
    spread, basis = belief.means[:, :unknowns] @ inverse.T, leading @ inverse.T
    explained = basis.T @ others
    means = belief.means[:, unknowns:] - spread @ explained
    absorbed = Belief(means, belief.covariance + spread @ spread.T)
    return absorbed, others - basis @ explained, _log_determinant(lower)


def _log_determinant(lower: Array) -> Array:
    return 2 * jnp.sum(jnp.log(jnp.diagonal(lower)))
