"""Regressors for errors in the background that was taken off a star's flux."""

from collections.abc import Iterator

import numpy as np

from pdc_dask.algorithms.solo.families import Family, Measured, smooth, waves
from pdc_dask.algorithms.statistics import MAD_TO_SIGMA
from pdc_dask.datamodels.arrays import Array

_NOISE_SPANS, _NOISE_DAYS = (6, 18, 54, 162), 0.4  # cadences, and the longest that is used
_NOISE_EXCESS = 2.0  # local variance beyond this many times the noise's is the sky's own
_FAST_DAYS = 2.0


def sky_families(background: Measured, cadence_days: float) -> Iterator[Family]:
    """The estimate's noise was subtracted in full, and the true sky only a little amiss.

    So the two need their own coefficients: with one, the noise would set it, and the sky's rise
    and fall would be written into the star.
    """
    known = background.known
    sky = background.series[0] / background.series[0, known].std()
    noise = _noise_in(sky, known, cadence_days)
    sky -= noise + np.quantile(sky[known], 0.05)
    yield Family("sky's noise", noise[None], "sky")
    yield Family("sky", sky[None], "sky")
    yield Family("fast sky", (sky - smooth(sky, _FAST_DAYS / cadence_days, known))[None], "sky")
    yield Family("curved sky", waves(sky, 4)[1:] / np.arange(1, 5)[:, None], "sky")
    yield Family("sky in time", sky * waves(np.arange(len(sky)), 3)[1:], "sky")


def _noise_in(sky: Array, known: Array, cadence_days: float) -> Array:
    """The detail at each short time scale, wherever it is no larger than white noise explains."""
    sigma = MAD_TO_SIGMA / 6**0.5 * np.median(np.abs(np.diff(sky[known], 2)))
    noise, pulse = np.zeros_like(sky), np.zeros(6 * _NOISE_SPANS[-1])
    pulse[len(pulse) // 2] = 1
    for span in _NOISE_SPANS:
        if span * cadence_days > _NOISE_DAYS:
            break
        detail, passed = _detail(sky, span), _detail(pulse, span)
        expected = _NOISE_EXCESS * sigma**2 * (passed @ passed)
        noise += (
            detail * expected / np.maximum(smooth(detail**2, 4 * span, known), expected + 1e-30)
        )
        sky, pulse = sky - detail, pulse - passed
    return noise


def _detail(series: Array, span: float) -> Array:
    """Filtered twice, so that nothing of a parabola is left."""
    once = series - smooth(series, span)
    return once - smooth(once, span)
