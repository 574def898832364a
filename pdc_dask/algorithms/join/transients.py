"""Starlight that comes once, as an outburst or a fading does: a Gaussian process in each of many
overlapping windows, with a variance of its own that is zero unless the evidence asks for it."""

import numpy as np

from pdc_dask.algorithms.join.starlight import TICKS_A_BIN
from pdc_dask.datamodels.arrays import Array

_SPACING = 12 * TICKS_A_BIN  # between windows, each of which is twice as wide
_CORRELATION = 10 * TICKS_A_BIN  # of a Matern 3/2 process, which is rough enough for a fast rise


class Transients:
    """The windows that hold some of the bins at these increasing `ticks`."""

    def __init__(self, ticks: Array) -> None:
        self.centres = np.unique((ticks // _SPACING + [[0], [1]]) * _SPACING)
        self._windows = []
        for centre in self.centres:
            inside = slice(*np.searchsorted(ticks, [centre - _SPACING, centre + _SPACING]))
            taper = np.cos(np.pi / 2 * (ticks[inside] - centre) / _SPACING)
            lag = 3**0.5 * np.abs(ticks[inside, None] - ticks[inside]) / _CORRELATION
            self._windows.append((inside, np.outer(taper, taper) * (1 + lag) * np.exp(-lag)))

    def add_covariance(self, covariance: Array, variances: Array) -> None:
        for index in np.flatnonzero(variances):
            inside, shape = self._windows[index]
            covariance[inside, inside] += variances[index] * shape

    def gradients(self, weighted: Array, inverse: Array) -> tuple[Array, Array]:
        """As `Starlight.gradients`, for each window."""
        seen = [weighted[inside] @ shape @ weighted[inside] for inside, shape in self._windows]
        expected = [np.vdot(inverse[inside, inside], shape) for inside, shape in self._windows]
        return np.array(seen), np.array(expected)

    def light(self, weighted: Array, variances: Array) -> Array:
        """Their posterior mean in each bin."""
        light = np.zeros(len(weighted))
        for (inside, shape), variance in zip(self._windows, variances, strict=True):
            light[inside] += variance * shape @ weighted[inside]
        return light

    def around(self, chosen: Array) -> Array:
        """These windows and those that overlap them."""
        return (np.abs(self.centres[:, None] - self.centres[chosen]) <= _SPACING).any(axis=1)
