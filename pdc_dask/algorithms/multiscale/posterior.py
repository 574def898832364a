"""Each star's coefficients and spectrum, inferred together by variational Bayes."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.multiscale.basis import Moments
from pdc_dask.algorithms.multiscale.shape import SpectrumPrior, expected_weight
from pdc_dask.datamodels.arrays import Array, Rows

# Of the Student t prior on coefficients: apertures differ, so its tails are heavy.
_DEGREES_OF_FREEDOM = 5.0
# Of the raw flux's quietest band. A duplicated or noiseless star would otherwise weigh infinitely.
_LEAST_VARIANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Posterior(Rows):
    coefficients: Array  # [star, vector]
    covariance: Array  # [star, vector, vector]
    weight: Array  # [star, band], expected inverse variance
    tightness: Array  # [star], multiplies the prior's precision; small for an odd star

    @classmethod
    def at(cls, coefficients: Array, weight: Array) -> "Posterior":
        """A starting point."""
        covariance = np.zeros(coefficients.shape + coefficients.shape[1:])
        return cls(coefficients, covariance, weight, np.ones(len(weight)))

    @property
    def errors(self) -> Array:
        return np.sqrt(np.einsum("skk->sk", self.covariance))

    def mixed(self, mixing: Array) -> "Posterior":
        covariance = mixing.T @ self.covariance @ mixing
        return replace(self, coefficients=self.coefficients @ mixing, covariance=covariance)


def square_root(covariances: Array) -> Array:
    """For each C, an R with R R' = C, even if rounding has left C not quite positive."""
    try:
        return np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariances)
        return axes * np.sqrt(np.maximum(variances, 1e-14 * variances[:, -1:]))[:, None]


def prior_tightness(miss: Array, error: Array, width: Array) -> Array:
    """The Student t prior is a Gaussian whose precision is multiplied by this, for each star."""
    distance = ((miss**2 + error**2) / width**2).sum(axis=1)
    return (_DEGREES_OF_FREEDOM + miss.shape[1]) / (_DEGREES_OF_FREEDOM + distance)


def infer(
    moments: Moments,
    mean: Array,
    width: Array,
    start: Posterior,
    counts: Array,
    shape: SpectrumPrior,
    rounds: int,
    stellar: int = 0,
) -> Posterior:
    """Improve on `start`, under a prior of this `mean` and `width`.

    `counts` is the number of observed coefficients in each band of each star. The last `stellar`
    vectors describe the star, not its aperture, so their prior stays as wide as it is given.
    """
    stars, vectors = mean.shape
    shared = slice(vectors - stellar)
    gram, diagonal = moments.gram.reshape(len(moments.gram), -1), np.arange(vectors)
    quietest = (moments.power / counts)[:, 1:].min(axis=1, keepdims=True)
    floor = _LEAST_VARIANCE * quietest * counts + 1e-12 * moments.power + 1e-30
    posterior = replace(start, weight=shape.hopeful(start.weight))
    for _ in range(rounds):
        weight = posterior.weight.copy()
        weight[:, 0] = 0
        precision = np.ones_like(mean) / width**2
        precision[:, shared] *= posterior.tightness[:, None]
        own_part = (moments.lever.swapaxes(1, 2) * weight[:, None]) @ moments.overlap
        normal = (weight @ gram).reshape(stars, vectors, vectors)
        normal -= own_part + own_part.swapaxes(1, 2)
        normal[:, diagonal, diagonal] += precision
        covariance = _inverted(normal)
        evidence = (weight[:, None] @ moments.cross)[:, 0] + precision * mean
        coefficients = np.vecdot(covariance, evidence[:, None])

        second_moment = covariance + coefficients[:, :, None] * coefficients[:, None]
        power = moments.power + second_moment.reshape(stars, -1) @ gram.T
        power -= 2 * np.vecdot(moments.lever @ second_moment, moments.overlap)
        power -= 2 * (moments.cross @ coefficients[..., None])[..., 0]
        power = np.maximum(power, floor)
        errors = np.sqrt(covariance[:, diagonal, diagonal])
        posterior = Posterior(
            coefficients,
            covariance,
            expected_weight(power, counts, shape),
            prior_tightness(
                (coefficients - mean)[:, shared], errors[:, shared], width[..., shared]
            ),
        )
    return posterior


@kernel
def _inverted(matrices: Array) -> Array:
    """Gauss-Jordan in place; positive definite matrices need no pivoting."""
    size = matrices.shape[1]
    pivot_row = np.empty(size)
    for matrix in matrices:
        for pivot in range(size):
            scale = 1 / matrix[pivot, pivot]
            matrix[pivot, pivot] = 1.0
            for column in range(size):
                pivot_row[column] = matrix[pivot, column] * scale
            for row in range(size):
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * pivot_row[column]
            for column in range(size):
                matrix[pivot, column] = pivot_row[column]
    return matrices
