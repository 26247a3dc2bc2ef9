"""Drive many Gibbs fits on one thread, and make their like sweeps as one ``jit(vmap(...))``."""

import contextvars
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import TypeVar

from ...series._errors import collected_warnings
from .._parallel._batch import Outcome
from ._chains import Steps, Stretch, kind_of, together

T = TypeVar("T")


def run_together(fits: Sequence[Steps[T]], width: int) -> list[Outcome]:
    """One fit's failure leaves the others alone."""
    each = list(map(_with_outcome, fits))
    # A fit collects its warnings in a context variable, so each needs a context of its own.
    contexts = [contextvars.copy_context() for _ in each]
    outcomes: dict[int, Outcome] = {}
    waiting: dict[int, Stretch] = {}

    def resume(place: int, error: Exception | None = None) -> None:
        steps, run = each[place], contexts[place].run
        try:
            waiting[place] = run(steps.send, None) if error is None else run(steps.throw, error)
        except StopIteration as end:
            outcomes[place] = end.value

    try:
        for place in range(len(each)):
            resume(place)
        while waiting:
            alike: dict[Hashable, list[int]] = defaultdict(list)
            for place, stretch in waiting.items():
                alike[kind_of(stretch) or place].append(place)
            for places in alike.values():
                failures = _made([waiting.pop(place) for place in places], width)
                for lane, place in enumerate(places):
                    resume(place, failures.get(lane))
    finally:
        for steps, context in zip(each, contexts, strict=True):
            context.run(steps.close)
    return [outcomes[place] for place in range(len(each))]


def _with_outcome(steps: Steps[T]) -> Steps[Outcome]:
    with collected_warnings() as warnings:
        try:
            return Outcome((yield from steps), None, warnings)
        except Exception as error:
            return Outcome(None, error, warnings)


def _made(stretches: list[Stretch], width: int) -> dict[int, Exception]:
    try:
        if kind_of(stretches[0]) is not None:
            return dict(together(stretches, width))
        stretches[0].make()
    except Exception as error:
        return dict.fromkeys(range(len(stretches)), error)
    return {}
