"""The runner of NUTS and VI, on a model's own density or on its NumPyro function."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd
import xarray as xr

from ...models.base import Density, GibbsStart, Problem, Variable
from ...samplers._compiler import compile_program
from ...series._errors import InputError
from .._results._diagnostics import doubtful, doubtful_parameters
from .._results._labels import assemble
from .._results._result import Groups
from ._estimate import estimate, with_estimate
from ._fitting import ESTIMATING, Fitting, Request
from ._function import Reading
from ._nuts import STATISTICS, Nuts
from ._schedule import Run, begin, sample
from ._target import Target
from ._vi import WARMUP, MeanField

_APPROXIMATE = (
    "Approximate: these are variational draws, whose trend is too stiff and whose bands may be "
    "too narrow or too wide. Report results from method='gibbs'."
)


def run_gradients(fitting: Fitting) -> Groups:
    model, data = fitting.model, fitting.data
    if model.methods[0] in ESTIMATING:
        fitting, found = estimate(fitting)
        assert found.density is not None
        return with_estimate(fitting, found, *_sample(fitting, found.density()))
    if (density := model.density(data)) is not None:
        begin(fitting, density.layout)
        return assemble(model, data, *_sample(fitting, density))
    reading = Reading(model, data)
    fitting = replace(fitting, data=reading.data)
    begin(fitting, reading.density.layout)
    return reading.result(fitting, *_sample(fitting, reading.density))


def _sample(fitting: Fitting, density: Density) -> tuple[Groups, dict[str, Any], list[str]]:
    """A default run doubles until it has converged, unless Gibbs would be the better remedy."""
    (method, _, _, request), model, target = fitting.settings, fitting.model, Target(density)
    if density.start == "prior":
        _check_finite(target)
    usual = WARMUP if method == "vi" else density.warmup
    warmup = usual if request.warmup is None else request.warmup
    kernel = MeanField(target, warmup) if method == "vi" else Nuts(target, density, warmup)
    layout, statistics = density.layout, ["elbo"] if method == "vi" else STATISTICS
    variables = {k: each for k, each in layout.variables.items() if each.group != "sample_stats"}
    variables |= dict.fromkeys(statistics, Variable(group="sample_stats"))
    shape = layout.length, layout.size, variables, layout.coords
    problem = Problem(*shape, kernel, (), density.work)
    has_gibbs = isinstance(density.start, GibbsStart)

    def has_converged(posterior: xr.Dataset, diagnostics: pd.DataFrame) -> bool:
        return doubtful(diagnostics).empty and not doubtful_parameters(posterior)

    def remedy(outcome: Run) -> str:
        if has_gibbs and "gibbs" in model.methods:
            return f"Use method='gibbs', or run longer with warmup={4 * max(outcome.warmup, 250)}."
        longer = f"warmup={2 * max(outcome.warmup, 250)} and thin={4 * outcome.thin}"
        simplify = model._simplify * (model.methods[0] != "gibbs")
        return f"Run longer, with {longer}. That will not mend several modes. {simplify}".strip()

    goal = has_converged if request == Request() and not has_gibbs else None
    lengths = replace(request, warmup=warmup, thin=request.thin or 1)
    groups, details, notes = sample(fitting, problem, lengths, goal, remedy)
    return groups, details, [_APPROXIMATE] * (method == "vi") + notes


def _check_finite(target: Target) -> None:
    position = target.start(jax.random.key(0))
    value, gradient = compile_program(jax.value_and_grad(target), position)(position)
    if not jnp.isfinite(jnp.append(gradient, value)).all():
        raise InputError(
            "The function's log density or its gradient is not finite near its prior's median. "
            "Look for NaN from y's gaps, as in y.mean(), or for an exp that overflows."
        )
