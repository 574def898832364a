"""Large slow signals: fit a star again with a free slow curve, and see whether its trend holds.

The usual fit is inclined to give a slow change to the instrument. With the slow curve, the trend
rests on its fast features and on the neighbours alone. A curve that stands far above the
uncertainty of that trend is starlight.
"""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.cotrending import Timeline
from pdc_dask.algorithms.drift import slow_part, slow_shapes
from pdc_dask.algorithms.multiscale.basis import Basis
from pdc_dask.algorithms.multiscale.shape import SpectrumPrior
from pdc_dask.algorithms.multiscale.solving import Expectation, Observed, Solved, solve
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.statistics import fill_linearly
from pdc_dask.datamodels.arrays import Array, Rows
from pdc_dask.datamodels.results import Cbvs

_DEGREE = 10
_FREEDOM = 2.0  # the slow curve's prior width, over the size of what there is to explain
_PASSES = 3
# Sizes are an rms in log flux. Below _LEAST the usual fit stands whatever the second one says.
_LEAST, _LARGE = 0.003, 0.03
# Real trends have heavy tails: 5 sigma is reached in about one star of 500.
_CERTAIN_SIGMA = 6.0
# The posterior misses an aperture unlike any in the pool by this share of the unit's typical trend.
_UNFORESEEN, _UNFORESEEN_WITHOUT_MOTION = 0.3, 1.0
_ODD_SIGMA, _VERY_ODD_SIGMA = 2.2, 2.7
_DOUBTFUL = ((_LEAST, 2.5), (_LARGE / 2, 1.7), (_LARGE, 0.0))  # what is lost, and in sigma


@dataclass(frozen=True, eq=False)
class SlowFit(Rows):
    """Stars fitted with a slow curve each."""

    solved: Solved  # the instrument's part
    curve: Array  # [star, frequency], the star's
    disputed: Array  # [star, cadence]: the usual trend less this one
    variable: Array  # bool [star]: the curve is starlight
    doubtful: Array  # bool [star]: it is not certainly so, but the two fits disagree


def unforeseen_trend(cbvs: Cbvs, timeline: Timeline) -> float:
    """The margin, as an rms in log flux, that keeps an odd aperture from passing for a variable."""
    if not len(cbvs.pool):
        return 0.0
    trends = np.linalg.norm(cbvs.pool.pool_coefficients @ slow_part(cbvs.basis), axis=1)
    has_motion = timeline.motion is not None and len(timeline.motion) > 0
    return float(np.median(trends)) * (_UNFORESEEN if has_motion else _UNFORESEEN_WITHOUT_MOTION)


def worth_second_fit(
    observed: Observed, usual: Solved, basis: Basis, expected: Expectation, coarse: bool
) -> Array:
    """The stars with a large slow residual, or whose slow trend is odd among their neighbours'.

    A `coarse` fit only has to find those that would mislead the ensemble.
    """
    slow, miss = slow_part(basis.vectors), usual.posterior.coefficients - expected.mean
    sigma = np.abs(miss) / expected.width * np.sqrt(usual.posterior.tightness)[:, None]
    oddest = np.max(sigma * (np.abs(miss) * np.linalg.norm(slow, axis=1) > _LEAST / 2), axis=1)
    apart = np.linalg.norm(np.vecdot(miss[:, None], slow.T), axis=1)
    slowest = slice(1, len(slow.T) + 1)
    left = np.linalg.norm(observed.transform[:, slowest] - usual.trend[:, slowest], axis=1)
    odd = oddest > _VERY_ODD_SIGMA if coarse else (oddest > _ODD_SIGMA) | (apart > _LARGE)
    return odd & (apart > _LEAST) | (left > _LARGE * basis.bands.length**0.5)


def fit_with_slow_curve(
    observed: Observed, usual: Solved, basis: Basis, expected: Expectation, shape: SpectrumPrior
) -> SlowFit:
    """The second fit, and what it says of the `usual` one."""
    bands = basis.bands
    solved, curve = _solve_with_curve(observed, basis, expected, shape)
    disputed = _where_seen(usual.trend - solved.trend, observed.missing, bands)
    own, lost = (
        slow_part(series) for series in (_where_seen(curve, observed.missing, bands), disputed)
    )
    slow = slow_part(basis.vectors)
    error = np.sqrt(np.einsum("kp,skl,lp->s", slow, solved.posterior.covariance, slow))
    own_size, lost_size = np.linalg.norm(own, axis=1), np.linalg.norm(lost, axis=1)
    # A small curve is no explanation if the aperture must be much odder for it.
    plausible = solved.posterior.tightness > usual.posterior.tightness / 2
    matters = (own_size > _LARGE) | (lost_size > _LEAST) & plausible
    unforeseen = 0 if expected.unforeseen is None else expected.unforeseen
    variable = matters & (own_size > _CERTAIN_SIGMA * np.hypot(error, unforeseen))
    doubtful = ~variable & np.any(
        [(lost_size > size) & (lost_size > sigma * error) for size, sigma in _DOUBTFUL], axis=0
    )
    return SlowFit(solved, curve, disputed, variable, doubtful)


def _where_seen(transform: Array, missing: Array, bands: Bands) -> Array:
    """As a time series of zero mean, bridged across the cadences that say nothing of it."""
    missing = bands.crop(missing)
    series = fill_linearly(bands.crop(bands.inverse(transform)), missing)
    seen = np.maximum(np.count_nonzero(~missing, axis=1), 1).astype(np.float32)
    return series - (np.sum(series, axis=1, where=~missing) / seen)[:, None]


def _solve_with_curve(
    observed: Observed, basis: Basis, expected: Expectation, shape: SpectrumPrior
) -> tuple[Solved, Array]:
    """The curve is a polynomial: cosines would spread a large slope over every band."""
    bands, count = basis.bands, len(basis)
    shapes = slow_shapes(bands.length, _DEGREE)
    curves = bands.forward(shapes)
    left, unexpected = (
        basis.residual(observed.transform, known) for known in (expected.start, expected.mean)
    )
    start, size = (np.vecdot(part[:, None], curves) / bands.length for part in (left, unexpected))
    width = _FREEDOM * np.maximum.accumulate(np.abs(size)[:, ::-1], axis=1)[:, ::-1] + 1e-9

    # The first guess at the missing cadences must follow the curve.
    left = bands.inverse(left - start @ curves)
    guess = observed.transform + bands.forward(fill_linearly(left, observed.missing) - left)
    wider = Expectation(
        np.hstack([expected.mean, 0 * start]),
        np.hstack([expected.width, width]),
        np.hstack([expected.start, start]),
        np.pad(expected.lever, ((0, 0), (0, 0), (0, _DEGREE))),
    )
    observed = replace(observed, transform=guess)
    both = solve(observed, basis.extended(curves), wider, shape, _PASSES, _DEGREE)
    found, covariance = both.posterior.coefficients, both.posterior.covariance
    curve = (found[:, None, count:].astype(np.float32) @ curves)[:, 0]
    instrument = replace(
        both.posterior, coefficients=found[:, :count], covariance=covariance[:, :count, :count]
    )
    return Solved(instrument, both.trend - curve), curve
