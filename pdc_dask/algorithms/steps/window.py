"""Generalised least squares around one cadence, on bins that widen with distance from it."""

from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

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
    bounded = spectrum.copy()
    bounded[0] = spectrum[1]  # the window leaves the mean free anyway
    if span <= bands.lag_table.shape[1]:
        return bounded @ _covariance_table(bands, span)
    return _variance_of_sums(bands.autocovariance(bounded)[:span])


@lru_cache(maxsize=4)
def _covariance_table(bands: Bands, span: int) -> Array:
    """`window_covariance` of each band alone."""
    return np.array([_variance_of_sums(lags[:span]) for lags in bands.lag_table])


def _variance_of_sums(lags: Array) -> Array:
    return np.append(0, np.cumsum(2 * np.cumsum(lags) - lags[0]))


class Window:
    """One star's residual near cadence `at`, whitened by its covariance, its level left free."""

    def __init__(
        self, residual: Array, missing: Array, covariance: Array, at: int, cadence_days: float
    ) -> None:
        start, self.width, means = _bin(residual, missing, at + _bin_edges(cadence_days))
        self.offset = start + (self.width - 1) / 2 - at  # of each bin's middle
        before = self.offset.searchsorted(0)
        self.usable = bool(min(before, len(start) - before) >= 3)
        if self.usable:
            matrix = np.zeros((len(start), len(start)))
            _bin_covariance(start, self.width, covariance, matrix)
            self._factor, failed = lapack.dpotrf(
                matrix.T, lower=True, clean=False, overwrite_a=True
            )
            self.usable = not failed
        if self.usable:
            level = blas.dtrsv(self._factor, np.ones(len(means)), lower=True)
            data = blas.dtrsv(self._factor, means, lower=True)
            self._level = level / level.dot(level) ** 0.5
            self._data = data - data.dot(self._level) * self._level

    def match(self, templates: Array) -> tuple[Array, Array]:
        """For each row of [template, bin]: its best amplitude, and that amplitude's error.

        Templates may leave out the first bins, and are then zero there.
        """
        first = len(self._data) - templates.shape[1]
        factor, level = self._factor[first:, first:], self._level[first:]
        white = blas.dtrsm(1.0, factor, templates, side=1, lower=True, trans_a=True)
        information = np.einsum("ij,ij->i", white, white) - white.dot(level) ** 2
        information = np.maximum(information, 1e-12)
        return white.dot(self._data[first:]) / information, information**-0.5


def _bin(residual: Array, missing: Array, edges: Array) -> tuple[Array, Array, Array]:
    """Bins of observed cadences, cut at `edges` and at gaps: their starts, widths and means."""
    edges = np.minimum(np.maximum(edges, 0), len(residual))
    low, high = edges[0], edges[-1]
    lost, cut = missing[low:high], np.zeros(high - low + 1, bool)
    np.not_equal(lost[1:], lost[:-1], out=cut[1:-1])
    cut[edges - low] = True
    (bounds,) = cut.nonzero()
    start = bounds[:-1]
    sums, seen = np.add.reduceat(residual[low:high].astype(float), start), ~lost[start]
    width = (bounds[1:] - start)[seen]
    return low + start[seen], width, sums[seen] / width


@kernel
def _bin_covariance(start: Array, width: Array, covariance: Array, matrix: Array) -> None:
    """The upper triangle of the covariance of the bins' means."""
    for row in range(start.size):
        own = np.uintp(width[row])
        matrix[row, row] = (1 + 1e-9) * covariance[own] / (own * own)
        for column in range(np.uintp(row + 1), np.uintp(start.size)):
            apart, other = np.uintp(start[column] - start[row]), np.uintp(width[column])
            shared = covariance[apart + other] - covariance[apart + other - own]
            shared += covariance[apart - own] - covariance[apart]
            matrix[row, column] = shared / (2.0 * own * other)
