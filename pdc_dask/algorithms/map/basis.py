"""The basis vectors: singular vectors of the quiet stars that correlate best with the rest."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.cotrending import Curves
from pdc_dask.algorithms.goodness import correlations
from pdc_dask.algorithms.statistics import fill_linearly, row_median
from pdc_dask.model.arrays import Array
from pdc_dask.settings.paper import MapSettings

# In a thin ensemble the cuts are eased to keep this many stars, or this share of all.
_WANTED_STARS = 40
_WANTED_SHARE = 0.7
_STARS_A_VECTOR = 3
# A star that lacks more of the ensemble's cadences would bring its interpolation into the basis.
_MOST_MISSING = 0.2
_ENTROPY_LIMIT = -0.7
_ENTROPY_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Basis:
    """Vectors that are `weights.T @ teaching_flux(...)`, orthonormal over the covered cadences."""

    vectors: Array  # [vector, cadence]
    weights: Array  # [star, vector], zero for a star that took no part


def teaching_flux(curves: Curves, covered: Array) -> Array:
    """The flux as it enters the basis: events bridged, and zero mean over the covered cadences."""
    flux = fill_linearly(curves.flux, curves.gaps | curves.protected)
    flux -= flux.mean(axis=1, where=covered, keepdims=True, dtype=float).astype(np.float32)
    return flux


def quiet_stars(ensemble: Curves, covered: Array, settings: MapSettings) -> Array:
    """Indices of the clean, quiet stars; the next best join them if they are too few."""
    missing = (ensemble.gaps | ensemble.protected)[:, covered].mean(axis=1)
    patchy = missing > _MOST_MISSING + np.median(missing)
    good = (ensemble.variability < settings.variability_cut) & ~ensemble.has_step & ~patchy
    ranked = np.lexsort((ensemble.target, ensemble.variability, ensemble.has_step, patchy, ~good))
    return ranked[: max(good.sum(), _wanted(len(ensemble)))]


def _wanted(stars: int) -> int:
    return min(_WANTED_STARS, int(np.ceil(_WANTED_SHARE * stars)))


def find_basis(ensemble: Curves, quiet: Curves, covered: Array, settings: MapSettings) -> Basis:
    """The basis, and the weight in it of each of the `quiet` stars."""
    flux = teaching_flux(quiet, covered)
    strength = np.abs(correlations(flux, quiet.gaps, ensemble.flux, ensemble.gaps))
    typical = row_median(strength, quiet.target[:, None] == ensemble.target)
    count = max(round(settings.correlated_share * len(quiet)), _wanted(len(ensemble)))
    members = np.sort(np.argsort(-typical, kind="stable")[:count])

    scaled = flux[members] / quiet.noise[members, None].astype(float)
    seen = scaled[:, covered]
    vectors = min(settings.vectors, max(len(members) // _STARS_A_VECTOR, 1))
    mixture = _leading_mixtures(seen @ seen.T, vectors, settings.entropy_cleaning)
    # Signs are arbitrary; make the typical member's coefficient positive.
    mixture *= np.where(mixture.sum(axis=0) < 0, -1, 1)
    weights = np.zeros((len(quiet), mixture.shape[1]))
    weights[members] = mixture / quiet.noise[members, None]
    return Basis(mixture.T @ scaled, weights)


def _leading_mixtures(gram: Array, vectors: int, clean: bool) -> Array:
    """The mixtures [star, vector] of stars that give the leading singular vectors."""
    kept = np.arange(len(gram))
    for turn in range(_ENTROPY_ROUNDS + 1):
        power, shares = np.linalg.eigh(gram[np.ix_(kept, kept)])
        leading = np.flatnonzero(power > 1e-12 * power[-1])[::-1][:vectors]
        power, shares = power[leading], shares[:, leading]
        remaining = kept[~_dominant(shares)]
        if (
            not clean
            or turn == _ENTROPY_ROUNDS
            or not 0.7 * len(gram) <= len(remaining) < len(kept)
        ):
            break
        kept = remaining
    mixture = np.zeros((len(gram), len(power)))
    mixture[kept] = shares / np.sqrt(power)
    return mixture


def _dominant(shares: Array) -> Array:
    """Which stars carry a vector of low entropy: one that few stars contribute to."""
    dominant = np.zeros(len(shares), bool)
    for share in np.abs(shares.T):
        if relative_entropy(share) < _ENTROPY_LIMIT:
            dominant |= share >= min(
                share.max(), 10 * np.abs(share - share.mean()).mean() + share.mean()
            )
    return dominant


def relative_entropy(values: Array) -> float:
    """The entropy of a sample, less that of a Gaussian of its variance: 0 at most, roughly."""
    ordered = np.sort(values)
    if len(ordered) < 8 or ordered[0] == ordered[-1]:
        return 0.0
    # Vasicek's estimate from spacings: a histogram's would depend on the number of stars.
    reach = round(len(ordered) ** 0.5 / 2)
    index = np.arange(len(ordered))
    low, high = np.maximum(index - reach, 0), np.minimum(index + reach, len(ordered) - 1)
    spacing = (ordered[high] - ordered[low]) / (high - low) * len(ordered) / ordered.std()
    return float(np.log(np.maximum(spacing, 1e-12)).mean() - np.log(2 * np.pi * np.e) / 2)


def without_own_light(vectors: Array, covered: Array, weights: Array, flux: Array) -> Array:
    """For each star, the basis [star, vector, cadence] as the other stars alone would give it.

    `flux` is the stars' teaching flux, and `weights` [star, vector] their weights in the basis.
    """
    coefficients = (flux * covered).astype(float) @ vectors.T
    residual = (flux - coefficients @ vectors).astype(np.float32)
    leverage = np.minimum((weights * coefficients).sum(axis=1), 1 - 1e-4)
    pull = (weights / (1 - leverage[:, None])).astype(np.float32)
    return vectors.astype(np.float32) - pull[:, :, None] * residual[:, None, :]
