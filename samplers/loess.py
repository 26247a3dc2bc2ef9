"""LOESS on evenly spaced values with gaps and weights: symmetric or one-sided, with intervals.

A point at distance ``d`` has the weight ``(1 - (d / h)^3)^3``, where ``h`` is the distance to the
``span``-th nearest observed point (Cleveland et al. 1990). A one-sided window holds no later point
(section 8.1 of STAHL). Every argument may be traced, and NaN at the end changes nothing before it.

>>> import jax, numpy as np
>>> from seasonax.samplers import loess
>>> with jax.enable_x64(True):
...     print(loess.smooth(np.array([0.0, 1, np.nan, 3, 4, np.nan]), span=5).round(6) + 0)
[0. 1. 2. 3. 4. 5.]
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import betainc
from jax.typing import ArrayLike
from scipy import sparse

from ._compiler import compiled

_MOST_RECALLED, _MOST_WRITTEN_OUT = 2**17, 2**15  # points; and entries of a kernel

# Neighbouring targets share most of their points, so their sums are products of small matrices.
TILE = 16
CHUNK = 32 * TILE
# STL's: the kernel is 1 and 0 this close to its ends, and a line needs this much spread in time.
NEGLIGIBLE = 1e-3
_LEAST_ROOM = 8192
__all__ = ["Fit", "fit", "interval", "smooth"]

_BISECTIONS = 52


class Fit(NamedTuple):
    """Each has y's shape. The standard error of ``value`` is ``scale * norm``."""

    value: Any
    scale: Any  # the standard deviation of the noise about the local line
    freedom: Any  # the effective degrees of freedom of that
    norm: Any  # the length of the vector of weights that gives ``value``
    leverage: Any  # the weight of the time's own point


class Local:
    """``y`` has shape (series, time), and ``burn_in`` may have shape (series, 1)."""

    def __init__(
        self, y: Any, span: Any, weights: Any, degree: Any, one_sided: Any, burn_in: Any, omits: Any
    ):
        xp = self._xp = y.__array_namespace__()
        self._length, self._degree, self._omits = y.shape[1], xp.asarray(degree), xp.asarray(omits)
        is_gap, padding = xp.isnan(y), xp.zeros((len(y), -y.shape[1] % TILE), bool)
        self._weights = xp.where(is_gap, 0, weights)
        observed = xp.concat([~is_gap, padding], axis=1)
        # Squares about zero would lose the digits of the noise.
        self._origin = xp.take_along_axis(y, xp.argmax(observed, axis=1)[:, None], axis=1)
        self._kernels = None
        if xp is np and observed.size <= _MOST_RECALLED:
            early = tuple(np.ravel(burn_in).tolist())
            places = _Places(observed.tobytes(), len(observed), span, one_sided, early)
            time, first, end, radius, extent = _recalled_ranges(places)
            if observed.size * min(span, self._length) <= _MOST_WRITTEN_OUT:
                self._kernels = partial(_kernel, places, bool(omits))
        else:
            time, first, end, radius, extent = _ranges(observed, span, one_sided, burn_in)
        values, weights = (
            xp.concat([array, padding], axis=1).ravel()[time]
            for array in (xp.where(is_gap, 0, y - self._origin), self._weights)
        )
        self._windows = Windows(time, values, weights, first.ravel(), end.ravel(), radius.ravel())
        self._least_spread = (NEGLIGIBLE * xp.maximum(extent[:, : self._length], 1)) ** 2
        self._plain_sums = self._sums(False)
        self._line = self._fit_line()

    def value(self) -> Any:
        total, mean, per_spread = self._line
        plain, by_offset = self._plain_sums[3:5]
        return self._origin + plain / total - mean * per_spread * (by_offset - mean * plain)

    def fit(self) -> Fit:
        xp, sums, (total, mean, per_spread) = self._xp, self._plain_sums, self._line
        square, first, second = self._sums(True)[:3]
        first, second = first - mean * square, second - 2 * mean * first + mean**2 * square
        # A point's share is its weight times 1 / total + tilt (d - mean).
        tilt = -mean * per_spread
        norm = xp.sqrt(xp.abs(square / total**2 + 2 * tilt / total * first + tilt**2 * second))
        unexplained = sums[5] - sums[3] ** 2 / total - per_spread * (sums[4] - mean * sums[3]) ** 2
        room = total - square / total - per_spread * second  # its mean, for noise of unit variance
        room = xp.where(room > 1e-9 * total, room, np.nan)
        leverage = self._weights * ~self._omits * (1 / total - tilt * mean)
        scale = xp.sqrt(xp.maximum(unexplained, 0) / room)
        return Fit(self.value(), scale, room * total / square, norm, leverage)

    def _fit_line(self) -> tuple[Any, Any, Any]:
        """The total weight, the mean offset, and one over the offsets' spread or 0 for no slope."""
        xp, (total, first, second) = self._xp, self._plain_sums[:3]
        total = xp.where(total > 0, total, np.nan)
        spread = second - first**2 / total
        has_slope = (self._degree > 0) & (spread > total * self._least_spread)
        return total, first / total, has_slope / xp.where(has_slope, spread, 1)

    def _sums(self, is_squared: bool) -> list[Any]:
        """With times counted from each target."""
        if self._kernels is not None:
            _, y, weight, *_ = self._windows
            weight = weight**2 if is_squared else weight
            terms = self._kernels(is_squared) @ np.stack([weight, weight * y, weight * y**2], 1)
            terms = terms.T.reshape(3, 3, len(self._origin), -1)[..., : self._length]
            return [*terms[0], *terms[1, :2], terms[2, 0]]
        run = host_sums if self._xp is np else traced_sums
        sums = run(self._windows, is_squared, self._omits).reshape(6, len(self._origin), -1)
        k, kx, kxx, ky, kxy, kyy = sums[..., : self._length]
        shift = np.arange(self._length) % TILE - TILE // 2
        return [k, kx - shift * k, kxx - 2 * shift * kx + shift**2 * k, ky, kxy - shift * ky, kyy]


class _Places(NamedTuple):
    """Every pass of a procedure smooths new values at the same places."""

    observed: bytes
    series: int
    span: int
    one_sided: bool
    burn_in: tuple[int, ...]


@lru_cache(maxsize=16)
def _recalled_ranges(places: _Places) -> tuple[Any, ...]:
    mask = np.frombuffer(places.observed, bool).reshape(places.series, -1)
    return _ranges(mask, places.span, places.one_sided, np.array(places.burn_in)[:, None])


@lru_cache(maxsize=16)
def _kernel(places: _Places, leave_out: bool, is_squared: bool) -> sparse.csr_array:
    """The kernel times each point's offset to the powers 0, 1 and 2: (3 * target, point).

    For a short series this is quicker than a call of the compiled sums, and needs no compiling.
    """
    time, first, end, radius = (each.ravel() for each in _recalled_ranges(places)[:4])
    counts = np.maximum(end - first, 0)
    targets, ends = np.repeat(np.arange(len(time)), counts), np.cumsum(counts)
    points = np.arange(len(targets)) + (first + counts - ends)[targets]
    offsets = time[points] - targets
    reach = np.abs(offsets) / np.maximum(radius, 1e-9)[targets]
    kernel = _tricube(reach, leave_out) ** (1 + is_squared)
    entries = np.concatenate([kernel, kernel * offsets, kernel * offsets**2])
    rows = np.append(0, np.cumsum(np.tile(counts, 3)))
    return sparse.csr_array((entries, np.tile(points, 3), rows), (3 * len(time), len(time)))


def _tricube(reach: Any, leave_out: Any) -> Any:
    xp = reach.__array_namespace__()
    nearest = xp.logical_not(leave_out & (reach == 0))
    kernel = xp.where(reach > NEGLIGIBLE, (1 - reach**3) ** 3, nearest)
    return xp.where(reach <= 1 - NEGLIGIBLE, kernel, 0)


def _ranges(observed: Any, span: Any, one_sided: Any, burn_in: Any) -> tuple[Any, ...]:
    """The series are laid end to end, and each window is kept within its own."""
    xp = observed.__array_namespace__()
    place = xp.arange(observed.size)
    target, so_far = place.reshape(observed.shape), xp.cumsum(observed).reshape(observed.shape)
    start, stop = so_far[:, :1] - observed[:, :1], so_far[:, -1:]
    time = xp.argsort(~observed.ravel(), stable=True)

    def at(points: Any) -> Any:
        return time[xp.clip(points, 0, observed.size - 1)]

    # A symmetric window drops its first point once the next one outside is nearer.
    doubled = xp.where(place + span < so_far[-1, -1], time + at(place + span), 2 * observed.size)
    centred = xp.maximum(xp.searchsorted(doubled, 2 * target), start) + span
    early = xp.sum(observed & (target - target[:, :1] < burn_in), axis=1, keepdims=True)
    behind = xp.maximum(so_far, start + xp.minimum(span, early))
    end = xp.where(one_sided, behind, xp.minimum(centred, stop))
    first = xp.maximum(end - span, start)
    radius = xp.maximum(target - at(first), at(end - 1) - target) + (span - end + first) // 2
    # STL judges a line's spread by the whole series, which a one-sided fit must not depend on.
    return time, first, end, radius, xp.where(one_sided, radius, at(stop - 1) - at(start))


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
    padded = Windows(*(jnp.pad(window, (0, -count % CHUNK)) for window in windows))
    return _sums(jnp.stack(padded), count, is_squared, leave_out)[:, :count]


def host_sums(windows: Windows, is_squared: Any, leave_out: Any) -> np.ndarray:
    """The same for NumPy arrays. One compiled program serves lengths up to four times apart."""
    count, room = len(windows.first), _LEAST_ROOM
    while room < count:
        room *= 4
    padded = np.zeros((len(windows), room))
    for row, window in zip(padded, windows, strict=True):
        row[:count] = window
    return np.asarray(compiled(_sums)(padded, count, bool(is_squared), bool(leave_out)))[:, :count]


def _sums(windows: Array, count: Any, is_squared: Any, leave_out: Any) -> Array:
    def add_chunk(chunk: Array, sums: Array) -> Array:
        start = chunk * CHUNK
        bounds = lax.dynamic_slice_in_dim(windows[3:], start, CHUNK, 1)
        first, end, radius = bounds.reshape(3, -1, 1, TILE)
        targets = (start + jnp.arange(CHUNK)).astype(windows.dtype).reshape(first.shape)
        inverse = 1 / jnp.maximum(radius, 1e-9)

        def add_tile(tile: Array, so_far: Array) -> Array:
            points = first[..., 0] + tile * TILE + jnp.arange(TILE)
            time, y, weight = windows.at[:3, points.astype(int)].get(mode="clip")
            reach, x = jnp.abs(time[..., None] - targets) * inverse, time - targets[..., TILE // 2]
            kernel = jnp.where(points[..., None] < end, _tricube(reach, leave_out), 0)
            weight, kernel = (jnp.where(is_squared, term**2, term) for term in (weight, kernel))
            terms = jnp.stack([jnp.ones_like(x), x, x**2, y, x * y, y**2], axis=1)
            return so_far + (terms * weight[:, None]) @ kernel

        tiles = jnp.ceil(jnp.max(end - first[..., :1]) / TILE).astype(int)
        empty = jnp.zeros((len(targets), 6, TILE), windows.dtype)
        added = lax.fori_loop(0, tiles, add_tile, empty)
        return lax.dynamic_update_slice_in_dim(sums, added.swapaxes(0, 1).reshape(6, -1), start, 1)

    found: Array = lax.fori_loop(0, -(-count // CHUNK), add_chunk, jnp.zeros_like(windows))
    return found


@jax.jit
def smooth(
    y: ArrayLike,
    span: ArrayLike,
    weights: ArrayLike = 1.0,
    *,
    degree: ArrayLike = 1,
    one_sided: ArrayLike = False,
    burn_in: ArrayLike = 0,
    leave_out: ArrayLike = False,
) -> Array:
    """The local fit at every time, gaps included. It is NaN where a window has no weight.

    Args:
        y: shape (time,), with NaN where unobserved.
        span: the observed points in a window. If there are fewer, the radius grows by half of
            the shortfall, as in STL.
        weights: from 0 up, of shape (time,) or one for all. They multiply the kernel's.
        degree: 0 fits a constant and 1 a line.
        one_sided: use only the points up to each time.
        burn_in: within this many first times, a one-sided window that is not yet full also takes
            later points from among them.
        leave_out: give each time's own point no weight, for cross-validation.
    """
    values: Array = _local(y, span, weights, degree, one_sided, burn_in, leave_out).value()[0]
    return values


@jax.jit
def fit(
    y: ArrayLike,
    span: ArrayLike,
    weights: ArrayLike = 1.0,
    *,
    degree: ArrayLike = 1,
    one_sided: ArrayLike = False,
    burn_in: ArrayLike = 0,
    leave_out: ArrayLike = False,
) -> Fit:
    """``smooth``, whose arguments these are, with its uncertainty under independent noise.

    This replaces the paper's Algorithm 1, whose errors are about three times too large.
    """
    batch = _local(y, span, weights, degree, one_sided, burn_in, leave_out).fit()
    return Fit(*(array[0] for array in batch))


@jax.jit
def interval(fitted: Fit, level: ArrayLike = 0.95) -> tuple[Array, Array]:
    """The lower and upper ends of pointwise Student-t intervals."""

    def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) / 2
        is_inside = betainc(fitted.freedom / 2, 0.5, middle) > 1 - level
        return jnp.where(is_inside, low, middle), jnp.where(is_inside, middle, high)

    zero = jnp.zeros_like(fitted.freedom)
    share = lax.fori_loop(0, _BISECTIONS, halve, (zero, zero + 1))[1]  # freedom / (freedom + t^2)
    reach = jnp.sqrt(fitted.freedom * (1 / share - 1)) * fitted.scale * fitted.norm
    return fitted.value - reach, fitted.value + reach


def _local(y: ArrayLike, *settings: ArrayLike) -> Local:
    return Local(jnp.asarray(y, jnp.result_type(y, float))[None], *settings)
