"""Robust least squares of many stars at once, and the uncertainties that follow.

A design is float32 [star, term, cadence], or [1, term, cadence] when all stars share it. Its
terms should be near orthonormal, since sums are taken in single precision.
"""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.statistics import MAD_TO_SIGMA, row_median
from pdc_dask.model.arrays import Array

BISQUARE_TUNING = 4.685
REWEIGHTINGS = 3
# Keeps a term that a star's cadences do not constrain near zero.
_RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Regression:
    """The outcome of `robust_fit`."""

    coefficients: Array  # [star, term]
    residual: Array  # float32 [star, cadence]
    weights: Array  # float32 [star, cadence], 0 to 1
    inverse_gram: Array  # [star, term, term]: the coefficients' covariance for unit white noise


def with_constant(terms: Array) -> Array:
    """The design whose last term, after `terms`, is a constant of unit length."""
    stars, count, size = terms.shape
    design = np.empty((stars, count + 1, size), np.float32)
    design[:, :count], design[:, count] = terms, size**-0.5
    return design


def robust_fit(design: Array, flux: Array, skip: Array) -> Regression:
    """Iteratively reweighted least squares with Tukey's bisquare; skipped cadences do not count."""
    usable = (~skip).astype(np.float32)
    weights, residual = usable.copy(), np.array(flux, np.float32, order="C")
    coefficients = np.zeros((len(flux), design.shape[1]))
    for turn in range(REWEIGHTINGS + 1):
        if turn:
            scale = BISQUARE_TUNING * MAD_TO_SIGMA * row_median(np.abs(residual), skip)
            _bisquare(residual, usable, scale, weights)
        gram, moment = _normal_equations(design, residual, weights)
        inverse = np.linalg.inv(gram + _RIDGE * np.eye(design.shape[1]))
        # Solving for the change keeps rounding errors as small as the residual.
        change = (inverse @ moment[:, :, None])[:, :, 0]
        coefficients += change
        residual -= evaluate(design, change)
    return Regression(coefficients, residual, weights, inverse)


def evaluate(design: Array, coefficients: Array) -> Array:
    """Each star's sum of terms, float32 [star, cadence]."""
    return (coefficients.astype(np.float32)[:, None, :] @ design)[:, 0]


def model_variance(design: Array, covariance: Array) -> Array:
    """The variance at each cadence of a sum of terms with uncertain coefficients."""
    spread = covariance.astype(np.float32) @ design
    spread *= design
    return np.maximum(spread.sum(axis=1), 0)


def propagate_errors(design: Array, fit: Regression, error: Array) -> Array:
    """The uncertainty of flux less its fit, for independent errors and fixed weights."""
    variance = np.square(error, dtype=np.float32)
    scatter, _ = _normal_equations(design, fit.residual, fit.weights**2 * variance)
    of_fit = model_variance(design, fit.inverse_gram @ scatter @ fit.inverse_gram)
    leverage = fit.weights * model_variance(design, fit.inverse_gram)
    return np.sqrt(np.maximum(variance * (1 - 2 * leverage) + of_fit, 1e-6 * variance))


@kernel
def _bisquare(residual: Array, usable: Array, scale: Array, weights: Array) -> None:
    one, zero = np.float32(1), np.float32(0)
    for star in range(len(residual)):
        if scale[star] > 0:  # an exact fit keeps its weights
            inverse = one / scale[star]
            for at in range(residual.shape[1]):
                distance = residual[star, at] * inverse
                root = max(one - distance * distance, zero)
                weights[star, at] = usable[star, at] * root * root


@kernel
def _normal_equations(design: Array, flux: Array, weights: Array) -> tuple[Array, Array]:
    stars, size = flux.shape
    count = design.shape[1]
    gram, moment = np.empty((stars, count, count)), np.empty((stars, count))
    weighted = np.empty(size, np.float32)
    for star in range(stars):
        own = star % len(design)
        for row in range(count):
            total = np.float32(0)
            for at in range(size):
                weighted[at] = weights[star, at] * design[own, row, at]
                total += weighted[at] * flux[star, at]
            moment[star, row] = total
            for column in range(row + 1):
                total = np.float32(0)
                for at in range(size):
                    total += weighted[at] * design[own, column, at]
                gram[star, row, column] = gram[star, column, row] = total
    return gram, moment
