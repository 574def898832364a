"""Reflection into a long gap, with the variance at each wavelet scale restored."""

import numpy as np
import pywt

from pdc_dask.model.arrays import Array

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
    """The third row, with each wavelet scale's variance running from the first's to the second's."""
    length = rows.shape[1]
    if length < 2 * _LEAST_SAMPLES:
        # Too slow to have a variance: keep the sides' levels, and only undo the fade's loss.
        ramp = _ramp(length)
        level = (1 - ramp) * rows[0].mean() + ramp * rows[1].mean()
        return level + (rows[2] - level) / np.hypot(ramp, 1 - ramp)
    smooth, details = pywt.dwt(rows, _WAVELET, "periodization")
    left, right, faded = details
    ramp = _ramp(len(faded))
    # Averaging two independent signals loses most in the middle; undo that shape first.
    faded = faded / np.hypot(ramp, 1 - ramp)
    wanted = ((1 - ramp) * (left @ left) + ramp * (right @ right)) / max(faded @ faded, 1e-300)
    matched = pywt.idwt(
        _match_variances(smooth), faded * np.sqrt(wanted), _WAVELET, "periodization"
    )
    return matched[:length]
