"""Polynomial trends of rows: over the whole series, and in a sliding window."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legmul, legvander
from scipy import fft

from pdc_dask.algorithms.statistics import tiles
from pdc_dask.datamodels.arrays import Array


def fast_length(least: int) -> int:
    """A length, at most a quarter above `least`, that Fourier transforms quickly."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5))


def polynomial_trend(flux: Array, skip: Array, order: int = 3) -> Array:
    """Each row's least-squares polynomial through the samples that are not skipped."""
    terms, products = _legendre(flux.shape[1], order)
    shapes, trend = terms[: order + 1], np.empty(flux.shape, flux.dtype)
    sums, moment = np.empty((len(flux), len(terms))), np.empty((len(flux), order + 1))
    for tile in tiles(*flux.shape):
        used = (~skip[tile]).astype(float)
        sums[tile] = used @ terms.T
        used[:] = flux[tile]
        np.copyto(used, 0, where=skip[tile])
        moment[tile] = used @ shapes.T
    gram = np.tensordot(sums, products, 1)
    coefficients = (np.linalg.pinv(gram, 1e-13, hermitian=True) @ moment[:, :, None])[:, :, 0]
    for tile in tiles(*flux.shape):
        trend[tile] = coefficients[tile] @ shapes
    return trend


@lru_cache(maxsize=2)
def _legendre(size: int, order: int) -> tuple[Array, Array]:
    """The polynomials up to twice `order`, and the product of any two up to `order` in terms of
    them: [term, cadence] and [term, first, second]."""
    products, single = np.zeros((2 * order + 1, order + 1, order + 1)), np.eye(order + 1)
    for first, second in np.ndindex(order + 1, order + 1):
        products[: first + second + 1, first, second] = legmul(single[first], single[second])
    return np.ascontiguousarray(legvander(np.linspace(-1, 1, size), 2 * order).T), products


def savitzky_golay(rows: Array, window: int, order: int) -> Array:
    """Smooth finite rows as `scipy.signal.savgol_filter` does, at any window's cost.

    The window is made odd, and is shortened to fit the rows.
    """
    size = rows.shape[1]
    half = min(window // 2, (size - 1) // 2)
    window = 2 * half + 1
    if window <= order + 1:
        return rows.copy()
    length = fft.next_fast_len(size, real=True)
    terms, response = _smoother(window, order, length, rows.dtype)
    smooth = np.empty(rows.shape, rows.dtype)
    for tile in tiles(*rows.shape):
        transform = fft.rfft(rows[tile], length)
        transform *= response
        convolved = fft.irfft(transform, length, overwrite_x=True)
        smooth[tile, half:-half] = convolved[:, window - 1 : size]
    smooth[:, :half] = rows[:, :window] @ terms @ terms[:half].T
    smooth[:, -half:] = rows[:, -window:] @ terms @ terms[half + 1 :].T
    return smooth


@lru_cache(maxsize=4)
def _smoother(window: int, order: int, length: int, kind: np.dtype) -> tuple[Array, Array]:
    """Orthonormal polynomials on the window, and the transform of the filter that they make."""
    terms = np.linalg.qr(legvander(np.linspace(-1, 1, window), order))[0].astype(kind)
    return terms, fft.rfft(terms @ terms[window // 2], length)
