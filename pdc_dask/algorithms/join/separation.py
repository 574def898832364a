"""Separate binned flux into starlight and instrument, and learn the size of each by the evidence.

Starlight runs on through a unit's end. The instrument breaks there, and partly repeats in the
same season of other years.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.join.legendre import DRIFT_TERMS, TERMS
from pdc_dask.algorithms.join.starlight import Starlight
from pdc_dask.algorithms.join.transients import Transients
from pdc_dask.datamodels.arrays import Array

_KIND = np.searchsorted([1, DRIFT_TERMS], np.arange(TERMS), "right")
_DEGREES_OF_FREEDOM = 4.0  # of the Student t that scales each kind of term in each unit
_STAR_SCATTER = 0.7  # of the logarithm of each kind's variance, from star to star
# Caps on those two scales together. Without them a supernova could pass for one odd quarter.
_MOST_SCALE = np.array([1e4, 50.0, 10.0])
_FREE_LEVEL = 0.1  # variance; the star's own brightness is unknown
_MOST_CHANGE = 30.0  # of a band's power in one step
_OVERSHOOT = 1.4  # the plain step is safe but slow


@dataclass(frozen=True, eq=False)
class Bins:
    """One star's binned log flux, less the drift expected, and what the instrument may add."""

    ticks: Array  # int64 [bin], increasing
    flux: Array  # [bin]
    noise: Array  # [bin], the variance of white noise over that in a full bin
    least_noise: float  # variance in a full bin, from photon noise
    units: list[slice]  # each unit's bins
    legendre: Array  # [bin, term]
    covariance: Array  # [unit and term, unit and term], of the Legendre coefficients

    def of_units(self, chosen: Array) -> "Bins":
        own = [np.arange(len(self.flux))[self.units[index]] for index in chosen]
        rows, terms = np.concatenate(own), (chosen[:, None] * TERMS + np.arange(TERMS)).ravel()
        return replace(
            self,
            ticks=self.ticks[rows],
            flux=self.flux[rows],
            noise=self.noise[rows],
            units=consecutive_slices([len(part) for part in own]),
            legendre=self.legendre[rows],
            covariance=self.covariance[np.ix_(terms, terms)],
        )


def consecutive_slices(lengths: list[int]) -> list[slice]:
    edges = np.cumsum([0, *lengths]).tolist()
    return list(map(slice, edges[:-1], edges[1:]))


@dataclass(frozen=True, eq=False)
class Sizes:
    """The variances that the evidence decides."""

    power: Array  # [band]
    transient: Array  # [window]
    white: float
    unit_scale: Array  # [unit, kind]
    star_scale: Array  # [kind]


@dataclass(frozen=True, eq=False)
class Separation:
    """The posterior under one choice of sizes."""

    sizes: Sizes
    evidence: float  # log likelihood, plus the log prior of the scales
    weighted: Array  # [bin]: the inverse covariance times the flux
    factor: Array  # [bin, bin], Cholesky's of the covariance
    terms: Array  # [unit, term], the instrument's Legendre coefficients
    prior: Array  # their covariance before the data
    cross: Array  # [unit, term, bin], their covariance with the flux

    @cached_property
    def inverse(self) -> Array:
        """Of the covariance."""
        inverse = lapack.dpotri(self.factor)[0].T
        _mirror(inverse)
        return inverse


class Separator:
    def __init__(self, bins: Bins) -> None:
        self.bins, self.starlight = bins, Starlight(bins.ticks)
        self.transients = Transients(bins.ticks)

    def sizes(self, power: Array, white: float) -> Sizes:
        """With the instrument as the references expect."""
        kinds = len(_MOST_SCALE)
        none = np.zeros(len(self.transients.centres))
        return Sizes(power, none, white, np.ones((len(self.bins.units), kinds)), np.ones(kinds))

    def fit(self, sizes: Sizes, steps: int) -> Separation:
        """Raise the evidence. A band with no power stays so."""
        separation = self.separate(sizes)
        for _ in range(steps):
            separation = self.separate(self._improved(separation))
        return separation

    def separate(self, sizes: Sizes) -> Separation:
        bins = self.bins
        root = np.sqrt(sizes.unit_scale * sizes.star_scale)[:, _KIND].ravel()
        prior = bins.covariance * np.outer(root, root)
        prior[::TERMS, ::TERMS] += _FREE_LEVEL
        cross = self._with_bins(prior)
        covariance = self._instrument_covariance(cross)
        self.starlight.add_covariance(covariance, sizes.power)
        self.transients.add_covariance(covariance, sizes.transient)
        # The last term keeps the factorisation clear of rounding, whatever the amplitude.
        covariance.flat[:: len(covariance) + 1] += (
            sizes.white * bins.noise + 1e-11 * covariance[0, 0]
        )
        factor, failed = lapack.dpotrf(covariance.T, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the covariance of the binned flux is not positive")
        weighted = lapack.dpotrs(factor, bins.flux)[0]
        evidence = -bins.flux @ weighted / 2 - np.log(factor.diagonal()).sum()
        evidence -= (
            _DEGREES_OF_FREEDOM / 2 * (np.log(sizes.unit_scale) + 1 / sizes.unit_scale).sum()
        )
        evidence -= (np.log(sizes.star_scale) ** 2).sum() / (2 * _STAR_SCATTER**2)
        return Separation(sizes, float(evidence), weighted, factor, cross @ weighted, prior, cross)

    def _with_bins(self, terms: Array) -> Array:
        """From a covariance of all the terms, theirs with the bins: [unit, term, bin]."""
        cross = np.empty((len(terms), len(self.bins.flux)))
        for index, own in enumerate(self.bins.units):
            cross[:, own] = (
                terms[:, index * TERMS : (index + 1) * TERMS] @ self.bins.legendre[own].T
            )
        return cross.reshape(len(self.bins.units), TERMS, -1)

    def _instrument_covariance(self, cross: Array) -> Array:
        covariance = np.empty((len(self.bins.flux),) * 2)
        for own, part in zip(self.bins.units, cross, strict=True):
            np.matmul(self.bins.legendre[own], part, out=covariance[own])
        return covariance

    def _improved(self, last: Separation) -> Sizes:
        """Each variance times the ratio of what the data show of it to what it predicts."""
        bins, sizes = self.bins, last.sizes
        power = sizes.power * _step(*self.starlight.gradients(last.weighted, last.inverse))
        transient = sizes.transient
        if transient.any():
            transient = transient * _step(*self.transients.gradients(last.weighted, last.inverse))
        white = (
            sizes.white * (last.weighted**2 @ bins.noise) / (last.inverse.diagonal() @ bins.noise)
        )

        by_term = np.empty((2, len(bins.units), TERMS))
        for index, own in enumerate(bins.units):
            legendre = bins.legendre[own]
            by_term[0, index] = last.weighted[own] @ legendre * last.terms[index]
            by_term[1, index] = np.vecdot(legendre.T, last.cross[index] @ last.inverse[own].T)
        seen, expected = (by_term @ np.eye(len(_MOST_SCALE))[_KIND]).clip(0)
        unit_scale = sizes.unit_scale * seen + _DEGREES_OF_FREEDOM
        unit_scale /= expected + _DEGREES_OF_FREEDOM
        # A damped Newton step, since the units' scales move the same way.
        seen, expected = seen.sum(axis=0), expected.sum(axis=0)
        slope = expected / 2 * np.log((seen + 1) / (expected + 1))
        slope -= np.log(sizes.star_scale) / _STAR_SCATTER**2
        star_scale = sizes.star_scale * np.exp(0.6 * slope / (expected / 2 + _STAR_SCATTER**-2))
        star_scale = np.minimum(star_scale, _MOST_SCALE)
        unit_scale = np.minimum(unit_scale, _MOST_SCALE / star_scale)
        return Sizes(power, transient, max(white, bins.least_noise), unit_scale, star_scale)

    def cautious(self, separation: Separation, share: float) -> Separation:
        """With each band's power raised by `share` of its standard error.

        The likeliest power of a band that the instrument hides is often zero, which would claim
        to know that the star has nothing there.
        """
        _, expected = self.starlight.gradients(separation.weighted, separation.inverse)
        error = np.sqrt(2 * self.starlight.freedom) / expected.clip(1e-300)
        sizes = separation.sizes
        return self.separate(replace(sizes, power=sizes.power + share * error))

    def instrument(self, separation: Separation) -> Array:
        """Its posterior mean in each bin."""
        parts = zip(self.bins.units, separation.terms, strict=True)
        return np.concatenate([self.bins.legendre[own] @ terms for own, terms in parts])

    def instrument_covariance(self, separation: Separation) -> Array:
        """Its posterior covariance between bins."""
        cross = separation.cross.reshape(len(separation.prior), -1)
        whitened = lapack.dtrtrs(separation.factor, cross.T, trans=1)[0]
        terms = separation.prior - whitened.T @ whitened
        return self._instrument_covariance(self._with_bins(terms))


def _step(seen: Array, expected: Array) -> Array:
    ratio = (seen.clip(1e-100) / expected.clip(1e-100)) ** _OVERSHOOT
    return ratio.clip(1 / _MOST_CHANGE, _MOST_CHANGE)


@kernel
def _mirror(lower: Array) -> None:
    for row in range(len(lower)):
        for column in range(row):
            lower[column, row] = lower[row, column]
