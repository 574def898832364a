"""Alternate between the basis, the prior, and every star's coefficients and spectrum."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from pdc_dask.algorithms.multiscale.basis import Basis
from pdc_dask.algorithms.multiscale.growth import find_twins, shared_residuals
from pdc_dask.algorithms.multiscale.neighbours import Field, fit_field
from pdc_dask.algorithms.multiscale.posterior import Posterior, infer
from pdc_dask.algorithms.multiscale.regression import fit_basis, regress
from pdc_dask.algorithms.multiscale.shape import SpectrumPrior
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.noise.spectrum import rough_weight
from pdc_dask.datamodels.arrays import Array, Rows

_QUIETEST = 200  # stars, on which the vectors are found
_GROWTH_ROUNDS, _VECTORS_A_ROUND = 8, 3
# The given vectors wait for the first learnt ones, or polynomials would take over their slow part
# and hide that a drift and its thermal wiggles come together.
_ADMISSION_ROUND = 2
_ADMISSION_VARIANCE = 1000.0  # over what a typical star can measure
_STAR_ROUNDS = 3
_TILE = 128  # stars that are fitted together, so that their arrays stay in the cache


@dataclass(frozen=True, eq=False)
class Ensemble(Rows):
    row: Array  # [star], its place in the ensemble as it was offered
    transform: Array  # [star, frequency] of log flux
    counts: Array  # [star, band], observed coefficients
    features: Array  # [star, feature], its place on the sky and in magnitude


@dataclass(frozen=True, eq=False)
class EnsembleFit:
    basis: Basis
    rows: Array  # the stars that it was made from
    posterior: Posterior  # of those


@dataclass(frozen=True, eq=False)
class Learner:
    bands: Bands
    given: Array  # [vector, frequency]
    shape: SpectrumPrior

    def learn(self, ensemble: Ensemble, most: int, rounds: int) -> EnsembleFit:
        """Find up to `most` vectors, then settle them for `rounds` on the whole ensemble."""
        weight = rough_weight(ensemble.transform, self.bands)
        quiet = np.log(weight[:, self.shape.hopeful_bands :]).mean(axis=1)
        quietest = np.sort(np.argsort(-quiet, kind="stable")[:_QUIETEST])
        twins = quietest[find_twins(ensemble.transform[quietest], weight[quietest], self.bands)]
        if len(twins):
            rest = ensemble.take(np.delete(np.arange(len(ensemble)), twins))
            return self.learn(rest, min(most, len(rest) // 3), rounds)
        posterior = self._grow(ensemble.take(quietest), weight[quietest], most)
        if len(quietest) < len(ensemble):
            posterior = self._fit_the_rest(ensemble, weight, quietest, posterior)
        for _ in range(rounds):
            posterior = self._refit(ensemble, posterior)
        basis, posterior = self._aligned_basis(ensemble, posterior)
        return EnsembleFit(basis, ensemble.row, posterior)

    def _grow(self, ensemble: Ensemble, weight: Array, most: int) -> Posterior:
        """Add vectors until the residuals share nothing."""
        posterior = Posterior.at(np.zeros((len(ensemble), 0)), weight)
        learner, residual, learnt = replace(self, given=self.given[:0]), ensemble.transform, 0
        for turn in range(_GROWTH_ROUNDS):
            room = min(_VECTORS_A_ROUND, most - learnt)
            new = shared_residuals(residual, posterior.weight, learnt, room, self.bands)
            if turn > _ADMISSION_ROUND + 1 and not new.size:
                break
            if not learnt and not new.size:
                # Nothing stands out: try the mean curve, with each star's share of it in doubt.
                ones = np.ones((len(ensemble), 1))
                posterior, learnt = (
                    replace(posterior, coefficients=ones, covariance=ones[..., None]),
                    1,
                )
            else:
                posterior, learnt = (
                    _with_vectors(posterior, np.zeros(0), new),
                    learnt + new.shape[1],
                )
            if turn == _ADMISSION_ROUND:
                information = np.median(posterior.weight @ self.bands.power(self.given).T, axis=0)
                posterior = _with_vectors(posterior, _ADMISSION_VARIANCE / information, new[:, :0])
                learner = self
            posterior = learner._refit(ensemble, posterior)
            vectors, _ = regress(ensemble.transform, posterior, learner.given, self.bands, 1e-3)
            residual = ensemble.transform - posterior.coefficients.astype(np.float32) @ vectors
        return posterior

    def _refit(self, ensemble: Ensemble, posterior: Posterior) -> Posterior:
        basis, posterior = self._aligned_basis(ensemble, posterior)
        field = _field(ensemble, posterior)
        return self._fit(ensemble, basis, field.left_out, field.width, posterior, members=True)

    def _fit(
        self,
        stars: Ensemble,
        basis: Basis,
        mean: Array,
        width: Array,
        start: Posterior,
        members: bool,
    ) -> Posterior:
        """Fit stars under a prior. Unless they are `members` of the basis, they start far off."""
        rounds, fitted = _STAR_ROUNDS if members else 2 * _STAR_ROUNDS, []
        for first in range(0, len(stars), _TILE):
            rows = slice(first, first + _TILE)
            tile, known = stars.take(rows), start.take(rows)
            lever = basis.lever(known.coefficients, known.weight * members)
            residual = basis.residual(tile.transform, known.coefficients)
            moments = basis.moments(residual, known.coefficients, lever)
            fitted.append(infer(moments, mean[rows], width, known, tile.counts, self.shape, rounds))
        return Posterior.join(fitted)

    def _fit_the_rest(
        self, ensemble: Ensemble, weight: Array, quietest: Array, found: Posterior
    ) -> Posterior:
        """Fit the other stars to the basis of the quietest."""
        others = np.setdiff1d(np.arange(len(ensemble)), quietest)
        few, rest = ensemble.take(quietest), ensemble.take(others)
        basis, found = self._aligned_basis(few, found)
        field = _field(few, found)
        mean = field.at(rest.features)
        start = Posterior.at(mean, weight[others])
        fitted = self._fit(rest, basis, mean, field.width, start, members=False)
        return Posterior.join([found, fitted]).take(np.argsort(np.append(quietest, others)))

    def _aligned_basis(self, ensemble: Ensemble, posterior: Posterior) -> tuple[Basis, Posterior]:
        """The basis, its learnt vectors mixed to be orthonormal with independent coefficients."""
        basis, first = (
            fit_basis(ensemble.transform, posterior, self.given, self.bands),
            len(self.given),
        )
        own, trust = posterior.coefficients[:, first:], posterior.tightness
        own = own - trust @ own / trust.sum()
        doubt = np.tensordot(trust, posterior.covariance[:, first:, first:], 1)
        vectors = basis.transform[first:].astype(float)
        strength, axes = np.linalg.eigh(vectors @ vectors.T)
        mixing = axes * np.sqrt(np.maximum(strength, 1e-12 * strength[-1]))
        mixing = mixing @ np.linalg.eigh(mixing.T @ ((own.T * trust) @ own + doubt) @ mixing)[1]
        shapes = np.linalg.inv(mixing) @ vectors
        mixing *= np.where(shapes.max(axis=1) >= -shapes.min(axis=1), 1, -1)
        mixing = block_diag(np.eye(first), mixing)
        return basis.mixed(mixing), posterior.mixed(mixing)


def _field(ensemble: Ensemble, posterior: Posterior) -> Field:
    return fit_field(
        ensemble.features, posterior.coefficients, posterior.errors, posterior.tightness
    )


def _with_vectors(posterior: Posterior, given_variance: Array, learnt: Array) -> Posterior:
    """Make room for given vectors in front, and for learnt ones of these coefficients behind."""
    added = (len(given_variance), learnt.shape[1])
    covariance = np.pad(posterior.covariance, ((0, 0), added, added))
    covariance[:, range(added[0]), range(added[0])] = given_variance
    coefficients = np.hstack([np.zeros((len(posterior), added[0])), posterior.coefficients, learnt])
    return replace(posterior, coefficients=coefficients, covariance=covariance)
