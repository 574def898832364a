"""Reflection into a long gap, with the variance at each wavelet scale restored."""

import numpy as np
import pywt

from pdc_dask.datamodels.arrays import Array

_WAVELET = pywt.Wavelet("db6")
# Fewer samples or coefficients than this do not give a variance.
_LEAST_SAMPLES = 8


def reflect(series: Array, start: int, stop: int) -> Array:
    """Samples for `series[start:stop]`: the mirror images of both sides, cross-faded."""
    length = stop - start
    sides = [series[max(start - length, 0) : start], series[stop : stop + length]]
    least = max(_LEAST_SAMPLES, max(len(side) for side in sides) // 4)
    mirrors = []
    if len(sides[0]) >= least:
        mirrors.append(_mirror(sides[0], length))
    if len(sides[1]) >= least:
        mirrors.append(_mirror(sides[1][::-1], length)[::-1])
    if len(mirrors) < 2:
        return mirrors[0] if mirrors else series[start:stop]
    left, right = mirrors
    return _match_variances(np.stack([left, right, left + _ramp(length) * (right - left)]))


def _mirror(side: Array, length: int) -> Array:
    """What follows `side` when it is reflected, as often as needed."""
    return np.resize(np.concatenate([side[::-1], side]), length)


def _ramp(length: int) -> Array:
    return (np.arange(length) + 0.5) / length


def _match_variances(rows: Array) -> Array:
    """The last row, with each wavelet scale's variance running from the first's to the second's."""
    length = rows.shape[1]
    if length < 2 * _LEAST_SAMPLES:
        ramp = _ramp(length)
        level = (1 - ramp) * rows[0].mean() + ramp * rows[1].mean()
        return level + _unfade(rows[2] - level, rows[0].var(), rows[1].var())
    smooth, (left, right, faded) = pywt.dwt(rows, _WAVELET, "periodization")
    details = _unfade(faded, left @ left, right @ right)
    details *= np.sqrt((left @ left + right @ right) / 2 / max(details @ details, 1e-300))
    return pywt.idwt(_match_variances(smooth), details, _WAVELET, "periodization")[:length]


def _unfade(faded: Array, left: float, right: float) -> Array:
    """Restore the variance that cross-fading independent signals of these variances loses."""
    ramp = _ramp(len(faded))
    remaining = (1 - ramp) ** 2 * left + ramp**2 * right
    return faded * np.sqrt(((1 - ramp) * left + ramp * right) / np.maximum(remaining, 1e-300))
