"""The prior: each coefficient as a smooth field over RA, Dec and magnitude, plus the star's own."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from pdc_dask.algorithms.multiscale.posterior import prior_tightness
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.results import Pool

_HALF_BOX = 4.0  # in standard deviations of the pool's positions
_LENGTHS = np.array([1.4, 1.4, 2.0])  # of correlation, likewise: on the sky, then in magnitude
_FREQUENCIES = np.arange(1, 9) * np.pi / (2 * _HALF_BOX)
_FEATURES = 80
_RIDGES = np.append(np.geomspace(0.1, 100, 7), 1e9)


def _waves() -> tuple[Array, Array]:
    """The strongest sine waves of a Matern process in a box, and their amplitudes."""
    waves = np.array(list(product(range(len(_FREQUENCIES)), repeat=3)))
    power = (1 + ((_FREQUENCIES[waves] * _LENGTHS) ** 2).sum(axis=1) / 7) ** -5.0
    strongest = np.argsort(-power, kind="stable")[:_FEATURES]
    return waves[strongest], np.sqrt(8 * power[strongest] / power[strongest].sum())


_WAVES, _AMPLITUDES = _waves()


def _directions(ra: Array, dec: Array) -> Array:
    ra, dec = np.radians(ra), np.radians(dec)
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


class Places:
    """Turns positions into features, on the scale of the pool's own extent."""

    def __init__(self, ra: Array, dec: Array, magnitude: Array) -> None:
        known = np.isfinite(ra + dec + magnitude)
        self.usable = known.sum() >= 8
        if self.usable:
            # Unit vectors have no seam at RA 0; their two widest axes span the field.
            directions = _directions(ra[known], dec[known])
            self._axes = np.linalg.eigh(np.cov(directions.T))[1][:, 1:]
            places = np.column_stack([directions @ self._axes, magnitude[known]])
            self._centre, self._scale = places.mean(axis=0), np.maximum(places.std(axis=0), 1e-9)

    def features(self, ra: Array, dec: Array, magnitude: Array) -> Array:
        """[star, feature]; zero for a star whose position is unknown."""
        if not self.usable:
            return np.zeros((len(ra), _FEATURES))
        places = np.column_stack([_directions(ra, dec) @ self._axes, magnitude])
        places = np.clip((places - self._centre) / self._scale, -3, 3) + _HALF_BOX
        sines = np.sin(places[..., None] * _FREQUENCIES)[:, range(3), _WAVES]
        return np.nan_to_num(sines.prod(axis=2)) * _AMPLITUDES


@dataclass(frozen=True, eq=False)
class Field:
    """The fitted field, and the scatter of stars about it."""

    loadings: Array  # [1 + feature, vector]
    width: Array  # [vector]
    left_out: Array  # [pool, vector]: the field at each star, fitted without it

    def at(self, features: Array) -> Array:
        return self.loadings[0] + features @ self.loadings[1:]


def fit_field(features: Array, coefficients: Array, error: Array, trust: Array) -> Field:
    """Ridge regression, each vector as stiff as predicts left-out stars best."""
    centre = trust @ features / trust.sum()
    mean = trust @ coefficients / trust.sum()
    centred = features - centre
    strength, axes = np.linalg.eigh((centred.T * trust) @ centred)
    scores = centred @ axes
    projected = (scores.T * trust) @ (coefficients - mean)
    gains = 1 / (strength + _RIDGES[:, None])
    leverage = trust * (gains @ (scores**2).T + 1 / trust.sum())
    misses = (coefficients - mean - scores @ (gains[..., None] * projected)) / (1 - leverage)[
        ..., None
    ]
    best = np.argmin(trust @ misses**2, axis=0)
    miss = misses[best, :, np.arange(len(best))].T
    slopes = axes @ (gains[best].T * projected)
    width = np.sqrt(trust @ (miss**2 + error**2) / trust.sum())
    width = np.maximum(width, 1e-6 * np.abs(mean))  # even if every star has the very same value
    return Field(np.vstack([mean - centre @ slopes, slopes]), width, coefficients - miss)


@lru_cache(maxsize=2)
def pool_prior(pool: Pool) -> tuple[Places, Field]:
    """The field of a finished pool, its odd stars discounted as the Student t prior would."""
    where = (pool.pool_ra, pool.pool_dec, pool.pool_magnitude)
    places = Places(*where)
    features, trust = places.features(*where), np.ones(len(pool))
    coefficients, error = pool.pool_coefficients, np.nan_to_num(pool.pool_coefficient_err)
    for _ in range(3):
        field = fit_field(features, coefficients, error, trust)
        trust = prior_tightness(coefficients - field.left_out, error, field.width)
    return places, field
