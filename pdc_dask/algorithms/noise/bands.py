"""The orthonormal cosine transform of a padded series, split into bands of growing width."""

from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.datamodels.arrays import Array

# Missing cadences added at each end, so that the transform's mirror makes no kink in the data.
_MARGIN = 40
_GROWTH = 0.25
_WIDEST_SHARE = 1 / 20
LONGEST_LAG = 1024


class Bands:
    """The transform for series of `size` cadences. Band 0 holds only the mean."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.length: int = fft.next_fast_len(size + 2 * min(_MARGIN, size // 4), real=True)
        self.start = (self.length - size) // 2
        edges = [0]
        while edges[-1] < self.length:
            width = max(1, int(min(_GROWTH * edges[-1], _WIDEST_SHARE * self.length)))
            edges.append(
                self.length if edges[-1] + 1.5 * width > self.length else edges[-1] + width
            )
        self.edges = np.array(edges)
        self.widths = np.diff(self.edges)
        self.slices = [slice(low, high) for low, high in pairwise(edges)]

    def __len__(self) -> int:
        return len(self.widths)

    def periods(self, cadence_days: float) -> Array:
        """The period at the middle of each band, in days."""
        middle = np.maximum((self.edges[:-1] + self.edges[1:] - 1) / 2, 0.5)
        return 2 * self.length * cadence_days / middle

    def pad(self, series: Array) -> Array:
        """Rows continued by their end values, as float32."""
        padded = np.empty((len(series), self.length), np.float32)
        padded[:, : self.start] = series[:, :1]
        padded[:, self.start + self.size :] = series[:, -1:]
        self.crop(padded)[:] = series
        return padded

    def pad_missing(self, missing: Array) -> Array:
        padded = np.ones((len(missing), self.length), bool)
        self.crop(padded)[:] = missing
        return padded

    def crop(self, padded: Array) -> Array:
        return padded[..., self.start : self.start + self.size]

    def forward(self, padded: Array) -> Array:
        return fft.dct(padded, norm="ortho")

    def inverse(self, transform: Array, overwrite: bool = False) -> Array:
        return fft.idct(transform, norm="ortho", overwrite_x=overwrite)

    def power(self, transform: Array) -> Array:
        """The sum of squares in each band: [row, band]."""
        power = np.empty((len(transform), len(self)))
        _band_power(np.ascontiguousarray(transform, np.float32), self.edges, power)
        return power

    def scale(self, transform: Array, factors: Array) -> Array:
        """Each band of each row multiplied by its factor."""
        scaled = factors.astype(transform.dtype).repeat(self.widths, axis=-1)
        return np.multiply(
            transform, scaled, out=scaled if scaled.shape == transform.shape else None
        )

    def autocovariance(self, spectrum: Array) -> Array:
        """The covariance at each lag of a series with this variance in each band."""
        return fft.irfft(np.append(np.repeat(spectrum, self.widths), spectrum[-1]))[: self.length]

    @cached_property
    def lag_table(self) -> Array:
        """`autocovariance` of each band alone, at short lags: [band, lag]."""
        return np.array([self.autocovariance(row)[:LONGEST_LAG] for row in np.eye(len(self))])


@lru_cache(maxsize=8)
def bands_for(size: int) -> Bands:
    return Bands(size)


@kernel
def _band_power(transform: Array, edges: Array, power: Array) -> None:
    for row in range(power.shape[0]):
        for band in range(power.shape[1]):
            total = 0.0
            for at in range(np.uintp(edges[band]), np.uintp(edges[band + 1])):
                value = np.float64(transform[row, at])
                total += value * value
            power[row, band] = total
