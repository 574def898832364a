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
    shared, diagonal = slice(vectors - stellar), slice(None, None, vectors + 1)
    gram, members = moments.gram.reshape(len(moments.gram), -1), moments.members
    quietest = (moments.power / counts.T)[1:].min(axis=0)
    floor = _LEAST_VARIANCE * quietest * counts.T + 1e-12 * moments.power + 1e-30
    # As in `moments`, stars come last.
    expected, widest = mean.T.copy(), np.ones((vectors, stars)) / np.atleast_2d(width).T ** 2
    weight, tightness = shape.hopeful(start.weight), start.tightness
    for _ in range(rounds):
        fitted, precision = weight.T.copy(), widest.copy()
        fitted[0] = 0
        precision[shared] *= tightness
        own_part = (moments.lever * fitted.T[members, None]) @ moments.overlap.swapaxes(1, 2)
        packed = gram.T @ fitted
        packed[diagonal] += precision
        covariance = packed.reshape(vectors, vectors, stars)
        covariance.T[members] -= own_part + own_part.swapaxes(1, 2)
        _invert(covariance, np.empty(stars))
        evidence = np.einsum("bs,bks->ks", fitted, moments.cross) + precision * expected
        coefficients = np.einsum("kls,ls->ks", covariance, evidence)

        second_moment = covariance + coefficients * coefficients[:, None]
        power = moments.power + gram @ second_moment.reshape(-1, stars)
        own_part = np.ascontiguousarray(second_moment.T[members]) @ moments.overlap
        power.T[members] -= 2 * np.einsum("skb,skb->sb", own_part, moments.lever)
        power -= 2 * np.einsum("bks,ks->bs", moments.cross, coefficients)
        weight = expected_weight(np.maximum(power, floor).T, counts, shape)
        miss, errors = coefficients - expected, np.sqrt(packed[diagonal])
        tightness = prior_tightness(miss[shared].T, errors[shared].T, width[..., shared])
    return Posterior(
        coefficients.T.copy(), covariance.transpose(2, 0, 1).copy(), weight.copy(), tightness
    )


@kernel
def _invert(matrices: Array, factor: Array) -> None:
    """Gauss-Jordan in place on [row, column, star]; positive definite ones need no pivoting."""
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
