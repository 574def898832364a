"""How variable a star is."""

import numpy as np

from pdc_dask.algorithms.detrending import polynomial_trend
from pdc_dask.algorithms.statistics import row_median, row_spread
from pdc_dask.datamodels.arrays import Array


def variability(flux: Array, error: Array, skip: Array) -> Array:
    """Each star's robust scatter about a cubic, over its typical uncertainty.

    Parameters
    ----------
    flux, error : [star, cadence]
        Relative flux and its uncertainty.
    skip : bool [star, cadence]
        Gaps, thermal recoveries and known transits.

    Returns
    -------
    [star]
        About 1 for photon noise alone; 0 where nothing is left to measure.
    """
    trend = polynomial_trend(flux, skip)
    scatter = row_spread(np.subtract(flux, trend, out=trend), skip).astype(float)
    typical = row_median(error, skip)
    return np.divide(scatter, typical, out=np.zeros(len(flux)), where=typical > 0)
