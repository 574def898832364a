"""Brief dips and bumps: transits, eclipses, flares, and isolated outliers (step VI)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.statistics import (
    MAD_TO_SIGMA,
    cadences,
    find_true,
    row_middles,
    running_sum,
    spans,
)
from pdc_dask.datamodels.arrays import Array, Rows

_LONGEST_DAYS = 0.7
_THRESHOLD = 5.0
# A whitened event rings; within this many days, only a rival of this relative strength counts.
_RINGING_DAYS, _RINGING_SHARE = 2.0, 0.35
_SCALE_SAMPLES = 300
_NEIGHBOUR_SIGMA = 3.0


@dataclass(frozen=True, eq=False)
class Boxes(Rows):
    """The best-fitting box that starts at each cadence."""

    strength: Array  # [star, cadence], in sigma, unsigned
    duration: Array  # [star, cadence], in cadences


def search_boxes(score: Array, missing: Array, cadence_days: float) -> Boxes:
    """Match boxes against `score`, the residual times its inverse covariance."""
    return search_summed(running_sum(score), missing, cadence_days)


def search_summed(summed: Array, missing: Array, cadence_days: float) -> Boxes:
    """`search_boxes`, given the `running_sum` of the score."""
    stars, size = missing.shape
    durations = _durations(min(cadences(_LONGEST_DAYS, cadence_days), size // 8))
    sums = np.empty((stars, len(durations), _SCALE_SAMPLES), np.float32)
    _sample_boxes(summed, ~np.ascontiguousarray(missing), durations, np.empty(size, np.uintp), sums)
    scale = MAD_TO_SIGMA * row_middles(sums.reshape(-1, _SCALE_SAMPLES))[1].reshape(sums.shape[:2])
    boxes = Boxes(np.zeros(missing.shape, np.float32), np.ones(missing.shape, np.int32))
    inverse_scale = 1 / np.maximum(scale, np.float32(1e-20))
    _best_boxes(summed, durations, inverse_scale, boxes.strength, boxes.duration)
    return boxes


@lru_cache(maxsize=8)
def _durations(longest: int) -> Array:
    count = 2 + int(np.log(longest) / np.log(1.4))
    return np.unique(np.geomspace(1, longest, count).round().astype(np.uintp))


@kernel
def _sample_boxes(summed: Array, seen: Array, durations: Array, starts: Array, sums: Array) -> None:
    """Boxes at evenly spread observed cadences: a robust scale needs no more, and gaps would
    shrink it."""
    for row in range(sums.shape[0]):
        count = np.uintp(0)
        for at in range(seen.shape[1] - np.intp(durations[-1])):
            starts[count] = at
            count += np.uintp(seen[row, at])
        for sample in range(_SCALE_SAMPLES):
            start = starts[sample * np.intp(count) // _SCALE_SAMPLES]
            for index in range(durations.size):
                sums[row, index, sample] = abs(
                    summed[row, start + durations[index]] - summed[row, start]
                )


@kernel
def _best_boxes(
    summed: Array, durations: Array, inverse_scale: Array, strength: Array, duration: Array
) -> None:
    for row in range(summed.shape[0]):
        for index in range(durations.size):
            width, factor = durations[index], inverse_scale[row, index]
            for at in range(np.uintp(summed.shape[1]) - width):
                value, best = (
                    abs(summed[row, at + width] - summed[row, at]) * factor,
                    strength[row, at],
                )
                duration[row, at] = np.int32(width) if value > best else duration[row, at]
                strength[row, at] = value if value > best else best


def mark_events(boxes: Boxes, unrest: Array, cadence_days: float) -> Array:
    """The cadences of each significant box, with a margin for its ingress and its tail.

    `unrest` raises the threshold at cadences where the whole ensemble is disturbed.
    """
    size, ringing = boxes.strength.shape[1], cadences(_RINGING_DAYS, cadence_days)
    row, at = find_true(boxes.strength > (_THRESHOLD * unrest).astype(np.float32))
    width, kept = boxes.duration[row, at], np.ones(len(at), bool)
    # With the rows laid this far apart, no box has a rival in another star.
    _keep_unbeaten(row * (size + ringing) + at, boxes.strength[row, at], width, ringing, kept)
    row, at, width = row[kept], at[kept], width[kept]
    margin = 1 + width // 4
    start, stop = np.maximum(at - margin, 0), np.minimum(at + width + margin, size)
    marked = np.zeros(boxes.strength.shape, bool)
    marked.put(spans(row * size + start, stop - start), True)
    return marked


@kernel
def _keep_unbeaten(start: Array, strength: Array, width: Array, ringing: int, kept: Array) -> None:
    """A box yields to a stronger one that it touches, and to a far stronger one within reach."""
    for box in range(start.size):
        own, side, step = strength[box], -1, 1
        while side <= 1 and kept[box]:
            other = box + side * step
            if 0 <= other < start.size and side * (start[other] - start[box]) <= ringing:
                apart = side * (start[other] - start[box]) - width[box if side > 0 else other]
                touching = (apart <= width[box]) | (apart <= width[other])
                kept[box] = (1.0 if touching else _RINGING_SHARE) * strength[other] <= own
                step += 1
            else:
                side, step = side + 2, 1


def find_outliers(deviation: Array, gaps: Array, threshold: float) -> Array:
    """Cadences beyond `threshold` whose neighbours are ordinary. `deviation` is in sigma.

    A neighbour across a one-cadence gap counts, so that a gap cannot isolate part of a flare.
    """
    row, at = find_true(((deviation > threshold) | (deviation < -threshold)) & ~gaps)
    sign, last = np.sign(deviation[row, at]), deviation.shape[1] - 1
    isolated = np.ones(len(row), bool)
    for side in (-1, 1):
        beside = np.clip(at + side, 0, last)
        beside = np.clip(beside + side * gaps[row, beside], 0, last)
        joined = (sign * deviation[row, beside] > _NEIGHBOUR_SIGMA) & ~gaps[row, beside]
        isolated &= ~joined | (beside == at)
    outliers = np.zeros(deviation.shape, bool)
    outliers[row[isolated], at[isolated]] = True
    return outliers
