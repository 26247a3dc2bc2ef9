"""A scan that XLA's CPU back end compiles as one native loop."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

Carry = TypeVar("Carry")
Output = TypeVar("Output")

_FUSES_LOOPS_ITSELF = jax.__version_info__ >= (0, 12)


def scan(
    step: Callable[[Carry, Any], tuple[Carry, Output]],
    start: Carry,
    inputs: Any,
    *,
    reverse: bool = False,
) -> Output:
    """The stacked outputs of ``lax.scan``, for a ``step`` of elementwise operations only.

    Older XLA dispatches each operation of all but the smallest loop bodies by itself, which
    makes a filter 30 times slower. The mark below prevents that, and changes no value. A
    marked call cannot hold a library call, which a large ``sum`` or ``dot`` becomes.
    """

    def run(start: Carry, inputs: Any) -> Output:
        return lax.scan(step, start, inputs, reverse=reverse)[1]

    if _FUSES_LOOPS_ITSELF:
        return run(start, inputs)
    outputs: Output = set_xla_metadata(
        jax.jit(run)(start, inputs), xla_cpu_small_call="true", inlineable="false"
    )
    return outputs
