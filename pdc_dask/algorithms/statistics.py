"""Robust statistics and interpolation of rows, shared by the steps."""

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.datamodels.arrays import Array

MAD_TO_SIGMA = 1.4826


def row_median(values: Array, skip: Array | None = None) -> Array:
    """The median of each row without its NaNs and skipped samples; NaN if none is left."""
    # numpy's vectorised sort beats any selection algorithm at this length, and puts NaN last.
    ordered = values.copy() if skip is None else np.where(skip, np.nan, values)
    ordered.sort(axis=1)
    count = _count_numbers(ordered)
    rows = np.arange(len(ordered))
    return (ordered[rows, np.maximum(count - 1, 0) // 2] + ordered[rows, count // 2]) / 2


@kernel
def _count_numbers(ordered: Array) -> Array:
    count = np.empty(len(ordered), np.int64)
    for row in range(len(ordered)):
        last = ordered.shape[1]
        while last > 0 and np.isnan(ordered[row, last - 1]):
            last -= 1
        count[row] = last
    return count


def row_spread(values: Array, skip: Array | None = None) -> Array:
    """Each row's standard deviation, estimated from the median absolute deviation."""
    deviation = np.abs(values - row_median(values, skip)[:, None])
    return MAD_TO_SIGMA * row_median(deviation, skip)


def white_noise(flux: Array, gaps: Array) -> Array:
    """Each row's point-to-point scatter."""
    difference = np.abs(np.diff(flux, axis=1))
    return MAD_TO_SIGMA / 2**0.5 * row_median(difference, gaps[:, 1:] | gaps[:, :-1])


def fill_linearly(flux: Array, gaps: Array) -> Array:
    """A float32 copy with gaps interpolated; the nearest value at the ends, 0 in an empty row."""
    filled = np.array(flux, np.float32, order="C")
    _bridge(filled, np.ascontiguousarray(gaps))
    return filled


@kernel
def _bridge(flux: Array, gaps: Array) -> None:
    size = flux.shape[1]
    for row in range(len(flux)):
        start = 0
        while start < size:
            if not gaps[row, start]:
                start += 1
                continue
            stop = start
            while stop < size and gaps[row, stop]:
                stop += 1
            left = right = 0.0
            if stop < size:
                left = right = flux[row, stop]
            if start > 0:
                left = flux[row, start - 1]
                if stop == size:
                    right = left
            for at in range(start, stop):
                flux[row, at] = left + (right - left) * (at - start + 1) / (stop - start + 1)
            start = stop


def cadences(days: float, cadence_days: float, least: int = 1) -> int:
    """A span of time as a number of cadences."""
    return max(least, round(days / cadence_days))
