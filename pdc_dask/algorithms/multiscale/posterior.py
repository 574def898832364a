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
    gram, diagonal = moments.gram.reshape(len(moments.gram), -1), slice(None, None, vectors + 1)
    quietest = (moments.power / counts)[:, 1:].min(axis=1, keepdims=True)
    floor = _LEAST_VARIANCE * quietest * counts + 1e-12 * moments.power + 1e-30
    # Only a star that helped to make the basis has a part in it to leave out.
    members = np.flatnonzero(moments.lever.any(axis=(1, 2)))
    lever = np.ascontiguousarray(moments.lever[members].swapaxes(1, 2))
    overlap = np.ascontiguousarray(moments.overlap[members].swapaxes(1, 2))
    prior_precision = np.ones_like(mean) / width**2
    posterior = replace(start, weight=shape.hopeful(start.weight))
    for _ in range(rounds):
        weight, precision = posterior.weight.copy(), prior_precision.copy()
        weight[:, 0] = 0
        precision[:, shared] *= posterior.tightness[:, None]
        own_part = (lever * weight[members, None]) @ overlap.swapaxes(1, 2)
        normal = weight @ gram
        normal[:, diagonal] += precision
        normal = normal.reshape(stars, vectors, vectors)
        normal[members] -= own_part + own_part.swapaxes(1, 2)
        covariance = _inverted(normal)
        evidence = (weight[:, None] @ moments.cross)[:, 0] + precision * mean
        coefficients = (covariance @ evidence[..., None])[..., 0]

        second_moment = np.einsum("sk,sl->skl", coefficients, coefficients) + covariance
        power = moments.power + second_moment.reshape(stars, -1) @ gram.T
        power[members] -= 2 * np.einsum("skb,skb->sb", second_moment[members] @ overlap, lever)
        power -= 2 * (moments.cross @ coefficients[..., None])[..., 0]
        errors = np.sqrt(covariance.reshape(stars, -1)[:, diagonal])
        posterior = Posterior(
            coefficients,
            covariance,
            expected_weight(np.maximum(power, floor), counts, shape),
            prior_tightness(
                (coefficients - mean)[:, shared], errors[:, shared], width[..., shared]
            ),
        )
    return posterior


def _inverted(matrices: Array) -> Array:
    """The inverses of positive definite matrices [star, row, column]."""
    stars_last = matrices.transpose(1, 2, 0).copy()
    _gauss_jordan(stars_last, np.empty(len(matrices)))
    return stars_last.transpose(2, 0, 1).copy()


@kernel
def _gauss_jordan(matrices: Array, factor: Array) -> None:
    """In place and without pivoting, on [row, column, star]: rows are too short to vectorise."""
    size, stars = len(matrices), len(factor)
    for pivot in range(size):
        for star in range(stars):
            factor[star] = 1 / matrices[pivot, pivot, star]
            matrices[pivot, pivot, star] = 1.0
        for column in range(size):
            for star in range(stars):
                matrices[pivot, column, star] *= factor[star]
        for row in range(size):
            if row != pivot:
                for star in range(stars):
                    factor[star] = matrices[row, pivot, star]
                    matrices[row, pivot, star] = 0.0
                for column in range(size):
                    for star in range(stars):
                        matrices[row, column, star] -= factor[star] * matrices[pivot, column, star]
