"""Learn the basis and the pool of neighbours; fit each star by its posterior maximum."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit, Timeline
from pdc_dask.algorithms.detrending import polynomial_trend
from pdc_dask.algorithms.map.basis import find_basis, quiet_stars, teaching_flux, without_own_light
from pdc_dask.algorithms.map.prior import (
    Peak,
    neighbour_prior,
    neighbour_weights,
    posterior_peak,
    prior_peak,
)
from pdc_dask.algorithms.red_noise import coefficient_covariance
from pdc_dask.algorithms.regression import evaluate, propagate_errors, robust_fit, with_constant
from pdc_dask.model.arrays import Array
from pdc_dask.model.flags import Note
from pdc_dask.model.results import Coefficients, Model, Pool
from pdc_dask.settings.paper import MapSettings

_LEAST_POOL = 3
_LEAST_GOODNESS = 0.01


@dataclass(frozen=True)
class MapMethod:
    """The paper's method: Bayesian maximum a posteriori fitting to the ensemble's basis."""

    settings: MapSettings

    def learn(self, ensemble: Curves, timeline: Timeline) -> Model:
        """The basis, and the robust coefficients of the clean, quiet stars."""
        valid_share = 1 - ensemble.gaps.mean(axis=0)
        covered = valid_share >= valid_share.max() / 4
        quiet = ensemble.take(quiet_stars(ensemble, covered, self.settings))
        quiet = quiet.take(np.argsort(quiet.target))
        basis = find_basis(ensemble, quiet, covered, self.settings)
        skip = quiet.gaps | quiet.protected
        fit = robust_fit(with_constant(basis.vectors[None]), quiet.flux, skip)
        coefficients = fit.coefficients[:, :-1]
        scatter = np.sqrt(_mean(fit.residual**2, skip))
        errors = np.repeat(scatter[:, None], coefficients.shape[1], axis=1)
        pool = Pool(quiet.target, quiet.ra, quiet.dec, quiet.magnitude, coefficients, errors)
        return Model("map", basis.vectors, covered, pool, pool_weight=basis.weights)

    def fit(self, block: Curves, model: Model, timeline: Timeline) -> Fit:
        """The trend of each star, from a basis and a prior that hold none of its own light."""
        skip = block.gaps | block.protected
        vectors = model.basis
        if model.pool_weight is None:
            design = with_constant(vectors[None])
        else:
            own = (block.target[:, None] == model.pool.pool_target) @ model.pool_weight
            flux = teaching_flux(block, model.covered)
            design = with_constant(without_own_light(vectors, model.covered, own, flux))
        robust = robust_fit(design, block.flux, skip)
        covariance = coefficient_covariance((vectors * model.covered).astype("f4"), robust, skip)
        width = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-24))
        likelihood = Peak(robust.coefficients[:, :-1], width)
        notes = np.zeros(len(block), np.int32)
        if len(model.pool) < _LEAST_POOL:
            notes |= Note.NO_PRIOR
            expected = Peak(*np.full((2, *width.shape), np.nan))
            posterior, goodness, power = (
                likelihood,
                np.full(len(block), np.nan),
                np.zeros(len(block)),
            )
        else:
            weights = neighbour_weights(block, model.pool, self.settings.magnitude_weight)
            prior = neighbour_prior(weights, model.pool.pool_coefficients)
            expected = prior_peak(prior)
            goodness = prior_goodness(block.flux, evaluate(design[:, :-1], expected.mode), skip)
            power = self.settings.prior_gain * goodness
            posterior = posterior_peak(prior, likelihood, power)
        trend = evaluate(design[:, :-1], posterior.mode)
        trend_err = np.sqrt(posterior.width**2 @ vectors**2).astype(np.float32)
        coefficients = Coefficients(
            posterior.mode,
            posterior.width,
            expected.mode,
            expected.width,
            likelihood.mode,
            likelihood.width,
            power,
            goodness,
        )
        return Fit(
            trend, trend_err, propagate_errors(design, robust, block.error), notes, coefficients
        )


def prior_goodness(flux: Array, prior_trend: Array, skip: Array) -> Array:
    """How well the prior alone follows each star's broad shape: 1 is well, 0 not at all."""
    cubic = polynomial_trend(flux, skip)
    miss = prior_trend - cubic
    variance = np.maximum(_mean(miss**2, skip) - _mean(miss, skip) ** 2, 0)
    ratio = np.sqrt(variance) / np.maximum(_mean(np.abs(flux - cubic), skip), 1e-12)
    return np.maximum(1 - (ratio / 10) ** 3, 0)


def _mean(values: Array, skip: Array) -> Array:
    return (values * ~skip).sum(axis=1) / np.maximum(np.count_nonzero(~skip, axis=1), 1)
