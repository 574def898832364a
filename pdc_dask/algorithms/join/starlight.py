"""Starlight as a stationary Gaussian process with a free power in each half octave of period.

Times are whole numbers of ticks, so that the covariance is a table of lags.
"""

from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.datamodels.arrays import Array

TICKS_A_BIN = 30
_BANDWIDTH = 0.17  # of each band's Gaussian, over its frequency: neighbours just merge
_LONGEST = 1.5  # period, over the whole baseline


class Starlight:
    """The bands that bins at these increasing `ticks` can show."""

    def __init__(self, ticks: Array) -> None:
        self._ticks, baseline = ticks, int(ticks[-1] - ticks[0])
        periods, table = _lag_table(1 << baseline.bit_length())
        self.periods = periods[periods <= _LONGEST * baseline]  # ticks
        self._table = table[: len(self.periods), : baseline + 1]
        # About how many independent numbers the data hold of each band.
        self.freedom = np.maximum(np.log(2) * len(ticks) * TICKS_A_BIN / self.periods, 1)

    def add_covariance(self, covariance: Array, power: Array) -> None:
        """Add that of these band variances to the lower triangle."""
        _add_by_lag(covariance, self._ticks, power @ self._table)

    def variance_of_change(self, power: Array, first: int, second: int) -> float:
        """Between two bins, before any data."""
        lag = abs(self._ticks[second] - self._ticks[first])
        return float(2 * power @ (1 - self._table[:, lag]))

    def gradients(self, weighted: Array, inverse: Array) -> tuple[Array, Array]:
        """For each band's covariance K: w'Kw, and the trace of `inverse` K."""
        seen, expected = _sum_by_lag(weighted, inverse, self._ticks) @ self._table.T
        return seen, expected


@lru_cache(maxsize=2)
def _lag_table(lags: int) -> tuple[Array, Array]:
    bands = int(2 * np.log2(_LONGEST * lags / (2 * TICKS_A_BIN))) + 1
    periods = 2 * TICKS_A_BIN * 2 ** (np.arange(bands) / 2)
    phase = 2 * np.pi * np.arange(lags) / periods[:, None]
    return periods, np.cos(phase) * np.exp(-np.minimum((_BANDWIDTH * phase) ** 2 / 2, 80))


@kernel
def _add_by_lag(covariance: Array, ticks: Array, by_lag: Array) -> None:
    for row in range(len(ticks)):
        for column in range(row + 1):
            covariance[row, column] += by_lag[ticks[row] - ticks[column]]


@kernel
def _sum_by_lag(weighted: Array, inverse: Array, ticks: Array) -> Array:
    sums = np.zeros((2, ticks[-1] - ticks[0] + 1))
    for row in range(len(ticks)):
        for column in range(row):
            lag = ticks[row] - ticks[column]
            sums[0, lag] += 2 * weighted[row] * weighted[column]
            sums[1, lag] += 2 * inverse[row, column]
        sums[0, 0] += weighted[row] ** 2
        sums[1, 0] += inverse[row, row]
    return sums
