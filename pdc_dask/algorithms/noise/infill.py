"""Gaps as missing data: the values that a star's spectrum makes most likely there.

With P the inverse covariance, they minimise x'Px. Each pass solves every run of missing
cadences exactly as if it were alone, then takes the best step along that direction.
"""

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.datamodels.arrays import Array


def improve_infill(
    transform: Array, missing: Array, weight: Array, bands: Bands
) -> tuple[Array, Array]:
    """What to add to `transform` to make its `missing` (padded) cadences more likely, and the
    chi-square that this gains for each star."""
    weighted = bands.scale(transform, weight)
    direction = _solve_runs(bands.inverse(weighted), missing, weight @ bands.lag_table)
    change = bands.forward(direction)
    slope = np.vecdot(change, weighted)
    step = -slope / np.maximum(np.vecdot(bands.power(change), weight), 1e-300)
    change *= step.astype(np.float32)[:, None]
    return change, -step * slope


@kernel
def _solve_runs(gradient: Array, missing: Array, precision: Array) -> Array:
    """Solve the Toeplitz system of each run, by Levinson's recursion shared among a row's runs."""
    size, longest = gradient.shape[1], precision.shape[1]
    solved = np.zeros(gradient.shape, np.float32)
    offset, count = np.empty(size, np.int64), np.empty(size, np.int64)
    place = np.empty(3 * size, np.int64)
    right, answer = np.empty(3 * size), np.empty(3 * size)
    forward, backward = np.empty(longest), np.empty(longest + 1)
    for row in range(len(gradient)):
        runs = _list_runs(missing[row], longest, offset, count, place)
        if runs == 0:
            continue
        used = offset[runs - 1] + count[runs - 1]
        for at in range(used):
            right[at], answer[at] = gradient[row, place[at]], 0.0
        lags = precision[row]
        variance = lags[0] * (1 + 1e-9)
        forward[0] = backward[longest - 1] = 1.0
        order = 1
        while runs > 0 and variance > 0:
            predictor = backward[longest - order : longest]
            open_runs = 0
            for run in range(runs):
                given, found = right[offset[run] :], answer[offset[run] :]
                gain = 0.0
                for at in range(order):
                    gain += predictor[at] * given[at]
                gain /= variance
                for at in range(order):
                    found[at] += gain * predictor[at]
                if count[run] > order:
                    offset[open_runs], count[open_runs] = offset[run], count[run]
                    open_runs += 1
            runs = open_runs
            if runs > 0:
                reflection = 0.0
                for at in range(order):
                    reflection -= predictor[at] * lags[at + 1]
                reflection /= variance
                longer = backward[longest - order - 1 : longest]
                forward[order] = longer[0] = 0.0
                for at in range(order + 1):
                    ahead, behind = forward[at], longer[at]
                    forward[at] = ahead + reflection * behind
                    longer[at] = behind + reflection * ahead
                variance *= 1 - reflection * reflection
            order += 1
        for at in range(used):
            solved[row, place[at]] = answer[at]
    return solved


@kernel
def _list_runs(missing: Array, longest: int, offset: Array, count: Array, place: Array) -> int:
    """List the cadences of each run in `place`; a run at an end is joined to its mirror image."""
    size = len(missing)
    runs = used = start = 0
    while start < size:
        if not missing[start]:
            start += 1
            continue
        stop = start
        while stop < size and missing[stop] and stop - start < longest:
            stop += 1
        low, high = start, stop
        if 2 * (stop - start) <= longest:
            if start == 0:
                low = -stop
            elif stop == size:
                high = 2 * size - start
        offset[runs], count[runs] = used, high - low
        for at in range(low, high):
            place[used] = -1 - at if at < 0 else min(at, 2 * size - 1 - at)
            used += 1
        runs += 1
        start = stop
    return runs
