"""One star's coefficients and spectrum, inferred together by variational Bayes."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.multiscale.basis import Moments, T
from pdc_dask.algorithms.multiscale.shape import LEVELS, SpectrumPrior
from pdc_dask.model.arrays import Array, Rows

DEGREES_OF_FREEDOM = T.get("nu", 5.0)  # of the Student t prior: apertures differ, so its tails are heavy


@dataclass(frozen=True, eq=False)
class Posterior(Rows):
    coefficients: Array  # [star, vector]
    covariance: Array  # [star, vector, vector]
    weight: Array  # [star, band], expected inverse variance
    tightness: Array  # [star], multiplies the prior's precision

    @property
    def errors(self) -> Array:
        return np.sqrt(np.einsum("skk->sk", self.covariance))


def infer(
    moments: Moments,
    prior_mean: Array,
    prior_width: Array,
    weight: Array,
    tightness: Array,
    counts: Array,
    shape: SpectrumPrior,
    rounds: int,
) -> Posterior:
    """Improve on `weight` and `tightness`. `counts` is each band's number of observed values."""
    stars, vectors = prior_mean.shape
    found = Posterior(
        np.empty((stars, vectors)), np.empty((stars, vectors, vectors)), np.array(weight, order="C"), tightness.copy()
    )
    arrays = (
        moments.power, moments.cross, moments.gram, moments.lever, moments.overlap,
        prior_mean, prior_width**-2.0, counts, shape.transitions, LEVELS,
    )  # fmt: skip
    _infer(
        *(np.ascontiguousarray(array) for array in arrays), DEGREES_OF_FREEDOM, rounds,
        found.coefficients, found.covariance, found.weight, found.tightness,
    )  # fmt: skip
    return found


@kernel
def _infer(
    power: Array, cross: Array, gram: Array, lever: Array, overlap: Array,
    prior_mean: Array, prior_precision: Array, counts: Array, transitions: Array, levels: Array,
    freedom: float, rounds: int,
    coefficients: Array, covariance: Array, weight: Array, tightness: Array,
) -> None:  # fmt: skip
    stars, bands, vectors = cross.shape
    size = vectors * vectors
    own = np.empty((bands, size))
    normal, moment = np.empty(size), np.empty(size)
    right, expected = np.empty(vectors), np.empty(bands)
    belief, evidence = np.empty((bands, len(levels))), np.empty((bands, len(levels)))
    for star in range(stars):
        for band in range(bands):
            pull, shared = lever[star, band], overlap[star, band]
            for j in range(vectors):
                for k in range(vectors):
                    own[band, j * vectors + k] = (
                        gram[band, j, k] - pull[j] * shared[k] - shared[j] * pull[k]
                    )
        mean, fitted = prior_mean[star], coefficients[star]
        for _ in range(rounds):
            for at in range(size):
                normal[at] = 0.0
            for k in range(vectors):
                normal[k * vectors + k] = tightness[star] * prior_precision[star, k]
                right[k] = normal[k * vectors + k] * mean[k]
            for band in range(1, bands):
                factor, matrix = weight[star, band], own[band]
                for at in range(size):
                    normal[at] += factor * matrix[at]
                for k in range(vectors):
                    right[k] += factor * cross[star, band, k]
            _invert(normal, vectors)
            distance = 0.0
            for j in range(vectors):
                total = 0.0
                for k in range(vectors):
                    total += normal[j * vectors + k] * right[k]
                fitted[j] = total
                distance += prior_precision[star, j] * (
                    (total - mean[j]) ** 2 + normal[j * vectors + j]
                )
            tightness[star] = (freedom + vectors) / (freedom + distance)
            for j in range(vectors):
                for k in range(vectors):
                    covariance[star, j, k] = normal[j * vectors + k]
                    moment[j * vectors + k] = normal[j * vectors + k] + fitted[j] * fitted[k]
            for band in range(1, bands):
                total, matrix = power[star, band], own[band]
                for at in range(size):
                    total += matrix[at] * moment[at]
                for k in range(vectors):
                    total -= 2 * cross[star, band, k] * fitted[k]
                expected[band] = max(total, 1e-12 * power[star, band], 1e-40)
            _weigh(expected, counts[star], transitions, levels, belief, evidence, weight[star])


@kernel
def _invert(matrix: Array, size: int) -> None:
    """Gauss-Jordan in place on a flat, positive definite matrix, which needs no pivoting."""
    for pivot in range(size):
        row = matrix[pivot * size : (pivot + 1) * size]
        scale = 1 / row[pivot]
        row[pivot] = 1.0
        for k in range(size):
            row[k] *= scale
        for j in range(size):
            if j != pivot:
                other = matrix[j * size : (j + 1) * size]
                factor = other[pivot]
                other[pivot] = 0.0
                for k in range(size):
                    other[k] -= factor * row[k]


@kernel
def _weigh(
    power: Array, counts: Array, transitions: Array, levels: Array,
    belief: Array, evidence: Array, weight: Array,
) -> None:  # fmt: skip
    """Expected inverse variances: measured in wide bands, a Markov chain of levels in the rest."""
    chained, states = len(transitions), len(levels)
    floor = np.inf
    for band in range(chained, len(power)):
        weight[band] = counts[band] / power[band]
        floor = min(floor, 1 / weight[band])
    # The chain runs from the first wide band down to the slowest; `levels` are inverse variances.
    for band in range(chained, 0, -1):
        scaled = power[band] / (floor * counts[band])
        scaled = min(max(scaled, 1e-3), 1 / levels[states - 1])
        peak = 0.5 * min(counts[band], 20.0)
        best = -np.inf
        for state in range(states):
            evidence[band, state] = peak * (-0.6931471805599453 * state - scaled * levels[state])
            best = max(best, evidence[band, state])
        for state in range(states):
            shortfall = evidence[band, state] - best
            evidence[band, state] = np.exp(shortfall) if shortfall > -40 else 0.0
            belief[band, state] = 1.0 if band == chained else 0.0
        if band < chained:
            for source in range(states):
                chance = belief[band + 1, source]
                for state in range(states):
                    belief[band, state] += chance * transitions[band, source, state]
        total = 0.0
        for state in range(states):
            belief[band, state] *= evidence[band, state]
            total += belief[band, state]
        for state in range(states):
            belief[band, state] /= total
    behind = belief[0]
    for state in range(states):
        behind[state] = 1.0
    for band in range(1, chained):
        total = inverse = 0.0
        for state in range(states):
            chance = belief[band, state] * behind[state]
            total += chance
            inverse += chance * levels[state]
        weight[band] = inverse / (total * floor)
        for state in range(states):
            evidence[band, state] *= behind[state] / total
        for source in range(states):
            total = 0.0
            for state in range(states):
                total += transitions[band, source, state] * evidence[band, state]
            behind[source] = total
    weight[0] = 1e-3 * weight[1]
