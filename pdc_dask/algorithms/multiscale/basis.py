"""The basis in the cosine domain: its weighted fit, its noise, and leaving one star out of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.model.arrays import Array

import os, json
T = json.loads(os.environ.get("T", "{}"))


@dataclass(frozen=True, eq=False)
class Moments:
    """All that a star's fit needs of its data, band by band."""

    power: Array  # [star, band]: y.y
    cross: Array  # [star, band, vector]: B.y
    gram: Array  # [band, vector, vector]: B.B before the star is left out
    lever: Array  # [star, band, vector]: its own basis is B less lever times its residual
    overlap: Array  # [star, band, vector]: completes B.B; see `Basis.moments`


def _by_band(rows: Array, matrices: Array) -> Array:
    """[star, band, vector] times each band's matrix."""
    return np.ascontiguousarray((rows.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1))


@dataclass(frozen=True, eq=False)
class Basis:
    """Basis vectors as fitted, with the noise in them and the filter that suppresses it."""

    bands: Bands
    transform: Array  # float32 [vector, frequency]
    covariance: Array  # [band, vector, vector], of one coefficient; zero for a given vector
    filter: Array  # [band, vector, vector]

    @classmethod
    def exact(cls, bands: Bands, transform: Array) -> "Basis":
        """Vectors taken as free of noise."""
        identity = np.tile(np.eye(len(transform)), (len(bands), 1, 1))
        return cls(bands, transform.astype(np.float32), 0 * identity, identity)

    def __len__(self) -> int:
        return len(self.transform)

    @cached_property
    def gram(self) -> Array:
        return band_gram(self.transform, self.bands)

    @cached_property
    def filtered(self) -> Array:
        parts = zip(self.filter.astype(np.float32), self.bands.slices, strict=True)
        return np.hstack([matrix @ self.transform[:, band] for matrix, band in parts])

    def residual(self, transform: Array, coefficients: Array) -> Array:
        return transform - coefficients.astype(np.float32) @ self.transform

    def lever(self, coefficients: Array, weight: Array) -> Array:
        """How each star moved the filtered basis, for each unit of its residual."""
        pull = (coefficients @ self.covariance).swapaxes(0, 1) * weight[..., None]
        leverage = np.einsum("sbk,sk->sb", pull, coefficients)
        return _by_band(pull / np.maximum(1 - leverage, 0.02)[..., None], self.filter)

    def moments(self, residual: Array, coefficients: Array, lever: Array) -> Moments:
        """Moments against each star's own basis, `filtered - lever * residual`.

        They are built from the residual because the trend would swamp float32 sums of the flux.
        """
        power = self.bands.power(residual)
        parts = [residual[:, band] @ self.transform[:, band].T for band in self.bands.slices]
        overlap = np.stack(parts, axis=1).astype(float)
        shared = np.einsum("sbk,sk->sb", overlap, coefficients)
        cross = overlap + (coefficients @ self.gram).swapaxes(0, 1)
        return Moments(
            power=power + shared + np.einsum("sbk,sk->sb", cross, coefficients),
            cross=_by_band(cross, self.filter) - lever * (power + shared)[..., None],
            gram=self.filter @ self.gram @ self.filter.swapaxes(1, 2),
            lever=lever,
            # The star's own Gram matrix is gram - lever overlap' - overlap lever'.
            overlap=_by_band(overlap, self.filter) - lever * power[..., None] / 2,
        )

    def trend(self, coefficients: Array, lever: Array, residual: Array) -> Array:
        """Each star's trend on its own basis, in the cosine domain."""
        own_share = np.einsum("sbk,sk->sb", lever, coefficients)
        shared = coefficients.astype(np.float32) @ self.filtered
        return shared - self.bands.scale(residual, own_share)


def band_gram(transform: Array, bands: Bands) -> Array:
    exact = transform.astype(float)
    return np.array([exact[:, band] @ exact[:, band].T for band in bands.slices])


def fit_basis(
    transform: Array, coefficients: Array, uncertainty: Array, weight: Array, given: Array, bands: Bands
) -> Basis:
    """The vectors that best explain the ensemble, after those `given`, which come first."""
    count, first = coefficients.shape[1], len(given)
    second_moment = uncertainty + coefficients[:, :, None] * coefficients[:, None, :]
    normal = (weight.T @ second_moment.reshape(len(weight), -1)).reshape(len(bands), count, count)
    covariance = np.zeros_like(normal)
    covariance[1:, first:, first:] = np.linalg.inv(normal[1:, first:, first:])
    vectors = np.zeros((count, bands.length), np.float32)
    vectors[:first] = given
    for index, band in enumerate(bands.slices[1:], 1):
        inverse = covariance[index, first:, first:]
        solver = (inverse @ (coefficients[:, first:].T * weight[:, index])).astype(np.float32)
        explained = inverse @ normal[index, first:, :first] @ given[:, band]
        vectors[first:, band] = solver @ transform[:, band] - explained
    return Basis(bands, vectors, covariance, _wiener_filter(vectors, covariance, first, bands))


def _wiener_filter(vectors: Array, covariance: Array, first: int, bands: Bands) -> Array:
    """Shrink each direction of each band by the share of it that is the ensemble's noise."""
    count = len(vectors)
    filters = np.tile(np.eye(count), (len(bands), 1, 1))
    learnt = count - first
    if not learnt:
        return filters
    gram = band_gram(vectors[first:], bands)[1:]
    widths = bands.widths[1:].astype(float)
    # Narrow bands pool with their neighbours, enough to tell this many directions apart.
    index = np.arange(len(widths))
    reach = np.maximum(T.get("pool", 1.5) * learnt / widths - 1, 1e-3)[:, None] / 2.5
    share = np.exp(-0.5 * ((index[:, None] - index) / reach) ** 2)
    samples = (share @ widths) ** 2 / (share**2 @ widths)
    mean = np.tensordot(share / (share @ widths)[:, None], gram, 1)
    noise = np.tensordot(share * widths / (share @ widths)[:, None], covariance[1:, first:, first:], 1)
    root = np.linalg.cholesky(noise)
    whiten = np.linalg.inv(root)
    level, directions = np.linalg.eigh(whiten @ mean @ whiten.swapaxes(1, 2))
    # Pure noise reaches (1 + sqrt(aspect))^2; above that, undo the eigenvalue's upward bias.
    aspect = T.get("aspect", 1.0) * (learnt / samples)[:, None]
    excess = level - 1 - aspect
    signal = (excess + np.sqrt(np.maximum(excess**2 - 4 * aspect, 0))) / 2
    gain = np.where(excess > 2 * np.sqrt(aspect), signal - aspect / np.maximum(signal, 1e-9), 0)
    gain = gain / (np.maximum(signal, 1e-9) + 1 + aspect + aspect / np.maximum(signal, 1e-9))
    gain = np.maximum(gain, T.get("soft", 0.0) * (1 - 1 / np.maximum(level, 1)))
    shrunk = root @ (directions * gain[:, None, :]) @ directions.swapaxes(1, 2) @ whiten
    wide = bands.edges[1:-1] >= T.get("unshrunk", 12)
    filters[1:, first:, first:][wide] = shrunk[wide]
    return filters
