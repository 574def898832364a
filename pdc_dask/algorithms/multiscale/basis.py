"""The basis in the cosine domain, and how one star is left out of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.datamodels.arrays import Array

_MOST_LEVERAGE = 0.98


@dataclass(frozen=True, eq=False)
class Moments:
    """All that a star's fit needs of its flux y and its own basis B, band by band."""

    power: Array  # [star, band]: y.y
    cross: Array  # [star, band, vector]: B.y
    # B.B is gram - lever overlap' - overlap lever'.
    gram: Array  # [band, vector, vector]
    lever: Array  # [star, band, vector]
    overlap: Array  # [star, band, vector]


@dataclass(frozen=True, eq=False)
class Basis:
    """Basis vectors as fitted, with the noise in them and the filter that suppresses it."""

    bands: Bands
    transform: Array  # float32 [vector, frequency]
    covariance: Array  # [band, vector, vector], of one coefficient; zero for a given vector
    filter: Array  # [band, vector, vector]

    @classmethod
    def exact(cls, bands: Bands, vectors: Array) -> "Basis":
        """Time series taken as free of noise."""
        identity = np.tile(np.eye(len(vectors)), (len(bands), 1, 1))
        return cls(bands, bands.forward(bands.pad(vectors)), 0 * identity, identity)

    def __len__(self) -> int:
        return len(self.transform)

    @cached_property
    def gram(self) -> Array:
        return band_gram(self.transform, self.bands)

    @cached_property
    def filtered(self) -> Array:
        parts = zip(self.filter.astype(np.float32), self.bands.slices, strict=True)
        return np.hstack([matrix @ self.transform[:, band] for matrix, band in parts])

    @cached_property
    def vectors(self) -> Array:
        """The filtered basis as time series: [vector, cadence]."""
        return np.ascontiguousarray(self.bands.crop(self.bands.inverse(self.filtered)))

    def mixed(self, mixing: Array) -> "Basis":
        """The basis that gives the same trends from `coefficients @ mixing`."""
        inverse = np.linalg.inv(mixing)
        return Basis(
            self.bands,
            (inverse @ self.transform).astype(np.float32),
            inverse @ self.covariance @ inverse.T,
            inverse @ self.filter @ mixing,
        )

    def extended(self, transform: Array) -> "Basis":
        """With these exact vectors after its own."""
        added = ((0, 0), (0, len(transform)), (0, len(transform)))
        filters = np.pad(self.filter, added)
        filters[:, len(self) :, len(self) :] = np.eye(len(transform))
        vectors = np.vstack([self.transform, transform])
        return Basis(self.bands, vectors, np.pad(self.covariance, added), filters)

    def residual(self, transform: Array, coefficients: Array) -> Array:
        return transform - _combine(coefficients, self.transform)

    def lever(self, coefficients: Array, weight: Array) -> Array:
        """Without a star, the basis is `filtered` less this times the star's residual."""
        pull = (coefficients @ self.covariance).swapaxes(0, 1) * weight[..., None]
        leverage = np.minimum(_along(pull, coefficients), _MOST_LEVERAGE)
        return self._filter_rows(pull / (1 - leverage)[..., None])

    def moments(self, residual: Array, coefficients: Array, lever: Array) -> Moments:
        """Built from the residual, because the trend would swamp float32 sums of the flux."""
        power = self.bands.power(residual)
        overlap = _band_overlap(residual, np.ascontiguousarray(self.transform), self.bands.edges)
        shared = _along(overlap, coefficients)
        cross = overlap + (coefficients @ self.gram).swapaxes(0, 1)
        return Moments(
            power=power + shared + _along(cross, coefficients),
            cross=self._filter_rows(cross) - lever * (power + shared)[..., None],
            gram=self.filter @ self.gram @ self.filter.swapaxes(1, 2),
            lever=lever,
            overlap=self._filter_rows(overlap) - lever * power[..., None] / 2,
        )

    def trend(self, coefficients: Array, lever: Array, residual: Array) -> Array:
        """Each star's trend on its own basis, in the cosine domain."""
        own_part = self.bands.scale(residual, _along(lever, coefficients))
        return _combine(coefficients, self.filtered) - own_part

    def _filter_rows(self, rows: Array) -> Array:
        return (rows.swapaxes(0, 1) @ self.filter.swapaxes(1, 2)).swapaxes(0, 1)


def _along(rows: Array, coefficients: Array) -> Array:
    return np.einsum("sbk,sk->sb", rows, coefficients)


def _combine(coefficients: Array, vectors: Array) -> Array:
    # Star by star: one matrix product would round differently in blocks of different sizes.
    return (coefficients.astype(np.float32)[:, None] @ vectors)[:, 0]


def band_gram(transform: Array, bands: Bands) -> Array:
    exact = transform.astype(float)
    return np.array([exact[:, band] @ exact[:, band].T for band in bands.slices])


@kernel
def _band_overlap(residual: Array, vectors: Array, edges: Array) -> Array:
    overlap = np.empty((len(residual), len(edges) - 1, len(vectors)))
    for star in range(len(residual)):
        for band in range(len(edges) - 1):
            own = residual[star, edges[band] : edges[band + 1]]
            for index in range(len(vectors)):
                vector = vectors[index, edges[band] : edges[band + 1]]
                total = np.float32(0)
                for at in range(len(own)):
                    total += own[at] * vector[at]
                overlap[star, band, index] = total
    return overlap
