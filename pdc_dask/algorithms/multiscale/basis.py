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

    # Stars come last, since numpy is slow along an axis as short as that of the vectors.
    power: Array  # [band, star]: y.y
    cross: Array  # [band, vector, star]: B.y
    # B.B is gram, less lever overlap' + overlap lever' for a star that helped to make the basis.
    gram: Array  # [band, vector, vector]
    members: Array | slice  # picks those stars
    lever: Array  # [member, vector, band]
    overlap: Array  # [member, vector, band]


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
    def filtered_gram(self) -> Array:
        return self.filter @ self.gram @ self.filter.swapaxes(1, 2)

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
        fitted = _combine(coefficients, self.transform)
        return np.subtract(transform, fitted, out=fitted)

    def lever(self, coefficients: Array, weight: Array) -> Array:
        """Without a star, the basis is `filtered` less this times the star's residual."""
        strengths = coefficients.T.copy()
        pull = self.covariance @ strengths
        leverage = np.minimum(_along(pull, strengths) * weight.T, _MOST_LEVERAGE)
        pull *= (weight.T / (1 - leverage))[:, None]
        return (self.filter @ pull).transpose(2, 0, 1)

    def moments(self, residual: Array, coefficients: Array, lever: Array) -> Moments:
        """Built from the residual, because the trend would swamp float32 sums of the flux."""
        power = self.bands.power(residual).T.copy()
        overlap = np.empty((len(residual), len(self.bands), len(self)))
        _band_overlap(residual, np.ascontiguousarray(self.transform), self.bands.edges, overlap)
        overlap, strengths = overlap.transpose(1, 2, 0).copy(), coefficients.T.copy()
        with_flux = power + _along(overlap, strengths)
        cross = overlap + self.gram @ strengths
        is_member = lever.any(axis=(1, 2))
        members = slice(None) if is_member.all() else np.flatnonzero(is_member)
        own = lever[members].transpose(1, 2, 0)
        filtered = self.filter @ cross
        filtered[..., members] -= own * with_flux[:, None, members]
        overlap = (self.filter @ overlap)[..., members] - own * (power[:, None, members] / 2)
        return Moments(
            power=with_flux + _along(cross, strengths),
            cross=filtered,
            gram=self.filtered_gram,
            members=members,
            lever=own.T.copy(),
            overlap=overlap.T.copy(),
        )

    def trend(self, coefficients: Array, lever: Array, residual: Array) -> Array:
        """Each star's trend on its own basis, in the cosine domain."""
        trend = _combine(coefficients, self.filtered)
        own = (lever @ coefficients[..., None])[..., 0].astype(np.float32)
        for star in np.flatnonzero(own.any(axis=1)):
            trend[star] -= own[star].repeat(self.bands.widths) * residual[star]
        return trend


def _along(rows: Array, strengths: Array) -> Array:
    return np.einsum("bks,ks->bs", rows, strengths)


def _combine(coefficients: Array, vectors: Array) -> Array:
    # Star by star: one matrix product would round differently in blocks of different sizes.
    return (coefficients.astype(np.float32)[:, None] @ vectors)[:, 0]


def band_gram(transform: Array, bands: Bands) -> Array:
    exact = transform.astype(float)
    return np.array([exact[:, band] @ exact[:, band].T for band in bands.slices])


@kernel
def _band_overlap(residual: Array, vectors: Array, edges: Array, overlap: Array) -> None:
    for star in range(overlap.shape[0]):
        for band in range(overlap.shape[1]):
            for index in range(overlap.shape[2]):
                total = np.float32(0)
                for at in range(np.uintp(edges[band]), np.uintp(edges[band + 1])):
                    total += residual[star, at] * vectors[index, at]
                overlap[star, band, index] = total
