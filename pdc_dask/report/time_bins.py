"""Bins of equal time, for drawing a curve whose cadences are far from evenly spaced."""

import numpy as np

from pdc_dask.datamodels.arrays import Array

HALF_HOUR = 0.02  # days; a little under one long cadence


class TimeBins:
    """Bins of `days` over the `chosen` cadences, of which there must be one. Empty bins are NaN."""

    def __init__(self, time: Array, chosen: Array, *, days: float) -> None:
        self._chosen = chosen & np.isfinite(time)
        self.days, self.start = days, float(time[self._chosen].min())
        self._bin = ((time[self._chosen] - self.start) / days).astype(int)
        self.centres = self.start + days * (np.arange(self._bin.max() + 1) + 0.5)
        self.end = self.start + days * len(self.centres)
        first, last = self.envelope(time)
        self._is_filled = last - first + HALF_HOUR >= days / 2

    def mean(self, values: Array) -> Array:
        """The mean of each bin's known values; NaN in a bin that is mostly gap, being noisy."""
        values = values[self._chosen]
        known, size = np.isfinite(values), len(self.centres)
        counts = np.bincount(self._bin[known], minlength=size) * self._is_filled
        return np.bincount(self._bin[known], values[known], size) / np.where(counts, counts, np.nan)

    def envelope(self, values: Array) -> Array:
        """[2, bin]: the least and greatest value of each bin."""
        limits = np.full((2, len(self.centres)), np.nan)
        np.fmin.at(limits[0], self._bin, values[self._chosen])
        np.fmax.at(limits[1], self._bin, values[self._chosen])
        return limits


def starts(time: Array, labels: Array) -> list[float]:
    """The first time of each run of equal labels."""
    timed = np.isfinite(time)
    first = np.flatnonzero(np.diff(labels[timed], prepend=labels[timed][0] - 1))
    return [float(value) for value in time[timed][first]]


def stretches(time: Array, longest_gap: float) -> Array:
    """[stretch, 2]: the first and last of each run of increasing times without a longer gap."""
    parts = np.split(time, np.flatnonzero(np.diff(time) > longest_gap) + 1)
    return np.array([part[[0, -1]] for part in parts])
