"""Brief dips and bumps: transits, eclipses, flares, and isolated outliers (step VI)."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.statistics import MAD_TO_SIGMA, cadences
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
    longest = min(cadences(_LONGEST_DAYS, cadence_days), score.shape[1] // 8)
    count = 2 + int(np.log(longest) / np.log(1.4))
    durations = np.unique(np.geomspace(1, longest, count).round().astype(np.int64))
    summed = np.zeros((len(score), score.shape[1] + 1), np.float32)
    np.cumsum(score, axis=1, out=summed[:, 1:])
    starts = _sample_starts(np.ascontiguousarray(missing), longest)
    rows = np.arange(len(score))[:, None]
    sums = (
        summed[rows[..., None], starts[:, None] + durations[:, None]]
        - summed[rows, starts][:, None]
    )
    scale = MAD_TO_SIGMA * np.sort(np.abs(sums), axis=2)[:, :, _SCALE_SAMPLES // 2]
    return Boxes(*_best_boxes(summed, durations, 1 / np.maximum(scale, np.float32(1e-20))))


@kernel
def _sample_starts(missing: Array, longest: int) -> Array:
    """Evenly spread observed cadences: a robust scale needs no more, and gaps would shrink it."""
    starts = np.zeros((len(missing), _SCALE_SAMPLES), np.int64)
    observed = np.zeros(missing.shape[1], np.int64)
    for row in range(len(missing)):
        count = 0
        for at in range(missing.shape[1] - longest):
            observed[count] = at
            count += not missing[row, at]
        for sample in range(_SCALE_SAMPLES):
            starts[row, sample] = observed[sample * count // _SCALE_SAMPLES]
    return starts


@kernel
def _best_boxes(summed: Array, durations: Array, inverse_scale: Array) -> tuple[Array, Array]:
    size = summed.shape[1] - 1
    strength = np.zeros((len(summed), size), np.float32)
    duration = np.ones((len(summed), size), np.int32)
    for row in range(len(summed)):
        best, chosen, before = strength[row], duration[row], summed[row]
        for index in range(len(durations)):
            width, factor = np.int32(durations[index]), inverse_scale[row, index]
            after = summed[row, width:]
            for at in range(size + 1 - width):
                value = abs(after[at] - before[at]) * factor
                chosen[at] = width if value > best[at] else chosen[at]
                best[at] = max(value, best[at])
    return strength, duration


def mark_events(boxes: Boxes, unrest: Array, cadence_days: float) -> Array:
    """The cadences of each significant box, with a margin for its ingress and its tail.

    `unrest` raises the threshold at cadences where the whole ensemble is disturbed.
    """
    limit = (_THRESHOLD * unrest).astype(np.float32)
    return _mark(boxes.strength, boxes.duration, limit, cadences(_RINGING_DAYS, cadence_days))


@kernel
def _mark(strength: Array, duration: Array, limit: Array, ringing: int) -> Array:
    size = strength.shape[1]
    marked = np.zeros(strength.shape, np.bool_)
    strong = np.empty(size, np.int64)
    for row in range(len(strength)):
        count = 0
        for at in range(size):
            strong[count] = at
            count += strength[row, at] > limit[at]
        for index in range(count):
            at = strong[index]
            own, width = strength[row, at], duration[row, at]
            beaten = False
            for direction in (-1, 1):
                other = index + direction
                while not beaten and 0 <= other < count and abs(strong[other] - at) <= ringing:
                    there = strong[other]
                    rival, rival_width = strength[row, there], duration[row, there]
                    apart = max(there - at - width, at - there - rival_width)
                    touching = apart <= max(width, rival_width)
                    beaten = (touching and rival > own) or _RINGING_SHARE * rival > own
                    other += direction
            if not beaten:
                margin = 1 + width // 4
                for inside in range(max(at - margin, 0), min(at + width + margin, size)):
                    marked[row, inside] = True
    return marked


def find_outliers(deviation: Array, gaps: Array, threshold: float) -> Array:
    """Cadences beyond `threshold` whose neighbours are ordinary. `deviation` is in sigma.

    A neighbour across a one-cadence gap counts, so that a gap cannot isolate part of a flare.
    """
    row, at = np.nonzero((np.abs(deviation) > threshold) & ~gaps)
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
