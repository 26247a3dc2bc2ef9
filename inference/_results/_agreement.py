"""Whether a saved result's description is that of its arrays."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...models._components._names import OTHER_TERMS
from ...series._errors import InputError
from ...series._transform import BoxCox
from ._result import Result

DIGEST = "digest"
_DIGESTED = "model", "power", "corrections", "combination"
_FAR_WORSE = 5  # times the other scale's error


def digest_of(metadata: Mapping[str, Any]) -> str:
    """Of what gives the arrays their meaning, as it is after a trip through JSON."""
    parts = json.loads(json.dumps([metadata.get(name) for name in _DIGESTED]))
    return hashlib.blake2b(json.dumps(parts, sort_keys=True).encode(), digest_size=8).hexdigest()


def check_agreement(result: Result, source: str) -> None:
    """A file with no digest can be checked only by what its arrays show."""
    saved = result.metadata.get(DIGEST)
    run = result.metadata.get("run")
    if not isinstance(run, Mapping) or "method" not in run:
        fault = "it does not say how it was fitted"
    elif saved not in (None, digest_of(result.metadata)):
        fault = "its model's options have been changed since the fit"
    elif saved is None and _has_other_periods(result):
        fault = f"its seasons have the periods {result.periods.tolist()}, and its model others"
    elif saved is None and _is_on_other_scale(result):
        fault = f"its components are not on the scale that log={result.model.log} gives"
    else:
        return
    raise InputError(f"{source} does not agree with itself: {fault}. Fit it again.")


@contextmanager
def as_disagreement(result: Result) -> Iterator[None]:
    """Options may call for an array that a result lacks, as after an edit of an older file."""
    try:
        yield
    except KeyError as error:
        if result.model._holds_code:
            raise
        raise InputError(
            f"idata lacks {error}, which {result.model!r} needs. Pass it as fit returned it."
        ) from error


def _has_other_periods(result: Result) -> bool:
    model = result.model
    is_plain = not (
        model._holds_code or model._detects or result.combination or model.several_series
    )
    return (
        is_plain and "seasonal" in result.posterior and not {*result.periods} <= {*model._periods}
    )


def _is_on_other_scale(result: Result) -> bool:
    posterior, power = result.posterior, result.transform.power
    if power not in (None, 0) or result.counts or not result.adds_up or "trend" not in posterior:
        return False
    names = [name for name in ("trend", "seasonal", *OTHER_TERMS) if name in posterior]
    means = [posterior[k].mean(("chain", "draw")) for k in names]
    signal = sum(each.sum("period") if "period" in each.dims else each for each in means)
    y = result.observed.to_numpy().reshape(len(result.observed), -1).T
    with np.errstate(all="ignore"):
        stated, other = (
            np.nanmedian(
                np.abs(BoxCox.of(log).inverse(np.reshape(np.asarray(signal), y.shape)) - y)
            )
            for log in (power == 0, power != 0)
        )
    return bool(stated > _FAR_WORSE * other)
