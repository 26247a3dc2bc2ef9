"""Choose regressors under a spike-and-slab prior (George and McCulloch 1997).

>>> import jax, jax.numpy as jnp
>>> from seasonax.samplers import spike_slab
>>> with jax.enable_x64(True):
...     prior = spike_slab.Prior(log_odds=jnp.zeros(2), precision=jnp.eye(2) / 100)
...     gram, score = 1e6 * jnp.eye(2), jnp.array([3e6, 0.0])
...     state = spike_slab.State(jnp.zeros(2, bool), jnp.zeros(2))
...     state, info = spike_slab.step(jax.random.key(0), state, prior, gram, score)
...     print(state.included, state.coefficients.round(1) + 0)
[ True False] [3. 0.]
"""

from typing import Any, NamedTuple, overload

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ._random import open_uniform, split, standard_normal
from .covariance import pivot
from .metropolis import Info, exact

__all__ = ["Prior", "State", "step"]


class Prior(NamedTuple):
    """Included coefficients are normal, with their part of ``mean`` and of ``precision``."""

    log_odds: Array  #: (regressor,), of inclusion; infinite to force one in or out
    precision: Array  #: (regressor, regressor), positive definite
    mean: Array | None = None  #: (regressor,); None is zero, and is faster


class State(NamedTuple):
    included: Array  #: (regressor,), boolean
    coefficients: Array  #: (regressor,), zero where not included


@overload
def step(
    key: Array, included: State, prior: Prior, gram: Array, score: Array
) -> tuple[State, Info]: ...
@overload
def step(key: Array, included: Array, prior: Prior, gram: Array, score: Array) -> State: ...
def step(
    key: Array, included: State | Array, prior: Prior, gram: Array, score: Array
) -> State | tuple[State, Info]:
    """Draw each indicator in a random order, with all coefficients integrated out; then those.

    These are equations 29 and 22 of Qiu, Jammalamadaka and Ning (2018). Each indicator that is on
    or that changes costs O(regressor^2), and the coefficients one Cholesky factor.

    Args:
        included: the last ``State``. Given its indicators alone, the new state comes with no info.
        gram: X'X, and ``score`` X'y, both whitened so that the noise has unit variance.
    """
    if isinstance(included, State):
        return _draw(key, included.included, prior, gram, score), exact()
    return _draw(key, included, prior, gram, score)


def _draw(key: Array, included: Array, prior: Prior, gram: Array, score: Array) -> State:
    uniform_key, normal_key = split(key)
    turns, uniforms = open_uniform(uniform_key, (2, len(score)))
    thresholds = jnp.log(uniforms) - jnp.log1p(-uniforms)

    def next_to_flip(included: Array, swept: Array, after: Any) -> tuple[Array, Array]:
        """Nothing changes until one flips, so all of the later turns are judged at once."""
        flips = _log_odds(included, swept, prior, score) > thresholds
        waiting = jnp.where(flips & (turns > after), turns, jnp.inf)
        return waiting.argmin(), waiting.min()

    def flip(current: Any) -> Any:
        included, swept, index, turn = current
        swept = pivot(swept, index, included[index])
        included ^= jnp.arange(len(score)) == index
        return included, swept, *next_to_flip(included, swept, turn)

    swept = _swept(included, prior, gram)
    start = included, swept, *next_to_flip(included, swept, 0.0)
    included = lax.while_loop(lambda current: current[3] < jnp.inf, flip, start)[0]

    precision = jnp.where(included & included[:, None], gram + prior.precision, jnp.eye(len(score)))
    factor = jnp.linalg.cholesky(precision)
    white = solve_triangular(factor, _pull(included, prior, score), lower=True)
    white += standard_normal(normal_key, score.shape)
    return State(included, included * solve_triangular(factor, white, lower=True, trans=1))


def _swept(included: Array, prior: Prior, gram: Array) -> Array:
    """The posterior's and the prior's precision, with what is included swept in."""

    def one(current: tuple[Array, Array]) -> tuple[Array, Array]:
        index = current[1].argmax()
        return pivot(current[0], index), current[1] & (jnp.arange(len(gram)) != index)

    both = jnp.stack([gram + prior.precision, prior.precision])
    swept: Array = lax.while_loop(lambda current: current[1].any(), one, (both, included))[0]
    return swept


def _pull(included: Array, prior: Prior, score: Array) -> Array:
    """The paper's Z."""
    return score if prior.mean is None else score + prior.precision @ (included * prior.mean)


def _log_odds(included: Array, swept: Array, prior: Prior, score: Array) -> Array:
    """The log posterior odds of changing each indicator alone."""
    sign, pull = jnp.where(included, -1, 1), _pull(included, prior, score)
    pivots = jnp.diagonal(swept, axis1=1, axis2=2)
    unexplained, change = ~included * pull - swept[0] @ (included * pull), jnp.zeros(())
    if prior.mean is not None:  # Then a flip moves every entry of Z.
        moves = (sign * prior.mean)[:, None] * prior.precision
        inner = moves * included
        unexplained += ~included * jnp.diag(moves) - jnp.sum(swept[0] * inner, axis=1)
        change = -jnp.sum((inner @ swept[0]) * (inner + 2 * included * pull), axis=1)
        change -= sign * prior.mean * (2 * (pull - score) + jnp.diag(moves))
    evidence = unexplained**2 / pivots[0] + change + jnp.log(pivots[1] / pivots[0])
    return sign * prior.log_odds + evidence / 2
