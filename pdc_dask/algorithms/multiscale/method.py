"""The multiscale method behind the common cotrending interface."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit, Timeline, covered_cadences
from pdc_dask.algorithms.logflux import to_log
from pdc_dask.algorithms.multiscale.basis import Basis
from pdc_dask.algorithms.multiscale.fitting import (
    fit_stars,
    log_transform,
    observed_counts,
)
from pdc_dask.algorithms.multiscale.given import given_vectors
from pdc_dask.algorithms.multiscale.learning import Ensemble, Learner
from pdc_dask.algorithms.multiscale.neighbours import Places, pool_prior
from pdc_dask.algorithms.multiscale.shape import spectrum_prior
from pdc_dask.algorithms.multiscale.slow import unforeseen_trend
from pdc_dask.algorithms.multiscale.solving import Expectation
from pdc_dask.algorithms.noise.bands import Bands, bands_for
from pdc_dask.algorithms.noise.spectrum import model_noise
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.results import Cbvs, Pool
from pdc_dask.settings.multiscale import MultiscaleSettings

_STARS_A_VECTOR, _CADENCES_A_VECTOR = 4, 20
_MOST_SLOW = 0.5  # if a larger share of the stars changes that much, it is the instrument


@dataclass(frozen=True)
class MultiscaleMethod:
    """`coarse` saves time where the trend only has to be good enough to find steps."""

    settings: MultiscaleSettings
    coarse: bool = False

    def learn(self, ensemble: Curves, timeline: Timeline) -> Cbvs:
        ensemble = _without_slow_variables(ensemble)
        bands = bands_for(ensemble.gaps.shape[1])
        covered = covered_cadences(ensemble)
        where = (ensemble.ra, ensemble.dec, ensemble.magnitude)
        stars = Ensemble(
            np.arange(len(ensemble)),
            _completed_transform(ensemble, bands),
            observed_counts(ensemble, bands),
            Places(*where).features(*where),
        )
        given = given_vectors(covered, timeline, bands)
        learner = Learner(bands, given, spectrum_prior(bands.size, timeline.cadence_days))
        room = min(len(stars) // _STARS_A_VECTOR, int(covered.sum()) // _CADENCES_A_VECTOR)
        most = max(1, min(self.settings.max_vectors, room))
        learnt = learner.learn(stars, most, rounds=0 if self.coarse else 3)
        basis, posterior = learnt.basis, learnt.posterior

        # Whoever reads the basis expects the strongest vector first.
        strength = np.median(np.abs(posterior.coefficients), axis=0) * basis.vectors.std(axis=1)
        order = np.eye(len(basis))[:, np.argsort(-strength, kind="stable")]
        basis, posterior = basis.mixed(order), posterior.mixed(order)
        ra, dec, magnitude = (column[learnt.rows] for column in where)
        return Cbvs(
            "multiscale",
            basis=basis.vectors,
            covered=covered,
            pool=Pool(
                ensemble.target[learnt.rows],
                ra,
                dec,
                magnitude,
                posterior.coefficients,
                posterior.errors,
            ),
            basis_covariance=basis.covariance,
            basis_filter=basis.filter,
            basis_transform=basis.transform,
            pool_weight=posterior.weight,
        )

    def fit(self, block: Curves, cbvs: Cbvs, timeline: Timeline) -> Fit:
        basis = basis_of(cbvs)
        margin = np.full(len(block), unforeseen_trend(cbvs, timeline))
        expected = replace(expect(block, cbvs, basis), unforeseen=margin)
        fit = fit_stars(block, basis, expected, timeline.cadence_days, coarse=self.coarse)
        return fit if len(cbvs.pool) else replace(fit, notes=fit.notes | Note.NO_PRIOR)


def _without_slow_variables(ensemble: Curves) -> Curves:
    """Their slow signals would become vectors, and widen the prior that must expose them."""
    if ensemble.slow is None or not 0 < ensemble.slow.mean() <= _MOST_SLOW:
        return ensemble
    rest = ensemble.take(~ensemble.slow)
    return rest if len(rest) >= _STARS_A_VECTOR else ensemble


def _completed_transform(ensemble: Curves, bands: Bands) -> Array:
    if ensemble.completed is not None:
        return log_transform(ensemble, bands)
    # A straight line copies the noise at a gap's edge across it, which looks like a shared trend.
    missing = ensemble.skipped
    return model_noise(to_log(ensemble.flux), missing, ensemble.noise, bands).transform


def basis_of(cbvs: Cbvs) -> Basis:
    """The vectors in the cosine domain; those from elsewhere are taken as free of noise."""
    bands = bands_for(cbvs.basis.shape[1])
    if cbvs.basis_transform is None or cbvs.basis_covariance is None or cbvs.basis_filter is None:
        return Basis.exact(bands, cbvs.basis)
    return Basis(bands, cbvs.basis_transform, cbvs.basis_covariance, cbvs.basis_filter)


def expect(block: Curves, cbvs: Cbvs, basis: Basis) -> Expectation:
    """Each star's prior, and its own part in the basis, so that both can leave it out."""
    pool = cbvs.pool
    lever = np.zeros((len(block), len(basis.bands), len(basis)))
    if not len(pool):
        # All that is known: a trend is no larger than the curve, and later vectors matter less.
        scatter = np.outer(block.flux.std(axis=1), 1 / np.maximum(cbvs.basis.std(axis=1), 1e-20))
        width = scatter / np.arange(1, len(basis) + 1) ** 1.5
        return Expectation(0 * width, width, 0 * width, lever)
    places, field = pool_prior(pool)
    mean = field.at(places.features(block.ra, block.dec, block.magnitude))
    _, rows, members = np.intersect1d(block.target, pool.pool_target, return_indices=True)
    mean[rows] = field.left_out[members]
    start = mean.copy()
    start[rows] = pool.pool_coefficients[members]
    if cbvs.pool_weight is not None:
        lever[rows] = basis.lever(start[rows], cbvs.pool_weight[members])
    return Expectation(mean, np.tile(field.width, (len(block), 1)), start, lever)


def cbvs_without(member: Curves, cbvs: Cbvs) -> Cbvs:
    """The CBVs that an ensemble member was fitted with, given its curve as it was then."""
    basis = basis_of(cbvs)
    bands, expected = basis.bands, expect(member, cbvs, basis)
    trend = bands.crop(bands.inverse(expected.start.astype(np.float32) @ basis.transform))
    residual = to_log(member.flux) - trend
    noise = model_noise(residual - residual.mean(), member.skipped, member.noise, bands)
    own_part = bands.scale(noise.transform, expected.lever[0].T)
    return replace(
        cbvs,
        basis=cbvs.basis - bands.crop(bands.inverse(own_part)),
        basis_transform=basis.filtered - own_part,
        basis_covariance=basis.filter @ basis.covariance,
        basis_filter=np.broadcast_to(np.eye(len(basis)), basis.filter.shape),
        pool_weight=None,
    )
