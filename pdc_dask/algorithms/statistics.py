"""Robust statistics and interpolation of rows, shared by the steps."""

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.datamodels.arrays import Array

MAD_TO_SIGMA = 1.4826
_TILE_SAMPLES = 160_000
_MAGNITUDE, _INFINITY = 0x7FFFFFFF, 0x7F800000  # bits of a float32


def row_median(values: Array, skip: Array | None = None) -> Array:
    """The median of each row without its NaNs and skipped samples; NaN if none is left."""
    lower, upper = row_middles(values, skip)
    return (lower + upper) / 2


def row_middles(values: Array, skip: Array | None = None) -> tuple[Array, Array]:
    """The two samples that `row_median` averages; the same one twice if their number is odd."""
    if values.dtype != np.float32:
        ordered = np.sort(values if skip is None else np.where(skip, np.nan, values), axis=1)
        rows, count = np.arange(len(ordered)), row_count(~np.isnan(ordered))
        return ordered[rows, np.maximum(count - 1, 0) // 2], ordered[rows, count // 2]
    if skip is None:
        skip = np.zeros(values.shape, bool)
    elif skip.shape != values.shape:
        values, skip = (np.array(part) for part in np.broadcast_arrays(values, skip))
    keys, middles = np.empty(values.shape[1], np.int32), np.empty((2, len(values)), np.int32)
    _select(_plain(values).view(np.int32), _plain(skip), keys, middles)
    lower, upper = middles.view(np.float32)
    return lower, upper


@kernel
def _select(bits: Array, skip: Array, keys: Array, middles: Array) -> None:
    """Bisect for a value with half of a row below it. Counting vectorises; partitioning does not.

    With the magnitude of negative floats inverted, their bits sort as integers, so 32 steps are
    the most. Every cast to int32 keeps a loop from being widened to 64 bits.
    """
    size = bits.shape[1]
    for row in range(bits.shape[0]):
        count = np.int32(0)
        for at in range(size):
            own = bits[row, at]
            used = (np.int32(own & _MAGNITUDE) <= _INFINITY) & (skip[row, at] == 0)
            keys[at] = own ^ (own >> 31 & _MAGNITUDE) if used else _MAGNITUDE
            count = np.int32(count + used)
        wanted, below = (count + 1) >> 1, count
        low, high = -_MAGNITUDE - 1, _INFINITY
        while low < high and below != wanted:
            trial, found = np.int32((low + high) >> 1), np.int32(0)
            for at in range(size):
                found = np.int32(found + (keys[at] <= trial))
            if found < wanted:
                low = int(trial) + 1
            else:
                high, below = int(trial), found
        limit, lower, upper = np.int32(high), np.int32(-_MAGNITUDE - 1), np.int32(_MAGNITUDE)
        for at in range(size):
            key = keys[at]
            left = key if key <= limit else np.int32(-_MAGNITUDE - 1)
            right = key if key > limit else np.int32(_MAGNITUDE)
            lower = left if left > lower else lower
            upper = right if right < upper else upper
        if 2 * below != count:
            upper = lower
        middles[0, row] = lower ^ (lower >> 31 & _MAGNITUDE)
        middles[1, row] = upper ^ (upper >> 31 & _MAGNITUDE)


def _plain(array: Array) -> Array:
    """Contiguous and writable: any other array would make numba compile a kernel again."""
    return np.require(array, requirements=("C", "W"))


def row_count(mask: Array) -> Array:
    """How many of each row are true; `np.count_nonzero` along an axis is three times slower."""
    return np.bitwise_count(np.packbits(mask, axis=1)).sum(axis=1, dtype=np.int64)


def row_spread(values: Array, skip: Array | None = None) -> Array:
    """Each row's standard deviation, estimated from the median absolute deviation."""
    deviation = values - row_median(values, skip)[:, None]
    return MAD_TO_SIGMA * row_median(np.abs(deviation, out=deviation), skip)


def white_noise(flux: Array, gaps: Array) -> Array:
    """Each row's point-to-point scatter."""
    change = flux[:, 1:] - flux[:, :-1]
    typical = row_median(np.abs(change, out=change), gaps[:, 1:] | gaps[:, :-1])
    return MAD_TO_SIGMA / 2**0.5 * typical


def running_sum(values: Array) -> Array:
    """The float32 sums of each row's first 0, 1, 2... values; `np.cumsum` is four times slower."""
    summed = np.empty((len(values), values.shape[1] + 1), np.float32)
    _accumulate(_plain(np.asarray(values, np.float32)), summed)
    return summed


@kernel
def _accumulate(values: Array, summed: Array) -> None:
    for row in range(values.shape[0]):
        summed[row, 0] = total = 0.0
        for at in range(values.shape[1]):
            total += values[row, at]
            summed[row, at + 1] = total


def find_true(mask: Array) -> tuple[Array, Array]:
    """`np.nonzero` of a matrix, which is ten times slower."""
    flat = mask.ravel().nonzero()[0]
    row = flat // mask.shape[1]
    return row, flat - row * mask.shape[1]


def find_runs(mask: Array) -> tuple[Array, Array, Array]:
    """The row, start and stop of each unbroken run of true values, in order."""
    changes = np.zeros((len(mask), mask.shape[1] + 1), bool)
    changes[:, :-1] = mask
    changes[:, 1:] ^= mask
    row, edges = find_true(changes)
    return row[::2].copy(), edges[::2].copy(), edges[1::2].copy()


def spans(start: Array, count: Array) -> Array:
    """The `count` integers from each `start`, end to end."""
    return (start + count - count.cumsum()).repeat(count) + np.arange(count.sum())


def fill_linearly(flux: Array, gaps: Array) -> Array:
    """A float32 copy with gaps interpolated; the nearest value at the ends, 0 in an empty row."""
    filled = np.array(flux, np.float32, order="C")
    fill_in_place(filled, gaps)
    return filled


def fill_in_place(flux: Array, gaps: Array) -> None:
    """`fill_linearly` without the copy, for contiguous float32."""
    if gaps.shape != flux.shape:
        raise ValueError(f"gaps of shape {gaps.shape} do not fit flux of shape {flux.shape}")
    _bridge(flux, *find_runs(gaps))


@kernel
def _bridge(flux: Array, rows: Array, starts: Array, stops: Array) -> None:
    for run in range(rows.size):
        row, start, stop = rows[run], starts[run], stops[run]
        inside = stop < flux.shape[1]
        right = np.float64(flux[row, stop]) if inside else 0.0
        left = np.float64(flux[row, start - 1]) if start > 0 else right
        slope = (right - left) / (stop - start + 1) if inside else 0.0
        for step in range(stop - start):
            flux[row, np.uintp(start + step)] = left + slope * (step + 1)


def tiles(stars: int, size: int) -> list[slice]:
    """Rows in groups whose temporaries stay in the cache and are not returned to the system."""
    step = 4 * max(_TILE_SAMPLES // (4 * size), 2)  # transforms take four rows at a time
    return [slice(start, start + step) for start in range(0, stars, step)]


def cadences(days: float, cadence_days: float, least: int = 1) -> int:
    """A span of time as a number of cadences."""
    return max(least, round(days / cadence_days))
