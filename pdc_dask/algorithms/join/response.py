"""How strongly a star responds to the instrument, judged only by the basis's fast features.

A unit's own fit also leans on slow time scales, where starlight can pass for a trend. Jitter and
thermal recoveries are over within days, so no slow signal can bias what they show.
"""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.join.legendre import DRIFT_TERMS, TERMS, LegendreFit, legendre_series
from pdc_dask.algorithms.multiscale.basis import band_gram
from pdc_dask.algorithms.multiscale.method import basis_of
from pdc_dask.algorithms.multiscale.posterior import square_root
from pdc_dask.algorithms.noise.spectrum import smooth_spectrum
from pdc_dask.algorithms.statistics import fill_linearly
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.results import Cbvs, Coefficients

_FAST = 1 / 18  # the slowest period that is fast, over the unit's length
_LOOSER = 1.5  # than the unit's own prior, whose tails are heavy


@dataclass(frozen=True, eq=False)
class Response:
    """What the fast features say of one star. With no basis to refit, the arrays are empty."""

    features: Array  # [feature]: its coefficients, in units of what a typical star can measure
    feature_doubt: Array  # [feature, feature]: times its transpose, their covariance
    stored_wiggles: Array  # [term]: in the trend that the unit took out, beyond its cubic
    wiggle_change: Array  # [term]: what the fast features would add to those
    wiggle_doubt: Array  # [term, feature], like `feature_doubt`


class UnitShapes:
    """What all stars of a unit share. Only a `multiscale` model has vectors to refit."""

    def __init__(self, model: Cbvs, length: int) -> None:
        self.covered = model.covered if model.covered.any() else np.ones(length, bool)
        first, last = np.flatnonzero(self.covered)[[0, -1]]
        self.span = max(last - first, 1)  # cadences
        self.legendre = legendre_series(length, first, last)
        self.features = 0
        if model.pool_weight is None or not len(model.pool):
            return
        self.features = len(model.basis)
        self._pool, self._pool_weight, self._basis = model.pool, model.pool_weight, basis_of(model)
        self._fast = self._basis.bands.periods(1.0) < _FAST * self.span
        whole, vectors = LegendreFit(self.legendre, self.covered), model.basis.astype(float)
        self._transform = self._fast_transform(vectors, whole)
        self._gram = band_gram(self._transform, self._basis.bands)
        self._wiggles = whole.terms(vectors).T
        self._wiggles[:DRIFT_TERMS] -= whole.drift(vectors).T
        weight = self._fast * np.median(model.pool_weight, axis=0)
        strength, axes = np.linalg.eigh(np.tensordot(weight, self._gram, 1))
        self._whitening = (axes * np.sqrt(strength.clip(0))).T

    def _fast_transform(self, series: Array, fit: LegendreFit) -> Array:
        """Without the smooth part, whose ends would leak into the fast bands."""
        rough = series - fit.terms(series) @ self.legendre
        filled = fill_linearly(rough, np.tile(~fit.used, (len(series), 1)))
        return self._basis.bands.forward(self._basis.bands.pad(filled))

    def response(
        self,
        residual: Array,
        own: LegendreFit,
        stored: Coefficients,
        target: int,
        in_ensemble: bool,
    ) -> Response:
        """Refit a star from its cotrended log flux. `in_ensemble`: this curve made the basis."""
        if not self.features:
            nothing = np.zeros(TERMS)
            return Response(np.empty(0), np.empty((0, 0)), nothing, nothing, np.empty((TERMS, 0)))
        bands, transform = self._basis.bands, self._fast_transform(residual[None], own)
        power = bands.power(transform)
        weight = self._fast / (smooth_spectrum(power, bands)[0] + 1e-30)
        overlap = np.add.reduceat(self._transform * transform, bands.edges[:-1], axis=1).T
        member = np.flatnonzero(self._pool.pool_target == target)
        lever = np.zeros(overlap.shape)
        if len(member) and in_ensemble:
            start = self._pool.pool_coefficients[member]
            lever = self._basis.lever(start, self._pool_weight[member])[0]
            lever = lever / (1 + lever @ start[0])[:, None]
        own_noise = lever * power.T
        own_part = (lever.T * weight) @ (overlap - own_noise / 2)
        precision = (_LOOSER * stored.prior_width) ** -2.0
        normal = self._gram.T @ weight - own_part - own_part.T + np.diag(precision)
        root = square_root(np.linalg.inv(normal)[None])[0]
        pull = weight @ (overlap - own_noise)
        pull += precision * (stored.prior_mean - stored.coefficients)
        # A basis that holds an earlier curve of this star shares its noise, which would bias it.
        change = root @ (pull @ root) * (in_ensemble or not len(member))
        return Response(
            features=self._whitening @ (stored.coefficients + change),
            feature_doubt=self._whitening @ root,
            stored_wiggles=self._wiggles @ stored.coefficients,
            wiggle_change=self._wiggles @ change,
            wiggle_doubt=self._wiggles @ root,
        )
