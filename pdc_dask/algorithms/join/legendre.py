"""The slow part of a unit's log flux as a Legendre series: a level, a drift, and wiggles."""

import numpy as np
from numpy.polynomial.legendre import legvander

from pdc_dask.datamodels.arrays import Array

TERMS = 12  # the last has a period of a sixth of the unit; the join changes nothing faster
DRIFT_TERMS = 4  # the level and a cubic
_RIDGE = 1e-6  # for a star seen only briefly


def legendre_series(length: int, first: int, last: int) -> Array:
    """[term, cadence], from -1 to 1 between these two cadences and constant beyond."""
    position = (2 * np.arange(length) - first - last) / max(last - first, 1)
    return np.ascontiguousarray(legvander(position.clip(-1, 1), TERMS - 1).T)


class LegendreFit:
    """Least squares on the cadences `used`. Series must be finite everywhere."""

    def __init__(self, legendre: Array, used: Array) -> None:
        self.used, self._seen = used, legendre * used
        self._normal = self._seen @ self._seen.T + _RIDGE * np.diag(np.arange(TERMS) > 0)
        self._drift_inverse = np.linalg.inv(self._normal[:DRIFT_TERMS, :DRIFT_TERMS])

    def terms(self, series: Array) -> Array:
        return np.linalg.solve(self._normal, self._seen @ series.T).T

    def drift(self, series: Array) -> Array:
        """The level and cubic alone."""
        return series @ self._seen[:DRIFT_TERMS].T @ self._drift_inverse

    def drift_of_terms(self, terms: Array) -> Array:
        """`drift` of a series given as terms. With gaps, wiggles are not orthogonal to it."""
        return self._drift_inverse @ self._normal[:DRIFT_TERMS] @ terms
