"""The basis vectors: singular vectors of the quiet stars that correlate best with the rest."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from pdc_dask.algorithms.cotrending import Curves
from pdc_dask.algorithms.goodness import correlations
from pdc_dask.algorithms.map.entropy import dominant_stars
from pdc_dask.algorithms.statistics import fill_in_place, fill_linearly, row_count, row_median
from pdc_dask.datamodels.arrays import Array
from pdc_dask.settings.paper import MapSettings

# In a thin ensemble the cuts are eased to keep this many stars, or this share of all.
_WANTED_STARS = 60
_WANTED_SHARE = 0.9
# A star that lacks this much more than the typical one would put its interpolation in the basis.
_MOST_MISSING = 0.2
_RESCALINGS = 2
_CLEANING_ROUNDS = 5
_LEAST_CLEANED = 100
_MOST_LEVERAGE = 0.999


@dataclass(frozen=True, eq=False)
class Basis:
    """Vectors, orthonormal over the covered cadences, that are weighted sums of light curves."""

    vectors: Array  # [vector, cadence]
    weights: Array  # [star, vector], zero for a star that took no part


def quiet_stars(ensemble: Curves, covered: Array, settings: MapSettings) -> Array:
    """Indices of the clean, quiet stars; the next best join them if they are too few."""
    missing = row_count(ensemble.skipped & covered)
    patchy = missing > np.median(missing) + _MOST_MISSING * covered.sum()
    good = (ensemble.variability < settings.variability_cut) & ~ensemble.has_step & ~patchy
    ranked = np.lexsort((ensemble.target, ensemble.variability, ensemble.has_step, patchy, ~good))
    chosen = ranked[: max(good.sum(), _wanted(len(ensemble)))]
    return chosen[np.argsort(ensemble.target[chosen])]


def _wanted(stars: int) -> int:
    return min(_WANTED_STARS, int(np.ceil(_WANTED_SHARE * stars)))


def find_basis(ensemble: Curves, quiet: Curves, covered: Array, settings: MapSettings) -> Basis:
    """The basis, and the weight in it of each of the `quiet` stars.

    Each member is divided by its own scatter about the basis, not by its white noise, so that
    its rotation does not become a vector.
    """
    strength = np.abs(correlations(quiet.flux, quiet.gaps, ensemble.flux, ensemble.gaps))
    typical = row_median(strength, quiet.target[:, None] == ensemble.target)
    count = max(round(settings.correlated_share * len(quiet)), _wanted(len(ensemble)))
    rows = np.sort(np.argsort(-typical, kind="stable")[:count])
    members = quiet.take(rows)
    # More vectors than this would be chance likenesses between two or three stars.
    wanted = min(settings.vectors, max(math.isqrt(2 * len(rows) // 3), 1))

    # The first basis only serves to carry each member's trend across its gaps and events.
    vectors, scale = np.empty((0, len(covered))), members.noise.astype(float)
    for clean in (False, settings.entropy_cleaning):
        coefficients, residual = _split(members.flux, members.skipped, vectors, covered)
        flux = residual + coefficients @ vectors
        seen = flux.compress(covered, axis=1)
        gram = seen @ seen.T
        for _ in range(_RESCALINGS):
            own = _own_variance(gram, _mixtures(gram, scale, wanted)) / covered.sum()
            # Only half way, in the logarithm: a full step makes the scales oscillate.
            scale = np.sqrt(scale * np.sqrt(np.maximum(own, members.noise**2)))
        mixtures = _cleaned(gram, scale, wanted) if clean else _mixtures(gram, scale, wanted)
        vectors = mixtures.T @ flux
    weights = np.zeros((len(quiet), len(vectors)))
    weights[rows] = mixtures
    return Basis(vectors, weights)


def _mixtures(gram: Array, scale: Array, wanted: int) -> Array:
    """The weights [star, vector] that sum the curves to the singular vectors of curves / scale."""
    top = [max(len(gram) - wanted, 0), len(gram) - 1]
    power, shares = eigh(gram / np.outer(scale, scale), subset_by_index=top, check_finite=False)
    leading = np.flatnonzero(power > 1e-11 * power[-1])[::-1]
    shares = shares[:, leading] / np.sqrt(power[leading])
    # Signs are arbitrary; make the members' coefficients positive on the whole.
    return shares * np.where(shares.sum(axis=0) < 0, -1, 1) / scale[:, None]


def _own_variance(gram: Array, mixtures: Array) -> Array:
    """Each star's sum of squares about the basis that the other stars would give."""
    coefficients = gram @ mixtures
    leverage = np.minimum(np.vecdot(coefficients, mixtures), _MOST_LEVERAGE)
    return (gram.diagonal() - np.vecdot(coefficients, coefficients)) / (1 - leverage) ** 2


def _cleaned(gram: Array, scale: Array, wanted: int) -> Array:
    """The mixtures after dropping stars that dominate a vector, while enough others remain."""
    kept = np.arange(len(gram))
    found = _mixtures(gram, scale, wanted)
    for _ in range(_CLEANING_ROUNDS):
        remaining = kept[~dominant_stars(found * scale[kept, None])]
        if not _LEAST_CLEANED <= len(remaining) < len(kept):
            break
        kept = remaining
        found = _mixtures(gram[np.ix_(kept, kept)], scale[kept], wanted)
    mixtures = np.zeros((len(gram), found.shape[1]))
    mixtures[kept] = found
    return mixtures


def _split(flux: Array, skip: Array, vectors: Array, covered: Array) -> tuple[Array, Array]:
    """Coefficients, and a residual of zero mean that is bridged across gaps and events."""
    seen = (vectors * covered).astype(np.float32)
    coefficients, residual = np.zeros((len(flux), len(vectors))), fill_linearly(flux, skip)
    for _ in range(3 if len(vectors) else 0):
        change = residual @ seen.T
        coefficients += change
        residual -= change @ vectors.astype(np.float32)
        fill_in_place(residual, skip)
    residual -= (residual @ covered.astype(np.float32) / np.float32(covered.sum()))[:, None]
    return coefficients, residual


def own_light(
    curves: Curves, weights: Array, vectors: Array, covered: Array
) -> tuple[Array, Array]:
    """What each star put into the basis: a factor [star, vector] times a series [star, cadence].

    Less this, the basis is the one that the other stars alone would give. `weights` are the
    stars' own in the basis; a star that has none gets zeros.
    """
    factor, series = np.zeros(weights.shape, np.float32), np.zeros(curves.flux.shape, np.float32)
    rows = np.flatnonzero(weights.any(axis=1))
    coefficients, series[rows] = _split(curves.flux[rows], curves.skipped[rows], vectors, covered)
    leverage = np.minimum(np.vecdot(weights[rows], coefficients), _MOST_LEVERAGE)
    factor[rows] = weights[rows] / (1 - leverage[:, None])
    return factor, series
