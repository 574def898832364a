"""Aperture losses multiply the starlight, so they add up in the logarithm of the flux."""

import numpy as np

from pdc_dask.datamodels.arrays import Array

# Below this share of the median the logarithm goes on as a straight line, so it has no pole.
KNEE = np.float32(0.05)
_LOG_KNEE = np.log(KNEE)


def to_log(flux: Array) -> Array:
    """The logarithm of one plus the relative flux."""
    if flux.min(initial=0) > KNEE - 1:
        return np.log1p(flux)
    clipped = np.maximum(flux, KNEE - 1)
    return np.log1p(clipped) + (flux - clipped) / KNEE


def from_log(logged: Array) -> Array:
    """The inverse of `to_log`."""
    if logged.min(initial=0) > _LOG_KNEE:
        return np.expm1(logged)
    return np.expm1(np.maximum(logged, _LOG_KNEE)) + np.minimum(logged - _LOG_KNEE, 0) * KNEE
