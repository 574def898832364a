"""Fit the basis to an ensemble whose coefficients are known, and suppress its noise."""

import numpy as np

from pdc_dask.algorithms.multiscale.basis import Basis, band_gram
from pdc_dask.algorithms.multiscale.posterior import Posterior, square_root
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.datamodels.arrays import Array

# The slowest coefficients are too few to tell signal from noise, and shrinking them leaves drift.
_UNFILTERED = 12
# Narrow bands pool with their neighbours until they have this many coefficients for each vector.
_POOLED = 2.0
# Doubt in the coefficients has already shrunk the fit, so its noise spreads less than in theory.
_NOISE_SPREAD = 0.5
_RIDGE = 1e-10


def regress(
    transform: Array, posterior: Posterior, given: Array, bands: Bands, doubt: float = 1.0
) -> tuple[Array, Array]:
    """The vectors, those `given` first, and their covariance in each band.

    `doubt` scales the coefficients' covariance; near 0 this is plain weighted least squares.
    """
    coefficients, weight = posterior.coefficients, posterior.weight
    count, first = coefficients.shape[1], len(given)
    moments = doubt * posterior.covariance + coefficients[:, :, None] * coefficients[:, None, :]
    normal = np.tensordot(weight.T, moments, 1)
    normal[:, range(count), range(count)] *= 1 + _RIDGE
    covariance = np.zeros_like(normal)
    covariance[1:, first:, first:] = np.linalg.inv(normal[1:, first:, first:])
    inverse = covariance[:, first:, first:]
    solvers = (inverse @ (coefficients[:, first:].T * weight.T[:, None])).astype(np.float32)
    explained = (inverse @ normal[:, first:, :first]).astype(np.float32)
    vectors = np.empty((count, bands.length), np.float32)
    vectors[:first] = given
    for solver, taken, band in zip(solvers, explained, bands.slices, strict=True):
        vectors[first:, band] = solver @ transform[:, band] - taken @ given[:, band]
    return vectors, covariance


def fit_basis(transform: Array, posterior: Posterior, given: Array, bands: Bands) -> Basis:
    vectors, covariance = regress(transform, posterior, given, bands)
    filters = np.tile(np.eye(len(vectors)), (len(bands), 1, 1))
    learnt, wide = slice(len(given), None), bands.edges[1:-1] >= _UNFILTERED
    gram = band_gram(vectors[learnt], bands)
    shrinkage = _shrinkage(gram[1:], covariance[1:, learnt, learnt], bands.widths[1:])
    filters[1:, learnt, learnt][wide] = shrinkage[wide]
    return Basis(bands, vectors, covariance, filters)


def _shrinkage(gram: Array, covariance: Array, widths: Array) -> Array:
    """For each band, the matrix that keeps each direction by the share of it that is signal."""
    count, index = gram.shape[1], np.arange(len(widths))
    reach = np.maximum(_POOLED * count / widths - 1, 1e-3)[:, None] / 2.5
    share = np.exp(-0.5 * ((index[:, None] - index) / reach) ** 2)
    share /= (share @ widths)[:, None]
    root = square_root(np.tensordot(share * widths, covariance, 1))
    whiten = np.linalg.inv(root)
    level, axes = np.linalg.eigh(whiten @ np.tensordot(share, gram, 1) @ whiten.swapaxes(1, 2))

    # A spiked covariance: noise alone reaches (1 + sqrt(aspect))^2, and a signal of strength s
    # appears at (1 + s)(1 + aspect / s).
    aspect = (_NOISE_SPREAD * count * share**2 @ widths)[:, None]
    excess = np.maximum(level - 1 - aspect, 2 * np.sqrt(aspect))
    signal = (excess + np.sqrt(np.maximum(excess**2 - 4 * aspect, 0))) / 2
    gain = (signal - aspect / signal) / (1 + aspect + excess)
    return root @ (axes * gain[:, None, :]) @ axes.swapaxes(1, 2) @ whiten
