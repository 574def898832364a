"""Generalised least squares around one cadence, on bins that widen with distance from it."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.statistics import cadences
from pdc_dask.datamodels.arrays import Array

_REACH_DAYS = 9.0
_BIN_GROWTH = 0.14


@lru_cache(maxsize=8)
def _bin_edges(cadence_days: float) -> Array:
    edges = [0]
    while edges[-1] < cadences(_REACH_DAYS, cadence_days, least=16):
        edges.append(edges[-1] + max(1, int(_BIN_GROWTH * edges[-1])))
    return np.array([-edge for edge in edges[:0:-1]] + edges)


def window_covariance(spectrum: Array, bands: Bands, cadence_days: float) -> Array:
    """The variance of a sum of 0, 1, 2... cadences of a star with this spectrum.

    Its second differences are the covariances of any two bins.
    """
    span = min(2 * _bin_edges(cadence_days)[-1], bands.size)
    bounded = np.append(spectrum[1], spectrum[1:])  # the window leaves the mean free anyway
    short = span <= bands.lag_table.shape[1]
    lags = bounded @ bands.lag_table[:, :span] if short else bands.autocovariance(bounded)[:span]
    return np.append(0, np.cumsum(2 * np.cumsum(lags) - lags[0]))


class Window:
    """One star's residual near cadence `at`, whitened by its covariance, its level left free."""

    def __init__(
        self, residual: Array, missing: Array, covariance: Array, at: int, cadence_days: float
    ) -> None:
        edges = at + _bin_edges(cadence_days)
        start, self.width, means, matrix = _bin(residual.astype(float), missing, covariance, edges)
        self.offset = start + (self.width - 1) / 2 - at  # of each bin's middle
        before = np.count_nonzero(self.offset < 0)
        self.usable = bool(min(before, len(start) - before) >= 3)
        if self.usable:
            factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            self.usable = not failed
        if self.usable:
            whiten = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            level = whiten.sum(axis=1)
            self._whiten = whiten - level[:, None] * (level @ whiten / (level @ level))
            self._data = self._whiten @ means

    def match(self, templates: Array) -> tuple[Array, Array]:
        """For each row of [template, bin]: its best amplitude, and that amplitude's error."""
        white = templates @ self._whiten.T
        information = np.maximum(np.vecdot(white, white), 1e-12)
        return white @ self._data / information, information**-0.5


@kernel
def _bin(
    residual: Array, missing: Array, covariance: Array, edges: Array
) -> tuple[Array, Array, Array, Array]:
    """Bins of observed cadences, cut at `edges` and at gaps: starts, widths, means, covariance."""
    most = edges[-1] - edges[0]
    start, width, means = np.zeros(most, np.int64), np.zeros(most, np.int64), np.zeros(most)
    count = 0
    for index in range(len(edges) - 1):
        open_bin = False
        for at in range(max(edges[index], 0), min(edges[index + 1], len(residual))):
            if not missing[at]:
                if not open_bin:
                    start[count] = at
                    count += 1
                width[count - 1] += 1
                means[count - 1] += (residual[at] - means[count - 1]) / width[count - 1]
            open_bin = not missing[at]
    matrix = np.zeros((count, count))
    for row in range(count):
        own = width[row]
        matrix[row, row] = (1 + 1e-9) * covariance[own] / own**2
        for column in range(row + 1, count):
            apart, other = start[column] - start[row], width[column]
            shared = covariance[apart + other] - covariance[apart + other - own]
            shared += covariance[apart - own] - covariance[apart]
            matrix[row, column] = shared / (2 * own * other)
    return start[:count], width[:count], means[:count], matrix
