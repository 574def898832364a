"""Generalised least squares around one cadence, on bins that widen with distance from it."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack, solve_triangular

from pdc_dask.algorithms.statistics import cadences
from pdc_dask.model.arrays import Array

_REACH_DAYS = 12.0
_BIN_GROWTH = 0.1


@lru_cache(maxsize=8)
def _bin_edges(reach: int) -> Array:
    edges = [0]
    while edges[-1] < reach:
        edges.append(edges[-1] + max(1, int(_BIN_GROWTH * edges[-1])))
    return np.array([-edge for edge in edges[:0:-1]] + edges)


class Window:
    """One star's residual near cadence `at`, whitened by its covariance, its level left free."""

    def __init__(
        self, residual: Array, missing: Array, autocovariance: Array, at: int, cadence_days: float
    ) -> None:
        edges = np.clip(at + _bin_edges(cadences(_REACH_DAYS, cadence_days)), 0, len(residual))
        breaks = edges[0] + 1 + np.flatnonzero(np.diff(missing[edges[0] : edges[-1]]))
        edges = np.union1d(edges, breaks)
        kept = ~missing[edges[:-1]]
        width = np.diff(edges)[kept]
        self.width = width
        self.offset = (edges[:-1] + edges[1:] - 1)[kept] / 2 - at  # of each bin's middle

        # The variance of a sum of n cadences; its second differences are covariances of bins.
        lags = autocovariance[: edges[-1] - edges[0] + 1]
        sum_variance = np.append(0, np.cumsum(2 * np.cumsum(lags) - lags[0]))
        table = sum_variance[np.abs(edges[:, None] - edges)]
        covariance = -0.5 * np.diff(np.diff(table, axis=0)[kept], axis=1)[:, kept]
        covariance /= np.outer(width, width)
        covariance[np.diag_indices(len(width))] *= 1 + 1e-9
        self._factor, failed = lapack.dpotrf(covariance, lower=True)
        self.usable = not failed and (self.offset < 0).sum() >= 3 and (self.offset >= 0).sum() >= 3
        if self.usable:
            sums = np.add.reduceat(residual[: edges[-1]].astype(float), edges[:-1])
            self._level = self._whiten(np.ones(len(width)))
            self._level /= np.linalg.norm(self._level)
            self._data = self._whiten(sums[kept] / width)

    def _whiten(self, values: Array) -> Array:
        return solve_triangular(self._factor, values, lower=True, check_finite=False)

    def match(self, templates: Array) -> tuple[Array, Array]:
        """For each row of [template, bin]: its best amplitude, and that amplitude's error."""
        white = self._whiten(templates.T)
        white -= np.outer(self._level, self._level @ white)
        information = np.maximum(np.einsum("ij,ij->j", white, white), 1e-12)
        return self._data @ white / information, information**-0.5
