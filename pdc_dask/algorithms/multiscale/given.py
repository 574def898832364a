"""Vectors that are known beforehand, and that a thin ensemble could not measure well."""

import numpy as np

from pdc_dask.algorithms.cotrending import Timeline
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.statistics import fill_linearly, row_median, row_spread
from pdc_dask.datamodels.arrays import Array

_DAYS_FOR_DEGREE = (20.0, 60.0)  # the drift polynomial gains a degree beyond each
_MOTION_SHAPES, _JITTER_SHAPES = 3, 2
_JITTER_DAYS = 5.0
_WILD_MOTION = 50.0  # sigma
_MOST_TWEAKS = 8


def given_vectors(covered: Array, timeline: Timeline, bands: Bands) -> Array:
    """Their cosine transforms, each of unit length: [vector, frequency].

    The prior on each is learnt like any other, so one that the stars do not need fades away.
    """
    index = np.arange(bands.length) - bands.start
    position = 2 * index / (bands.size - 1) - 1
    # Each aperture loses light in its own way as the star drifts across it.
    degree = 1 + np.searchsorted(_DAYS_FOR_DEGREE, bands.size * timeline.cadence_days)
    drifts = np.polynomial.legendre.legvander(position, int(degree)).T[1:]

    seen = np.flatnonzero(covered)
    tweaks = timeline.tweaks[(timeline.tweaks > seen[0]) & (timeline.tweaks < seen[-1])]
    offsets = np.sign(index - tweaks[:_MOST_TWEAKS, None])

    motion = bands.pad(_motion_shapes(timeline.motion, covered))
    # The same drift changes how much flux a given wobble of the image costs.
    fast = 1 / (1 + (bands.periods(timeline.cadence_days) / _JITTER_DAYS) ** 4)
    jitter = bands.inverse(bands.scale(bands.forward(motion[:_JITTER_SHAPES]), fast)) * position

    transform = bands.forward(np.vstack([drifts, offsets, motion, jitter], dtype=np.float32))
    transform[:, 0] = 0
    return transform / np.linalg.norm(transform, axis=1, keepdims=True)


def _motion_shapes(motion: Array | None, covered: Array) -> Array:
    """The main patterns of image motion, which the archive measured from the whole channel."""
    if motion is None:
        return np.empty((0, len(covered)))
    motion = motion[np.isfinite(motion[:, covered]).mean(axis=1) > 0.9]
    motion = motion - row_median(motion)[:, None]
    tame = np.abs(motion) < _WILD_MOTION * row_spread(motion)[:, None]
    motion = fill_linearly(motion, ~tame).astype(float)
    # Differences rank the patterns by their fast part; the polynomials cover the slow one.
    change = np.diff(motion, axis=1)
    strength, axes = np.linalg.eigh(change @ change.T)
    distinct = strength > 1e-6 * strength.max(initial=1e-20)
    return axes[:, distinct][:, ::-1][:, :_MOTION_SHAPES].T @ motion
