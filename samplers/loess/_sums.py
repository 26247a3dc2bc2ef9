"""The kernel-weighted sums of every window, which are nearly all of LOESS's cost."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._compiler import compiled

# Neighbouring targets share most of their points, so their sums are products of small matrices.
TILE = 16
CHUNK = 32 * TILE
# STL's: the kernel is 1 and 0 this close to its ends, and a line needs this much spread in time.
NEGLIGIBLE = 1e-3
_LEAST_ROOM = 8192


class Windows(NamedTuple):
    """The observed points, packed together, and each target's range of them. All are vectors."""

    time: Any
    value: Any
    weight: Any
    first: Any
    end: Any
    radius: Any


def traced_sums(windows: Windows, is_squared: Any, leave_out: Any) -> Array:
    """Shape (6, target): of k, k x, k x^2, k y, k x y and k y^2.

    k is a point's whole weight, or its square. x is its time less the middle of the target's tile.
    """
    count = len(windows.first)
    padded = Windows(*(jnp.pad(own, (0, -count % CHUNK)) for own in windows))
    return _sums(jnp.stack(padded), count, is_squared, leave_out)[:, :count]


def host_sums(windows: Windows, is_squared: Any, leave_out: Any) -> np.ndarray:
    """The same for NumPy arrays. One compiled program serves lengths up to four times apart."""
    count, room = len(windows.first), _LEAST_ROOM
    while room < count:
        room *= 4
    padded = np.zeros((len(windows), room))
    for row, own in zip(padded, windows, strict=True):
        row[:count] = own
    return np.asarray(compiled(_sums)(padded, count, bool(is_squared), bool(leave_out)))[:, :count]


def _sums(windows: Array, count: Any, is_squared: Any, leave_out: Any) -> Array:
    def add_chunk(chunk: Array, sums: Array) -> Array:
        start = chunk * CHUNK
        first, end, radius = lax.dynamic_slice_in_dim(windows[3:], start, CHUNK, 1).reshape(
            3, -1, 1, TILE
        )
        targets = (start + jnp.arange(CHUNK)).astype(windows.dtype).reshape(first.shape)
        inverse = 1 / jnp.maximum(radius, 1e-9)

        def add_tile(tile: Array, so_far: Array) -> Array:
            points = first[..., 0] + tile * TILE + jnp.arange(TILE)
            time, y, weight = windows.at[:3, points.astype(int)].get(mode="clip")
            reach, x = jnp.abs(time[..., None] - targets) * inverse, time - targets[..., TILE // 2]
            nearest = jnp.logical_not(leave_out & (reach == 0))
            kernel = jnp.where(reach > NEGLIGIBLE, (1 - reach**3) ** 3, nearest)
            kernel = jnp.where((points[..., None] < end) & (reach <= 1 - NEGLIGIBLE), kernel, 0)
            weight, kernel = (jnp.where(is_squared, own**2, own) for own in (weight, kernel))
            terms = jnp.stack([jnp.ones_like(x), x, x**2, y, x * y, y**2], axis=1)
            return so_far + (terms * weight[:, None]) @ kernel

        tiles = jnp.ceil(jnp.max(end - first[..., :1]) / TILE).astype(int)
        own = lax.fori_loop(0, tiles, add_tile, jnp.zeros((len(targets), 6, TILE), windows.dtype))
        return lax.dynamic_update_slice_in_dim(sums, own.swapaxes(0, 1).reshape(6, -1), start, 1)

    found: Array = lax.fori_loop(0, -(-count // CHUNK), add_chunk, jnp.zeros_like(windows))
    return found
