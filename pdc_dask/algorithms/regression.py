"""Robust least squares of many stars to one design, and the uncertainties that follow.

A design is float32 [term, cadence]. Its terms should be near orthonormal, since sums are taken
in single precision.
"""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.statistics import MAD_TO_SIGMA, row_count, row_median
from pdc_dask.datamodels.arrays import Array

BISQUARE_TUNING = 4.685
REWEIGHTINGS = 3
# Keeps a term that a star's cadences do not constrain near zero.
_RIDGE = 1e-6
# A robust scale needs no more samples than this.
_SCALE_SAMPLES = 500


@dataclass(frozen=True, eq=False)
class Regression:
    """The outcome of `robust_fit`."""

    coefficients: Array  # [star, term]
    residual: Array  # float32 [star, cadence]
    weights: Array  # float32 [star, cadence], 0 to 1
    inverse_gram: Array  # [star, term, term]: the coefficients' covariance for unit white noise

    @property
    def scatter(self) -> Array:
        """The weighted root mean square of each residual."""
        total = np.vecdot(self.weights * self.residual, self.residual)
        return np.sqrt(total / np.maximum(self.weights.sum(axis=1), 1), dtype=float)


def with_constant(terms: Array) -> Array:
    """The design whose last term, after `terms`, is a constant of unit length."""
    size = terms.shape[1]
    return np.vstack([terms, np.full(size, size**-0.5)], dtype=np.float32)


def robust_fit(
    design: Array, flux: Array, skip: Array, less: tuple[Array, Array] | None = None
) -> Regression:
    """Iteratively reweighted least squares with Tukey's bisquare; skipped cadences do not count.

    With `less`, a factor [star, term] and a series [star, cadence], each star is fitted to the
    design less their product. The factor leaves out the design's last term.
    """
    products, ridge = _products(design), _RIDGE * np.eye(len(design))
    residual, weights = np.array(flux, np.float32, order="C"), (~skip).astype(np.float32)
    skip = np.ascontiguousarray(skip)
    sample, beyond = _scale_sample(skip)
    coefficients, scratch = np.zeros((len(flux), len(design))), np.empty_like(residual)
    if less is not None:
        rows = np.flatnonzero(less[0].any(axis=1))
        factor, series = np.pad(less[0][rows], ((0, 0), (0, 1))).astype(float), less[1][rows]
    for turn in range(REWEIGHTINGS + 1):
        if turn:
            typical = row_median(np.abs(residual.take(sample)), beyond)
            _bisquare(residual, skip, BISQUARE_TUNING * MAD_TO_SIGMA * typical, weights)
        gram = _gram(products, weights)
        moment = (np.multiply(weights, residual, out=scratch) @ design.T).astype(float)
        if less is not None:
            weighted = weights[rows]
            weighted *= series
            overlap = weighted @ design.T - factor * np.vecdot(weighted, series)[:, None] / 2
            both = overlap[:, :, None] * factor[:, None]
            gram[rows] -= both + both.swapaxes(1, 2)
            moment[rows] -= factor * np.vecdot(weighted, residual[rows])[:, None]
        inverse = np.linalg.inv(gram + ridge)
        # Solving for the change keeps rounding errors as small as the residual.
        change = np.vecdot(inverse, moment[:, None])
        coefficients += change
        residual -= np.matmul(change.astype(np.float32), design, out=scratch)
        if less is not None:
            residual[rows] += np.vecdot(change[rows], factor).astype(np.float32)[:, None] * series
    return Regression(coefficients, residual, weights, inverse)


def model_variance(design: Array, covariance: Array) -> Array:
    """The variance [star, cadence] of a sum of terms with uncertain coefficients."""
    return _variance(_products(design), covariance)


def propagate_errors(design: Array, fit: Regression, error: Array) -> Array:
    """The uncertainty of flux less its fit, for independent errors and fixed weights."""
    products, variance = _products(design), np.square(error, dtype=np.float32)
    weighted = fit.weights * variance
    shared = _variance(products, 2 * fit.inverse_gram)
    shared *= weighted
    weighted *= fit.weights
    total = _variance(products, fit.inverse_gram @ _gram(products, weighted) @ fit.inverse_gram)
    total += variance
    total -= shared
    variance *= 1e-6
    return np.sqrt(np.maximum(total, variance, out=total), out=total)


def _products(design: Array) -> Array:
    """Every pair of terms multiplied, so that one matrix product gives all stars' Gram matrices."""
    return np.vstack([term * design[first:] for first, term in enumerate(design)] or [design])


def _gram(products: Array, weights: Array) -> Array:
    count = int((2 * len(products)) ** 0.5)
    rows, columns = np.triu_indices(count)
    gram = np.empty((len(weights), count, count))
    gram[:, rows, columns] = gram[:, columns, rows] = weights @ products.T
    return gram


def _variance(products: Array, covariance: Array) -> Array:
    rows, columns = np.triu_indices(covariance.shape[1])
    packed = covariance[:, rows, columns] * np.where(rows == columns, 1, 2)
    variance = packed.astype(np.float32) @ products
    np.copyto(variance, 0, where=variance < 0)
    return variance


def _scale_sample(skip: Array) -> tuple[Array, Array]:
    """Flat indices of evenly spread cadences that are not skipped, and where these run out."""
    fitted, count = np.flatnonzero(~skip), row_count(~skip)[:, None]
    index = np.arange(_SCALE_SAMPLES)
    places = index * np.maximum(count, _SCALE_SAMPLES) // _SCALE_SAMPLES
    places += count.cumsum(axis=0) - count
    sample = fitted.take(places, mode="clip") if len(fitted) else 0 * places
    return sample, index >= count


@kernel
def _bisquare(residual: Array, skip: Array, limit: Array, weights: Array) -> None:
    one, zero = np.float32(1), np.float32(0)
    for star in range(len(residual)):
        if limit[star] > 0:  # an exact fit keeps its weights
            inverse = one / limit[star]
            for at in range(residual.shape[1]):
                distance = residual[star, at] * inverse
                root = one - distance * distance
                weights[star, at] = zero if skip[star, at] | (root < zero) else root * root
