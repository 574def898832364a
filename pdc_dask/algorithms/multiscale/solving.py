"""Alternate between stars' coefficients and the likeliest values of their missing cadences."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.multiscale.basis import Basis
from pdc_dask.algorithms.multiscale.posterior import Posterior, infer
from pdc_dask.algorithms.multiscale.shape import SpectrumPrior
from pdc_dask.algorithms.noise.infill import improve_infill
from pdc_dask.algorithms.noise.spectrum import rough_weight
from pdc_dask.datamodels.arrays import Array, Rows

_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Expectation(Rows):
    """What is known of each star before its fit."""

    mean: Array  # [star, vector]
    width: Array  # [star, vector]
    start: Array  # [star, vector]: the coefficients with which it helped the basis, if it did
    lever: Array  # [star, band, vector]: how it moved the basis
    unforeseen: Array | None = None  # [star]: rms of the slow trend that no fast feature may show


@dataclass(frozen=True, eq=False)
class Observed(Rows):
    transform: Array  # [star, frequency], with a first guess at the missing cadences
    missing: Array  # bool [star, padded cadence]
    counts: Array  # [star, band], observed coefficients


@dataclass(frozen=True, eq=False)
class Solved(Rows):
    posterior: Posterior
    trend: Array  # [star, frequency]


def solve(
    observed: Observed,
    basis: Basis,
    expected: Expectation,
    shape: SpectrumPrior,
    passes: int,
    stellar: int = 0,
) -> Solved:
    """The last `stellar` vectors describe the star itself; see `infer`."""
    bands, transform, counts = basis.bands, observed.transform, observed.counts
    residual = basis.residual(transform, expected.start)
    posterior = Posterior.at(expected.start, rough_weight(residual, bands))
    for remaining in reversed(range(passes)):
        moments = basis.moments(residual, posterior.coefficients, expected.lever)
        prior = expected.mean, expected.width
        posterior = infer(moments, *prior, posterior, counts, shape, _ROUNDS, stellar)
        trend = basis.trend(posterior.coefficients, expected.lever, residual)
        if remaining:
            cotrended = np.subtract(transform, trend, out=residual)
            change, _ = improve_infill(cotrended, observed.missing, posterior.weight, bands)
            transform = np.add(transform, change, out=change)
            residual = basis.residual(transform, posterior.coefficients)
    return Solved(posterior, trend)
