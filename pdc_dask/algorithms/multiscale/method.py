"""The multiscale method behind the common cotrending interface."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit, Timeline
from pdc_dask.algorithms.multiscale.basis import Basis, T
from pdc_dask.algorithms.multiscale.fitting import Expectation, fit_stars, log_transform, observed_counts
from pdc_dask.algorithms.multiscale.given import given_vectors
from pdc_dask.algorithms.multiscale.learning import Ensemble, Learner
from pdc_dask.algorithms.multiscale.neighbours import Places, pool_field
from pdc_dask.algorithms.multiscale.shape import spectrum_prior
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.model.flags import Note
from pdc_dask.model.results import Model, Pool
from pdc_dask.settings.multiscale import MultiscaleSettings


@dataclass(frozen=True)
class MultiscaleMethod:
    """`coarse` saves time where the trend only has to be good enough to find steps."""

    settings: MultiscaleSettings
    coarse: bool = False

    def learn(self, ensemble: Curves, timeline: Timeline) -> Model:
        bands = bands_for(ensemble.flux.shape[1])
        where = (ensemble.ra, ensemble.dec, ensemble.magnitude)
        stars = Ensemble(log_transform(ensemble, bands), observed_counts(ensemble, bands), Places(*where).features(*where))
        learner = Learner(bands, given_vectors(ensemble, timeline, bands), spectrum_prior(bands.size, timeline.cadence_days))
        basis, posterior = learner.learn(stars, min(self.settings.max_vectors, int(len(stars) / T.get("perstar", 4))))
        return Model(
            "multiscale",
            basis=np.ascontiguousarray(bands.crop(bands.inverse(basis.filtered))),
            covered=~ensemble.gaps.all(axis=0),
            pool=Pool(ensemble.target, *where, posterior.coefficients, posterior.errors),
            basis_covariance=basis.covariance,
            basis_filter=basis.filter,
            basis_transform=basis.transform,
            pool_weight=posterior.weight,
        )

    def fit(self, block: Curves, model: Model, timeline: Timeline) -> Fit:
        basis = basis_of(model)
        expected = expect(block, model, basis)
        fit = fit_stars(block, basis, expected, timeline.cadence_days, 1 if self.coarse else T.get("passes", 3))
        return fit if len(model.pool) else replace(fit, notes=fit.notes | Note.NO_PRIOR)


def basis_of(model: Model) -> Basis:
    """A model's basis in the cosine domain; one from elsewhere is taken as free of noise."""
    bands = bands_for(model.basis.shape[1])
    if model.basis_transform is None or model.basis_covariance is None or model.basis_filter is None:
        return Basis.exact(bands, bands.forward(bands.pad(model.basis)))
    return Basis(bands, model.basis_transform, model.basis_covariance, model.basis_filter)


def expect(block: Curves, model: Model, basis: Basis) -> Expectation:
    """Each star's prior, and its own part in the basis, so that both can leave it out."""
    pool = model.pool
    lever = np.zeros((len(block), len(basis.bands), len(basis)))
    if not len(pool):
        # All that is known is that no vector's trend is much larger than the star's scatter.
        scatter = np.outer(block.flux.std(axis=1), 1 / np.maximum(model.basis.std(axis=1), 1e-20))
        width = scatter.astype(float) / np.arange(1, len(basis) + 1) ** T.get("cbvpow", 1.5)
        return Expectation(0 * width, width, 0 * width, lever)
    where = (pool.pool_ra, pool.pool_dec, pool.pool_magnitude)
    places = Places(*where)
    field = pool_field(places.features(*where), pool)
    mean = field.at(places.features(block.ra, block.dec, block.magnitude))
    _, rows, members = np.intersect1d(block.target, pool.pool_target, return_indices=True)
    mean[rows] = field.left_out[members]
    start = mean.copy()
    start[rows] = pool.pool_coefficients[members]
    if model.pool_weight is not None:
        lever[rows] = basis.lever(start[rows], model.pool_weight[members])
    return Expectation(mean, np.tile(field.width, (len(block), 1)), start, lever)
