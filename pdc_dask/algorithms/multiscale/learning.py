"""Alternate between the basis, the prior, and every star's coefficients and spectrum."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, eigh

from pdc_dask.algorithms.multiscale.basis import Basis, T, fit_basis
from pdc_dask.algorithms.multiscale.growth import shared_residuals
from pdc_dask.algorithms.multiscale.neighbours import fit_field
from pdc_dask.algorithms.multiscale.posterior import Posterior, infer
from pdc_dask.algorithms.multiscale.shape import SpectrumPrior
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.noise.spectrum import smooth_spectrum
from pdc_dask.model.arrays import Array, Rows

_SCOUTS = T.get("scouts", 200)  # the quietest stars, on which the vectors are found
_GROWTH_ROUNDS = T.get("grow", 8)
_SETTLING_ROUNDS = T.get("settle", 3)


@dataclass(frozen=True, eq=False)
class Ensemble(Rows):
    transform: Array  # [star, frequency] of log flux
    counts: Array  # [star, band], observed coefficients
    features: Array  # [star, feature]


@dataclass(frozen=True, eq=False)
class Learner:
    bands: Bands
    given: Array  # [vector, frequency]
    shape: SpectrumPrior

    def learn(self, ensemble: Ensemble, most: int) -> tuple[Basis, Posterior]:
        bands, stars = self.bands, len(ensemble)
        weight = 1 / (smooth_spectrum(bands.power(ensemble.transform), bands) + 1e-30)
        quiet = np.log(weight[:, bands.edges[:-1] >= 16]).mean(axis=1)
        scouts = np.sort(np.argsort(-quiet, kind="stable")[:_SCOUTS])
        posterior = self.grow(ensemble.take(scouts), weight[scouts], most)
        if len(scouts) < stars:
            posterior = self.recruit(ensemble, scouts, posterior, weight)
        for _ in range(_SETTLING_ROUNDS):
            posterior = self.align(ensemble, posterior)
            posterior = self.refit(ensemble, posterior)
        posterior = self.align(ensemble, posterior)
        return self.basis(ensemble, posterior), posterior

    def basis(self, ensemble: Ensemble, posterior: Posterior) -> Basis:
        return fit_basis(
            ensemble.transform, posterior.coefficients, posterior.covariance * T.get("eiv", 1.0), posterior.weight, self.given, self.bands
        )

    def grow(self, ensemble: Ensemble, weight: Array, most: int) -> Posterior:
        stars, first = len(ensemble), len(self.given)
        posterior = Posterior(np.zeros((stars, 0)), np.zeros((stars, 0, 0)), weight, np.ones(stars))
        learner = replace(self, given=self.given[:0])
        residual = ensemble.transform
        idle = 0
        for turn in range(_GROWTH_ROUNDS):
            learnt = posterior.coefficients.shape[1] - len(learner.given)
            new = shared_residuals(residual, posterior.weight, learnt, min(T.get("add", 3), most - learnt), self.bands)
            if not learnt and not new.shape[1]:
                new = np.ones((stars, 1))
            idle = 0 if new.shape[1] else idle + 1
            posterior = _extended(posterior, new)
            if turn == T.get("givenat", 2) and first:
                learner = self
                posterior = self.admit_given(posterior)
            posterior = learner.align(ensemble, posterior)
            posterior = learner.refit(ensemble, posterior)
            residual = learner.basis(ensemble, posterior).residual(ensemble.transform, posterior.coefficients)
        return posterior

    def admit_given(self, posterior: Posterior) -> Posterior:
        first = len(self.given)
        information = np.median(posterior.weight @ self.bands.power(self.given)[:, :].T, axis=0)
        coefficients = np.pad(posterior.coefficients, ((0, 0), (first, 0)))
        covariance = np.pad(posterior.covariance, ((0, 0), (first, 0), (first, 0)))
        covariance[:, range(first), range(first)] = T.get("admit", 4) / information
        return replace(posterior, coefficients=coefficients, covariance=covariance)

    def refit(self, ensemble: Ensemble, posterior: Posterior) -> Posterior:
        basis = self.basis(ensemble, posterior)
        coefficients = posterior.coefficients
        field = fit_field(ensemble.features, coefficients, posterior.errors, posterior.tightness)
        residual = basis.residual(ensemble.transform, coefficients)
        moments = basis.moments(residual, coefficients, basis.lever(coefficients, posterior.weight))
        width = np.broadcast_to(field.width, coefficients.shape)
        return infer(moments, field.left_out, width, posterior.weight, posterior.tightness, ensemble.counts, self.shape, T.get("inner", 3))

    def recruit(self, ensemble: Ensemble, scouts: Array, found: Posterior, weight: Array) -> Posterior:
        """Fit the other stars to the scouts' basis."""
        few = ensemble.take(scouts)
        basis = self.basis(few, found)
        field = fit_field(few.features, found.coefficients, found.errors, found.tightness)
        mean = field.at(ensemble.features)
        mean[scouts] = field.left_out
        start, tightness = mean.copy(), np.ones(len(mean))
        start[scouts], weight[scouts], tightness[scouts] = found.coefficients, found.weight, found.tightness
        lever = np.zeros((len(mean), len(self.bands), len(basis)))
        lever[scouts] = basis.lever(found.coefficients, found.weight)
        moments = basis.moments(basis.residual(ensemble.transform, start), start, lever)
        width = np.broadcast_to(field.width, mean.shape)
        return infer(moments, mean, width, weight, tightness, ensemble.counts, self.shape, 6)

    def align(self, ensemble: Ensemble, posterior: Posterior) -> Posterior:
        """Mix the learnt vectors so that they are orthonormal and their coefficients independent."""
        first = len(self.given)
        vectors = self.basis(ensemble, posterior).filtered[first:].astype(float)
        own, trust = posterior.coefficients[:, first:], posterior.tightness
        own = own - trust @ own / trust.sum()
        scatter = (own.T * trust) @ own + np.tensordot(trust, posterior.covariance[:, first:, first:], 1)
        strength, axes = eigh(vectors @ vectors.T)
        kept = strength > 1e-12 * strength[-1]
        mixing = axes[:, kept] * np.sqrt(strength[kept])
        mixing = mixing @ eigh(mixing.T @ scatter @ mixing)[1][:, ::-1]
        shapes = np.linalg.pinv(mixing) @ vectors
        mixing *= np.sign(shapes[np.arange(len(shapes)), np.abs(shapes).argmax(axis=1)])
        mixing = block_diag(np.eye(first), mixing)
        return replace(posterior, coefficients=posterior.coefficients @ mixing, covariance=mixing.T @ posterior.covariance @ mixing)


def _extended(posterior: Posterior, new: Array) -> Posterior:
    added = new.shape[1]
    covariance = np.pad(posterior.covariance, ((0, 0), (0, added), (0, added)))
    return replace(posterior, coefficients=np.hstack([posterior.coefficients, new]), covariance=covariance)
