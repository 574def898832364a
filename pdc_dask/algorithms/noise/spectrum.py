"""A residual light curve described as a stationary Gaussian series with missing cadences."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.noise.infill import infill_step
from pdc_dask.algorithms.statistics import fill_linearly, row_count
from pdc_dask.datamodels.arrays import Array, Rows

# Narrow bands borrow from their neighbours until they rest on about this many coefficients.
_LEAST_COEFFICIENTS = 6
# No band is believed to be quieter than this share of the point-to-point variance.
_FLOOR = 1e-6
_MOST_PASSES, _UNSETTLED = 4, 0.05  # chi-square gained for each cadence


@dataclass(frozen=True, eq=False)
class NoiseModel(Rows):
    """Each star's spectrum, and its series with the missing cadences at their likeliest."""

    spectrum: Array  # [star, band], the variance of one coefficient
    transform: Array  # [star, frequency]
    series: Array  # [star, padded cadence], of which that is the transform


@lru_cache(maxsize=8)
def _smoothing(bands: Bands) -> Array:
    index = np.arange(len(bands))
    reach = np.maximum(_LEAST_COEFFICIENTS / bands.widths - 1, 0)[:, None] / 2.5
    share = np.exp(-0.5 * ((index[:, None] - index) / np.maximum(reach, 1e-3)) ** 2)
    share[:, 0] = 0
    return share.T / (share @ bands.widths)


def smooth_spectrum(power: Array, bands: Bands) -> Array:
    """The variance in each band, from its sum of squares."""
    spectrum = power @ _smoothing(bands)
    spectrum[:, 0] = 1e3 * spectrum.max(axis=1)  # the mean level is free
    return spectrum


def rough_weight(transform: Array, bands: Bands) -> Array:
    """The inverse variance of each band, as a starting point."""
    return 1 / (smooth_spectrum(bands.power(transform), bands) + 1e-30)


def model_noise(
    residual: Array, missing: Array, noise: Array, bands: Bands, start: Array | None = None
) -> NoiseModel:
    """Estimate the spectrum, fill the missing cadences by it, and estimate it again.

    Missing cadences begin as straight lines, unless the padded series `start` has better values;
    it is then improved in place.
    """
    series = bands.pad(fill_linearly(residual, missing)) if start is None else start
    transform, padded = bands.forward(series), bands.pad_missing(missing)
    observed = np.maximum(bands.length - row_count(padded), 1) / bands.length
    floor = _FLOOR * noise[:, None].astype(float) ** 2

    def spectrum_of(rows: Array | slice) -> Array:
        return (
            smooth_spectrum(bands.power(transform[rows]) / observed[rows, None], bands)
            + floor[rows]
        )

    rows: Array | slice = slice(None)
    spectrum = spectrum_of(rows)
    for _ in range(_MOST_PASSES):
        shift, change, gain = infill_step(transform[rows], padded[rows], 1 / spectrum[rows], bands)
        series[rows] += shift
        transform[rows] += change
        spectrum[rows] = spectrum_of(rows)
        # A poor fill had inflated the spectrum, which in turn held back the new one.
        rows = np.arange(len(transform))[rows][gain > _UNSETTLED * bands.length]
        if not len(rows):
            break
    return NoiseModel(spectrum, transform, series)
