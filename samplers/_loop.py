"""Control flow that stays fast: loops as one native kernel, and branches under ``vmap``."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

Carry = TypeVar("Carry")
Output = TypeVar("Output")


def _needs_marks() -> bool:
    """Newer XLA fuses loops itself, and other back ends have no such dispatch."""
    return jax.__version_info__ < (0, 12) and jax.default_backend() == "cpu"


def fused(function: Callable[..., Output], *arguments: Any) -> Output:
    """Call a function of elementwise operations and loops as one kernel.

    Older XLA dispatches each operation of all but the smallest loop bodies by itself, which
    makes a filter 30 times slower. The mark below prevents that, and changes no value. A
    marked call cannot hold a library call, which a large ``sum`` or ``dot`` becomes, and
    XLA aborts if its own simplifications leave an argument unused.
    """
    if not _needs_marks():
        return function(*arguments)
    # XLA would copy a constant argument into the call, and so leave it unused.
    hidden = jax.tree.map(lax.optimization_barrier, arguments)
    marks = {"xla_cpu_small_call": "true", "inlineable": "false"}
    outputs: Output = set_xla_metadata(jax.jit(function)(*hidden), **marks)
    return outputs


def fused_alone(function: Callable[..., Output], *arguments: Any) -> Output:
    """``fused``, for a function that multiplies matrices by vectors and closes over no arrays.

    Under ``vmap`` or differentiation those products can become library calls, so there the
    function is called plainly.
    """
    if not _needs_marks():
        return function(*arguments)
    marked = jax.custom_batching.custom_vmap(lambda *arguments: fused(function, *arguments))

    @marked.def_vmap
    def batched(_: int, is_batched: Any, *arguments: Any) -> tuple[Any, Any]:
        axes = jax.tree.map(lambda has_axis: 0 if has_axis else None, tuple(is_batched))
        outputs = jax.vmap(function, axes)(*arguments)
        return outputs, jax.tree.map(lambda _: True, outputs)

    differentiable = jax.custom_jvp(lambda *arguments: marked(*arguments))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    outputs: Output = differentiable(*arguments)
    return outputs


def fused_with_gradient(function: Callable[..., Output], first: Any, *others: Any) -> Output:
    """``fused``, with a fused backward pass for the gradient in ``first``. The others have none."""

    def pull_back(first: Any, others: Any, cotangent: Any) -> Any:
        return jax.vjp(lambda first: function(first, *others), first)[1](cotangent)[0]

    marked = jax.custom_vjp(lambda first, others: fused(function, first, *others))
    marked.defvjp(
        lambda first, others: (marked(first, others), (first, others)),
        lambda inputs, cotangent: (fused(pull_back, *inputs, cotangent), None),
    )
    outputs: Output = marked(first, others)
    return outputs


def fused_scalar(function: Callable[..., Array], first: Any, *others: Any) -> Array:
    """``fused_alone`` for a scalar, with its gradient in ``first`` from the same kernel."""
    marked = jax.custom_vjp(lambda first, others: function(first, *others))
    marked.defvjp(
        lambda first, others: fused_alone(jax.value_and_grad(function), first, *others),
        lambda gradient, weight: (jax.tree.map(lambda leaf: leaf * weight, gradient), None),
    )
    value: Array = marked(first, others)
    return value


def scan(
    step: Callable[[Carry, Any], tuple[Carry, Output]],
    start: Carry,
    inputs: Any,
    *,
    reverse: bool = False,
) -> Output:
    """The stacked outputs of a ``fused`` ``lax.scan``."""

    def run(start: Carry, inputs: Any) -> Output:
        return lax.scan(step, start, inputs, reverse=reverse)[1]

    # XLA unrolls a loop of one step, which can leave an argument unused.
    is_loop = len(jax.tree.leaves(inputs)[0]) > 1
    return fused(run, start, inputs) if is_loop else run(start, inputs)


def when(is_due: Array, move: Callable[[Carry], Carry], value: Carry) -> Carry:
    """``move(value)`` if it is due, or else ``value``.

    Under ``vmap`` a plain ``cond`` always makes the move. This one skips it if no lane needs it.
    """

    def in_due_lanes(value: Carry) -> Carry:
        moved: Carry = lax.cond(is_due, move, lambda value: value, value)
        return moved

    result: Carry = lax.cond(_in_any_lane(is_due), in_due_lanes, lambda value: value, value)
    return result


@jax.custom_batching.custom_vmap
def _in_any_lane(flag: Array) -> Array:
    return flag


@_in_any_lane.def_vmap
def _over_lanes(_: int, is_batched: Any, flags: Array) -> tuple[Array, bool]:
    return _in_any_lane(flags.any()), False
