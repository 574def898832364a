"""Robust least squares of many stars to one design, and the uncertainties that follow.

A design is float32 [term, cadence]. Its terms should be near orthonormal, since sums are taken
in single precision.
"""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.statistics import MAD_TO_SIGMA, row_median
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
    coefficients = np.zeros((len(flux), len(design)))
    if less is not None:
        factor, series = np.pad(less[0], ((0, 0), (0, 1))).astype(float), less[1]
    for turn in range(REWEIGHTINGS + 1):
        if turn:
            typical = row_median(_sample_sizes(residual, skip))
            _bisquare(residual, skip, BISQUARE_TUNING * MAD_TO_SIGMA * typical, weights)
        gram = _gram(products, weights)
        moment = ((weights * residual) @ design.T).astype(float)
        if less is not None:
            weighted = weights * series
            overlap = weighted @ design.T - factor * np.vecdot(weighted, series)[:, None] / 2
            gram -= overlap[:, :, None] * factor[:, None] + factor[:, :, None] * overlap[:, None]
            moment -= factor * np.vecdot(weighted, residual)[:, None]
        inverse = np.linalg.inv(gram + ridge)
        # Solving for the change keeps rounding errors as small as the residual.
        change = np.vecdot(inverse, moment[:, None])
        coefficients += change
        residual -= change.astype(np.float32) @ design
        if less is not None:
            residual += np.vecdot(change, factor).astype(np.float32)[:, None] * series
    return Regression(coefficients, residual, weights, inverse)


def model_variance(design: Array, covariance: Array) -> Array:
    """The variance [star, cadence] of a sum of terms with uncertain coefficients."""
    rows, columns = np.triu_indices(len(design))
    packed = covariance[:, rows, columns] * np.where(rows == columns, 1, 2)
    return np.maximum(packed.astype(np.float32) @ _products(design), 0)


def propagate_errors(design: Array, fit: Regression, error: Array) -> Array:
    """The uncertainty of flux less its fit, for independent errors and fixed weights."""
    variance = np.square(error, dtype=np.float32)
    scatter = _gram(_products(design), fit.weights**2 * variance)
    of_fit = model_variance(design, fit.inverse_gram @ scatter @ fit.inverse_gram)
    leverage = fit.weights * model_variance(design, fit.inverse_gram)
    return np.sqrt(np.maximum(variance * (1 - 2 * leverage) + of_fit, 1e-6 * variance))


def _products(design: Array) -> Array:
    """Every pair of terms multiplied, so that one matrix product gives all stars' Gram matrices."""
    rows, columns = np.triu_indices(len(design))
    return design[rows] * design[columns]


def _gram(products: Array, weights: Array) -> Array:
    count = int((2 * len(products)) ** 0.5)
    rows, columns = np.triu_indices(count)
    gram = np.empty((len(weights), count, count))
    gram[:, rows, columns] = gram[:, columns, rows] = weights @ products.T
    return gram


@kernel
def _sample_sizes(residual: Array, skip: Array) -> Array:
    """Absolute residuals at evenly spread cadences that are not skipped; NaN where they run out."""
    sample = np.full((len(residual), _SCALE_SAMPLES), np.nan, np.float32)
    fitted = np.empty(residual.shape[1], np.int64)
    for star in range(len(residual)):
        count = 0
        for at in range(residual.shape[1]):
            fitted[count] = at
            count += not skip[star, at]
        taken = min(count, _SCALE_SAMPLES)
        for index in range(taken):
            sample[star, index] = abs(residual[star, fitted[index * count // taken]])
    return sample


@kernel
def _bisquare(residual: Array, skip: Array, limit: Array, weights: Array) -> None:
    one, zero = np.float32(1), np.float32(0)
    for star in range(len(residual)):
        if limit[star] > 0:  # an exact fit keeps its weights
            inverse = one / limit[star]
            for at in range(residual.shape[1]):
                distance = residual[star, at] * inverse
                root = max(one - distance * distance, zero)
                weights[star, at] = zero if skip[star, at] else root * root
