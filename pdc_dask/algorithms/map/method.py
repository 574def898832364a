"""Learn the basis and the pool of neighbours; fit each star by its posterior maximum."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit, Timeline, covered_cadences
from pdc_dask.algorithms.detrending import savitzky_golay
from pdc_dask.algorithms.map.basis import find_basis, own_light, quiet_stars
from pdc_dask.algorithms.map.prior import (
    Peak,
    couple,
    neighbour_prior,
    neighbour_weights,
    posterior_peak,
    prior_goodness,
    prior_peak,
)
from pdc_dask.algorithms.red_noise import coefficient_covariance
from pdc_dask.algorithms.regression import (
    model_variance,
    propagate_errors,
    robust_fit,
    with_constant,
)
from pdc_dask.algorithms.statistics import cadences, fill_linearly, row_count, row_spread
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.results import Cbvs, Coefficients, Pool
from pdc_dask.settings.paper import MapSettings

_LEAST_POOL = 3
# Without a prior, a star whose residual is this many times its noise gets the reduced fit,
# unless that leaves more than this many times the scatter on time scales below _FAST_DAYS.
_VARIABLE = 3.0
_NOISE_ALLOWED = 1.05
_FAST_DAYS = 2.0


@dataclass(frozen=True)
class MapMethod:
    """The paper's method: Bayesian maximum a posteriori fitting to the ensemble's basis.

    A `coarse` fit serves only to find steps, so it leaves the uncertainties unknown.
    """

    settings: MapSettings
    coarse: bool = False

    def learn(self, ensemble: Curves, timeline: Timeline) -> Cbvs:
        """The basis, and the robust coefficients of the clean, quiet stars."""
        covered = covered_cadences(ensemble)
        quiet = ensemble.take(quiet_stars(ensemble, covered, self.settings))
        basis = find_basis(ensemble, quiet, covered, self.settings)
        fit = robust_fit(with_constant(basis.vectors), quiet.flux, quiet.skipped)
        coefficients = fit.coefficients[:, :-1]
        # For vectors of unit length, a coefficient's formal error is the residual's scatter.
        errors = np.repeat(fit.scatter[:, None], coefficients.shape[1], axis=1)
        pool = Pool(quiet.target, quiet.ra, quiet.dec, quiet.magnitude, coefficients, errors)
        return Cbvs("map", basis.vectors, covered, pool, pool_share=basis.weights)

    def fit(self, block: Curves, cbvs: Cbvs, timeline: Timeline) -> Fit:
        """The trend of each star, from a basis and a prior that hold none of its own light."""
        if len(cbvs.pool) < _LEAST_POOL:
            return self._fit_without_prior(block, cbvs, timeline.cadence_days)
        skip, vectors = block.skipped, cbvs.basis.astype(np.float32)
        pool_share = cbvs.pool_share
        if pool_share is None:
            pool_share = np.zeros_like(cbvs.pool.pool_coefficients)
        is_self = block.target[:, None] == cbvs.pool.pool_target
        factor, series = own_light(block, is_self @ pool_share, vectors, cbvs.covered)
        members = np.flatnonzero(factor.any(axis=1))

        def trend_of(coefficients: Array) -> Array:
            single = coefficients.astype(np.float32)
            trend = single @ vectors
            trend[members] -= np.vecdot(single, factor)[members, None] * series[members]
            return trend

        design = with_constant(vectors)
        robust = robust_fit(design, block.flux, skip, less=(factor, series))
        covariance = coefficient_covariance(vectors * cbvs.covered, robust, skip)
        likelihood = Peak(robust.coefficients[:, :-1], _widths(covariance))
        weights = neighbour_weights(block, cbvs.pool, self.settings.magnitude_weight)
        prior = neighbour_prior(weights, cbvs.pool)
        expected = prior_peak(prior)
        goodness = prior_goodness(block.flux, trend_of(expected.mode), skip)
        # The residual misses what the fit took from a variable star, so its prior counts more.
        emphasis = np.sqrt(np.maximum(block.variability, 1))
        power = self.settings.prior_gain * emphasis * (1 + goodness) / 2
        mode, covariance = couple(likelihood, covariance, posterior_peak(prior, likelihood, power))
        posterior = Peak(mode, _widths(covariance))

        trend_err = error = np.broadcast_to(np.float32(np.nan), skip.shape)
        if not self.coarse:
            # The trend also carries the noise and variability of the stars that made the basis.
            borrowed = mode @ (pool_share * cbvs.pool.pool_coefficient_err).T
            variance = model_variance(vectors, covariance)
            variance += (borrowed**2 * ~is_self).sum(axis=1)[:, None].astype(np.float32)
            trend_err, error = np.sqrt(variance), propagate_errors(design, robust, block.error)
        return Fit(
            trend=_centred(trend_of(mode), skip),
            trend_err=trend_err,
            error=error,
            notes=np.zeros(len(block), np.int32),
            coefficients=_coefficients(posterior, expected, likelihood, power, goodness),
        )

    def _fit_without_prior(self, block: Curves, cbvs: Cbvs, cadence_days: float) -> Fit:
        """A robust fit; to fewer vectors for a variable star, which nothing else protects."""
        full = _plain_fit(block, cbvs, self.settings.vectors, Note.NO_PRIOR)
        count, skip = self.settings.reduced_vectors, block.skipped
        if count >= min(self.settings.vectors, len(cbvs.basis)):
            return full
        reduced = _plain_fit(block, cbvs, count, Note.NO_PRIOR | Note.REDUCED_FIT)
        noise = [_fast_scatter(block.flux - f.trend, skip, cadence_days) for f in (full, reduced)]
        variable = row_spread(block.flux - full.trend, skip) > _VARIABLE * block.noise
        chosen = variable & (noise[1] <= _NOISE_ALLOWED * noise[0])
        return Fit.join([full, reduced]).take(np.arange(len(block)) + len(block) * chosen)


def _plain_fit(block: Curves, cbvs: Cbvs, count: int, notes: Note) -> Fit:
    """A robust fit to the first `count` vectors, whatever their lengths."""
    skip, vectors = block.skipped, cbvs.basis[:count]
    level = vectors.mean(axis=1, where=cbvs.covered, keepdims=True)
    length = np.linalg.norm((vectors - level) * cbvs.covered, axis=1)
    length[length == 0] = 1
    design = with_constant((vectors - level) / length[:, None])
    robust = robust_fit(design, block.flux, skip)
    mode, width = np.zeros((2, len(block), len(cbvs.basis)))
    mode[:, : len(vectors)] = robust.coefficients[:, :-1] / length
    covariance = coefficient_covariance(design[:-1] * cbvs.covered, robust, skip)
    width[:, : len(vectors)] = _widths(covariance) / length
    found, unknown = Peak(mode, width), np.full(mode.shape, np.nan)
    return Fit(
        trend=_centred(robust.coefficients[:, :-1] @ design[:-1], skip),
        trend_err=np.sqrt(model_variance(design[:-1], covariance)),
        error=propagate_errors(design, robust, block.error),
        notes=np.full(len(block), notes, np.int32),
        coefficients=_coefficients(
            found, Peak(unknown, unknown), found, np.zeros(len(block)), np.full(len(block), np.nan)
        ),
    )


def _fast_scatter(flux: Array, skip: Array, cadence_days: float) -> Array:
    filled = fill_linearly(flux, skip)
    return (filled - savitzky_golay(filled, cadences(_FAST_DAYS, cadence_days), 2)).std(axis=1)


def _centred(trend: Array, skip: Array) -> Array:
    """An offset in the trend would change the star's level, and so every relative amplitude."""
    level = np.vecdot(trend, (~skip).astype(trend.dtype)) / np.maximum(row_count(~skip), 1)
    return (trend - level.astype(trend.dtype)[:, None]).astype(np.float32, copy=False)


def _widths(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-24))


def _coefficients(
    posterior: Peak, prior: Peak, likelihood: Peak, weight: Array, goodness: Array
) -> Coefficients:
    return Coefficients(
        coefficients=posterior.mode,
        coefficient_err=posterior.width,
        prior_mean=prior.mode,
        prior_width=prior.width,
        likelihood_mean=likelihood.mode,
        likelihood_width=likelihood.width,
        prior_weight=weight,
        prior_goodness=goodness,
    )
