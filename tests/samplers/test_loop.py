import jax
import jax.numpy as jnp
import numpy as np
import pytest

from seasonax.samplers._loop import when


@pytest.mark.parametrize("due", [[[0, 0], [0, 0]], [[0, 0], [1, 0]], [[1, 1], [1, 1]]])
def test_a_move_is_made_in_the_lanes_that_are_due_and_skipped_if_none_is(due):
    calls, values = [], jnp.arange(4.0).reshape(2, 2)

    def move(value):
        return value + jax.pure_callback(
            lambda value: calls.append(1) or np.ones_like(value),
            value,
            value,
            vmap_method="expand_dims",
        )

    batched = jax.jit(jax.vmap(jax.vmap(lambda is_due, value: when(is_due, move, value))))
    np.testing.assert_array_equal(batched(jnp.array(due, bool), values), values + np.array(due))
    assert bool(calls) == np.any(due)
