"""A residual light curve described as a stationary Gaussian series with missing cadences."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.noise.infill import improve_infill
from pdc_dask.algorithms.statistics import fill_linearly, row_count, tiles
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
    series = np.empty((len(residual), bands.length), np.float32) if start is None else start
    model = NoiseModel(np.empty((len(series), len(bands))), np.empty_like(series), series)
    padded = bands.pad_missing(missing)
    observed = np.maximum(bands.size - row_count(missing), 1)[:, None] / bands.length
    floor = _FLOOR * noise[:, None].astype(float) ** 2

    def spectrum_of(transform: Array, rows: Array | slice) -> Array:
        return smooth_spectrum(bands.power(transform) / observed[rows], bands) + floor[rows]

    def refill(rows: Array | slice, transform: Array, spectrum: Array) -> Array:
        """Whether the rows need another pass: a poor fill inflates the spectrum, which in turn
        holds back the new one."""
        own = series[rows]
        change, gain = improve_infill(transform, padded[rows], 1 / spectrum, bands, own)
        transform += change
        model.transform[rows], series[rows] = transform, own
        model.spectrum[rows] = spectrum_of(transform, rows)
        return gain > _UNSETTLED * bands.length

    unsettled = np.zeros(len(series), bool)
    for tile in tiles(*series.shape):
        if start is None:
            series[tile] = bands.pad(fill_linearly(residual[tile], missing[tile]))
        transform = bands.forward(series[tile])
        unsettled[tile] = refill(tile, transform, spectrum_of(transform, tile))
    for _ in range(_MOST_PASSES - 1):
        if not len(rows := unsettled.nonzero()[0]):
            break
        unsettled[rows] = refill(rows, model.transform[rows], model.spectrum[rows])
    return model
