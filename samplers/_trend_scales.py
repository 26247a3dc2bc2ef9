"""Update every local scale of a trend system with its states integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import _local_scale
from ._loop import scan
from ._trend_filter import Belief, observe, predict_noise, shock_directions, start
from ._trend_information import Row, backward
from ._trend_system import Step, System, steps


class PriorScales(NamedTuple):
    """Half-Cauchy scales, shape (time,), of the three shocks' standard deviations.

    A zero holds that shock's variance fixed at that time, and None at all times.
    """

    slope: Array | None = None
    level: Array | None = None
    outlier: Array | None = None


@jax.jit
def update_scales(key: Array, system: System, y: Array, priors: PriorScales) -> System:
    """One Metropolis pass over the local variances of slope, level and outlier, in O(time).

    Each is updated from p(variance | y, all other variances), which a forward filter and
    the backward information give together (Gerlach, Carter and Kohn 2000). Draw the states
    afresh before conditioning on them again.
    """
    every = steps(system, y)
    free = [kind for kind, prior in enumerate(priors) if prior is not None]

    def visit(
        belief: Belief, inputs: tuple[Step, list[Row], PriorScales, _local_scale.Variates]
    ) -> tuple[Belief, list[Array]]:
        step, later, prior, variates = inputs
        belief = predict_noise(belief, step)
        evidence = _evidence(belief, step, later)
        variances = [step.slope_variance, step.level_variance, step.outlier_variance]
        for place, kind in enumerate(free):
            own = evidence
            for other in reversed(range(3)):
                if other != kind:
                    own = _integrate(own, other, variances[other])
            old = jnp.sqrt(variances[kind])
            new = _local_scale.update(
                _local_scale.Variates(*(part[place] for part in variates)),
                old,
                jnp.asarray(prior[kind]),
                own[kind, kind],
                own[kind, -1],
            )
            variances[kind] = jnp.where(new == old, variances[kind], new**2)
        slope, level, outlier = variances
        step = step._replace(slope_variance=slope, level_variance=level, outlier_variance=outlier)
        return observe(belief, step)[0], variances

    variates = _local_scale.variates(key, (y.shape[0], len(free)))
    inputs = every, backward(every).later, priors, variates
    slope, level, outlier = scan(visit, start(every), inputs)
    return system._replace(slope_variance=slope, level_variance=level, outlier_variance=outlier)


def _evidence(belief: Belief, step: Step, later: list[Row]) -> Array:
    """[F e]' M^-1 [F e], shape (4, 4), for this time's slope, level and outlier shocks.

    The later rows and this time's observation are measurements of the state. They have
    prediction errors e with covariance M, and the three shocks load on them by F.
    """
    size = belief.mean.shape[0]
    unit = jnp.eye(size + 1)
    observation = step.observed * (unit[0] + unit[size - 2] - step.y * unit[size])
    rows = jnp.stack([observation] + [jnp.sqrt(row.weight) * row.entries for row in later])
    design, constant = rows[:, :-1], rows[:, -1]
    own_variance = 1 - step.observed * unit[0]
    covariance = _times(_times(design, belief.covariance), design) + unit * own_variance

    loadings = _times(jnp.stack([*shock_directions(size), belief.mean]), design)
    table = jnp.stack([loadings[0], loadings[1], step.observed * unit[0], -constant - loadings[2]])
    # Gaussian elimination of M from the bordered matrix leaves minus the answer.
    bordered = jnp.block([[covariance, table.T], [table, jnp.zeros((4, 4))]])
    for _ in range(size + 1):
        bordered = bordered[1:, 1:] - jnp.outer(bordered[1:, 0], bordered[0, 1:]) * (
            1 / bordered[0, 0]
        )
    return -bordered


def _integrate(evidence: Array, kind: int, variance: Array) -> Array:
    row = evidence[kind]
    return evidence - jnp.outer(row, row) * (variance / (1 + variance * row[kind]))


def _times(left: Array, right: Array) -> Array:
    """left @ right.T, written out because a library call costs more than these few terms."""
    terms = [jnp.outer(a, b) for a, b in zip(left.T, right.T, strict=True)]
    return sum(terms[1:], terms[0])
