"""A model with a Gibbs sweep, fitted and scored as one pure function of a replicate."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ....models._function import identity
from ....models.base import Data, Model, Problem
from ....series._spans import within
from . import _scoring
from ._batches import Kernel
from ._design import Sample
from ._offer import Offer


@dataclass(frozen=True)
class Held:
    """A model as a static argument. A user's code is traced anew, since its globals may change."""

    model: Model = field(compare=False)
    text: str
    call: uuid.UUID | None

    @classmethod
    def of(cls, model: Model) -> "Held":
        return cls(model, identity(model), uuid.uuid4() if model._holds_code else None)


def kernel_of(problem: Problem, keep: Any) -> Kernel:
    """``keep`` is given the posterior's variables in the data's units."""
    shapes = {k: jax.ShapeDtypeStruct(problem.shape(k, True), float) for k in problem.variables}

    def converted(record: Mapping[str, Array]) -> Any:
        names = [k for k, each in problem.variables.items() if each.group == "posterior"]
        return keep({name: problem.in_data_units(name, record[name]) for name in names})

    return Kernel(problem.sweep, problem.data, shapes, converted)


def on_model_scale(model: Model, y: np.ndarray) -> np.ndarray:
    """NaN where it is excluded, and infinite where it has no log."""
    y = np.array(y)
    y[within(pd.RangeIndex(len(y)), model.exclude, "exclude")] = np.nan
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(y, 0)) if model.log is True else y


def unit_of(y: Any) -> Any:
    """One in which errors suit single precision."""
    return jnp.nanmax(y) - jnp.nanmin(y)


def offer_of(model: Model, sample: Sample) -> Offer:
    """Options that do not suit such a sample raise here, before anything compiles."""
    offers = []

    def look(y: Array, x: Array) -> None:
        offers.append(Offer.of_layout(model.sweep(Data.undated(y, x)), y.ndim > 1))

    with jax.enable_x64(True):
        jax.eval_shape(look, sample.y, sample.x)
    return offers[0]


@dataclass(frozen=True)
class Scoring:
    """A trial whose report is the scores, of shape (row, score). y is on the model's scale."""

    held: Held
    truths: tuple[str, ...]
    chains: int
    draws: int
    level: float

    def bind(self, sample: Sample) -> Kernel:
        problem, offer, truth = self._bound(sample)

        def keep(values: Mapping[str, Array]) -> list[Array]:
            values = offer.about_zero(values, sample.x, not self.held.model._holds_code)
            unit = unit_of(sample.y)
            return [_scoring.errors_of(offer.pick(values, k), truth[k], unit) for k in self.truths]

        return kernel_of(problem, keep)

    def judge(self, sample: Sample, kept: list[Array]) -> tuple[tuple[Array, Array], Array]:
        _, offer, truth = self._bound(sample)
        rows = [
            _scoring.of_errors(
                self.level, can_be_zero(offer, k), errors, truth[k], unit_of(sample.y)
            )
            for k, errors in zip(self.truths, kept, strict=True)
        ]
        scores, is_finite = jnp.vstack(rows), jnp.stack([jnp.isfinite(k).all() for k in kept]).all()
        return (scores, is_finite), jnp.where(is_finite, scores[:, _scoring.R_HAT].max(), 1.0)

    def _bound(self, sample: Sample) -> tuple[Problem, Offer, dict[str, Array]]:
        problem = self.held.model.sweep(Data.undated(sample.y, sample.x))
        offer = Offer.of_layout(problem, sample.y.ndim > 1)
        return problem, offer, {k: offer.laid_out(k, sample.truth[k]) for k in self.truths}


def can_be_zero(offer: Offer, name: str) -> bool:
    """Whether its rows show an ``inclusion``."""
    return offer.is_joint or ("included" in offer.dims and name.startswith("coefficient"))
