"""Polynomial trends of rows: over the whole series, and in a sliding window."""

import numpy as np
from numpy.polynomial.legendre import legvander

from pdc_dask.datamodels.arrays import Array


def fast_length(least: int) -> int:
    """A length, at most a quarter above `least`, that Fourier transforms quickly."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5))


def polynomial_trend(flux: Array, skip: Array, order: int = 3) -> Array:
    """Each row's least-squares polynomial through the samples that are not skipped."""
    terms = legvander(np.linspace(-1, 1, flux.shape[1]), order)
    products = (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1)
    gram = ((~skip).astype(float) @ products).reshape(-1, order + 1, order + 1)
    moment = np.where(skip, 0, flux).astype(float) @ terms
    coefficients = np.linalg.pinv(gram, 1e-13, hermitian=True) @ moment[:, :, None]
    return (coefficients[:, :, 0] @ terms.T).astype(flux.dtype)


def savitzky_golay(rows: Array, window: int, order: int) -> Array:
    """Smooth finite rows as `scipy.signal.savgol_filter` does, at any window's cost.

    The window is made odd, and is shortened to fit the rows.
    """
    size = rows.shape[1]
    half = min(window // 2, (size - 1) // 2)
    window = 2 * half + 1
    if window <= order + 1:
        return rows.copy()
    terms = np.linalg.qr(legvander(np.linspace(-1, 1, window), order))[0].astype(rows.dtype)
    length = fast_length(size)
    response = np.fft.rfft(terms @ terms[half], length)
    convolved = np.fft.irfft(np.fft.rfft(rows, length) * response, length)
    start = rows[:, :window] @ terms @ terms[:half].T
    end = rows[:, -window:] @ terms @ terms[half + 1 :].T
    return np.hstack([start, convolved[:, window - 1 : size], end])
