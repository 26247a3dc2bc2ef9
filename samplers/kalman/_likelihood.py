"""The likelihood with the states and coefficients integrated out."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ._adjoint import prediction_errors
from ._forward import cholesky, whiten, with_prior
from ._system import Belief, Steps, System, prepare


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
    belief, steps = prepare(system, y)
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
    _, rows, log_determinant = _filter(system, *prepare(system, y))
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
    own, others = rows[:, :unknowns], rows[:, unknowns:]
    lower, present = cholesky(own.T @ own)
    inverse = solve_triangular(lower, jnp.diag(present.astype(float)), lower=True)
    spread, basis = belief.means[:, :unknowns] @ inverse.T, own @ inverse.T
    explained = basis.T @ others
    means = belief.means[:, unknowns:] - spread @ explained
    absorbed = Belief(means, belief.covariance + spread @ spread.T)
    return absorbed, others - basis @ explained, _log_determinant(lower)


def _log_determinant(lower: Array) -> Array:
    return 2 * jnp.sum(jnp.log(jnp.diagonal(lower)))
