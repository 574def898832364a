"""Gaps as missing data: the values that a star's spectrum makes most likely there.

With P the inverse covariance, they minimise x'Px. Each pass solves every run of missing
cadences exactly as if it were alone, then takes the best step along that direction.
"""

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.statistics import find_runs, spans
from pdc_dask.datamodels.arrays import Array


def improve_infill(
    transform: Array, missing: Array, weight: Array, bands: Bands, series: Array | None = None
) -> tuple[Array, Array]:
    """What to add to `transform` to make its `missing` (padded) cadences more likely, and the
    chi-square that this gains for each star. Its `series`, if given, is changed to match."""
    gradient = bands.inverse(bands.scale(transform, weight), overwrite=True)
    direction = _solve_runs(gradient, missing, weight, bands.lag_table)
    slope, change = np.vecdot(direction, gradient), bands.forward(direction)
    step = -slope / np.maximum(np.vecdot(bands.power(change), weight), 1e-300)
    factor = step.astype(np.float32)[:, None]
    change *= factor
    if series is not None:
        series += np.multiply(direction, factor, out=direction)
    return change, -step * slope


def _solve_runs(gradient: Array, missing: Array, weight: Array, lag_table: Array) -> Array:
    """The solution of each run's Toeplitz system, and zero between the runs."""
    size = gradient.shape[1]
    row, start, count = _list_runs(missing, lag_table.shape[1])
    bounds = np.zeros(len(row) + 1, np.int64)
    count.cumsum(out=bounds[1:])
    at = (start - bounds[:-1]).repeat(count) + np.arange(bounds[-1])
    at = np.minimum(np.maximum(at, ~at), 2 * size - 1 - at) + (row * size).repeat(count)
    lags = weight @ lag_table[:, : count.max(initial=1)]
    right, answer = gradient.take(at).astype(float), np.zeros(len(at))
    first = row.searchsorted(np.arange(len(gradient) + 1))
    _levinson(lags, first, bounds, right, answer, np.empty(size), np.empty(size))
    solved = np.zeros(gradient.size, np.float32)
    solved[at] = answer.astype(np.float32)
    return solved.reshape(gradient.shape)


def _list_runs(missing: Array, longest: int) -> tuple[Array, Array, Array]:
    """The row, start and length of each run, the longest of a row first.

    A run is cut into pieces of at most `longest`, and one at an end is joined to its mirror image.
    """
    row, start, stop = find_runs(missing)
    count = stop - start
    if count.max(initial=0) > longest:
        pieces = -(-count // longest)
        row, start, stop = (np.repeat(part, pieces) for part in (row, start, stop))
        start += longest * spans(0 * pieces, pieces)
        stop = np.minimum(stop, start + longest)
        count = stop - start
    image = count * (((start == 0) | (stop == missing.shape[1])) & (count <= longest // 2))
    start -= image * (start == 0)
    count += image
    order = (row * longest - count).argsort(kind="stable")
    return row, start[order], count[order]


@kernel
def _levinson(
    lags: Array,
    first: Array,
    bounds: Array,
    right: Array,
    answer: Array,
    forward: Array,
    backward: Array,
) -> None:
    """Levinson's recursion, shared among the runs of a row, which begin with run `first[row]`.

    `right` and `answer` hold the runs end to end, between their `bounds`.
    """
    for row in range(lags.shape[0]):
        end, variance = first[row + 1], lags[row, 0] * (1 + 1e-9)
        # Unsigned indices cannot count from the end, which lets the loops vectorise.
        one = order = np.uintp(1)
        head = np.uintp(backward.size - 1)
        forward[0] = backward[head] = 1.0
        while variance > 0:
            for run in range(first[row], end):
                own, gain = np.uintp(bounds[run]), 0.0
                for at in range(order):
                    gain += backward[head + at] * right[own + at]
                gain /= variance
                for at in range(order):
                    answer[own + at] += gain * backward[head + at]
                end -= np.uintp(bounds[run + 1]) == own + order
            if end == first[row]:
                break
            reflection = 0.0
            for at in range(order):
                reflection -= backward[head + at] * lags[row, at + one]
            reflection /= variance
            head -= one
            forward[order] = backward[head] = 0.0
            order += one
            for at in range(order):
                ahead, behind = forward[at], backward[head + at]
                forward[at] = ahead + reflection * behind
                backward[head + at] = behind + reflection * ahead
            variance *= 1 - reflection * reflection
