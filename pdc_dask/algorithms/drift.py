"""How much of a star's slow change the drift of its image explains, judged from that star alone.

An aperture that loses much light as the image drifts also loses some at every jitter. So the
jitter measures the flux's gradient on the detector, and the gradient predicts the drift's cost.
"""

from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.statistics import cadences, fill_linearly, row_median, row_spread
from pdc_dask.datamodels.arrays import Array

_DEGREE = 5
# What focus and the aperture's curvature add in about one real star of 30: an rms in log flux,
# and a share of the predicted loss. Without image motion, size alone must decide.
_UNEXPLAINED, _UNEXPLAINED_SHARE, _UNEXPLAINED_BLIND = 0.04, 0.6, 0.07
_JITTER_DAYS = 0.02
_GRADIENT = 0.3  # log flux for each pixel: the width of its prior
_WILD_MOTION, _WILD_FLUX = 50.0, 8.0  # sigma
_LEAST_BINS = 50


@lru_cache(maxsize=8)
def slow_shapes(size: int, degree: int = _DEGREE) -> Array:
    """Legendre polynomials from the first degree up, each with an rms of 1: [shape, cadence]."""
    shapes = np.polynomial.legendre.legvander((2 * np.arange(size) + 1) / size - 1, degree).T[1:]
    return (shapes * np.sqrt(2 * np.arange(1, degree + 1) + 1)[:, None]).astype(np.float32)


def slow_part(series: Array) -> Array:
    """Finite rows in terms of `slow_shapes`: [row, shape]. The norm of one is its rms."""
    # Row by row: one matrix product would round differently in blocks of different sizes.
    return np.vecdot(series[:, None], slow_shapes(series.shape[1])) / series.shape[1]


def with_doubt(error: Array, disputed: Array) -> Array:
    """Uncertainties that cover a `disputed` slow change, whose zero level is not known either."""
    level = np.mean(disputed**2, axis=-1, keepdims=True) / 4
    return np.sqrt(error**2 + disputed**2 + level)


def unexplained_change(flux: Array, skip: Array, motion: Array, cadence_days: float) -> Array:
    """Each star's slow change less the drift's cost if that is suspiciously large, else zero.

    `flux` is log flux with its gaps filled, and `motion` is [star, 2, cadence], NaN where unknown.
    The result is [star, shape], in terms of `slow_shapes`.
    """
    change = slow_part(flux)
    unexplained = np.zeros_like(change)
    for row in np.flatnonzero(np.linalg.norm(change, axis=1) > _UNEXPLAINED):
        loss, limit = (
            _drift_loss(flux[row], skip[row], motion[row], cadence_days),
            _UNEXPLAINED_BLIND,
        )
        if loss is not None:
            change[row] -= loss
            limit = np.hypot(_UNEXPLAINED, _UNEXPLAINED_SHARE * np.linalg.norm(loss))
        unexplained[row] = change[row] * (np.linalg.norm(change[row]) > limit)
    return unexplained


def _drift_loss(flux: Array, skip: Array, motion: Array, cadence_days: float) -> Array | None:
    """The slow change in one star's log flux that its response to jitter predicts."""
    width = cadences(_JITTER_DAYS, cadence_days)
    series = np.vstack([motion, flux], dtype=np.float32)
    np.copyto(series, np.nan, where=skip)
    jitter = np.diff(_bin_means(series, width), 2)
    jitter = jitter.compress(np.isfinite(jitter).all(axis=0), axis=1)
    if jitter.shape[1] < _LEAST_BINS:
        return None
    limits = np.array([_WILD_MOTION, _WILD_MOTION, _WILD_FLUX]) * row_spread(jitter.astype("f4"))
    jitter = jitter.compress((np.abs(jitter) <= limits[:, None]).all(axis=0), axis=1)
    if jitter.shape[1] < _LEAST_BINS:
        return None
    moves, response = jitter[:2], jitter[2]
    ridge = (response.var() / _GRADIENT**2 + 1e-20) * np.eye(2)
    gradient = np.linalg.solve(moves @ moves.T + ridge, moves @ response)
    place = series[:2] - row_median(series[:2])[:, None]
    tame = np.abs(place) <= _WILD_MOTION * row_spread(place)[:, None]
    return gradient @ slow_part(fill_linearly(place, ~tame))


def _bin_means(series: Array, width: int) -> Array:
    """The mean of the finite values in each whole bin; NaN if it has none."""
    if width == 1:
        return np.where(np.isfinite(series), series, np.nan).astype(float)
    binned = series[:, : series.shape[1] // width * width].reshape(len(series), -1, width)
    known = np.isfinite(binned)
    with np.errstate(invalid="ignore"):
        return binned.sum(axis=2, where=known) / known.sum(axis=2)
