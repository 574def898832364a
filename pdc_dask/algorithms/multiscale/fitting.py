"""Fit stars to a basis under their own spectra, with gaps and events as missing data."""

from dataclasses import replace

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit
from pdc_dask.algorithms.drift import with_doubt
from pdc_dask.algorithms.logflux import KNEE, to_log
from pdc_dask.algorithms.multiscale.basis import Basis
from pdc_dask.algorithms.multiscale.posterior import Posterior, square_root
from pdc_dask.algorithms.multiscale.shape import spectrum_prior
from pdc_dask.algorithms.multiscale.slow import fit_with_slow_curve, worth_second_fit
from pdc_dask.algorithms.multiscale.solving import Expectation, Observed, Solved, solve
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.statistics import fill_linearly, row_count
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.results import Coefficients

_PASSES = 3
# The posterior takes the spectrum and the filled gaps as known, so it is too narrow. This factor
# puts 95% of simulated errors within two sigma; docs/benchmarks.md has the check.
_CALIBRATION = 1.5


def observed_counts(curves: Curves, bands: Bands) -> Array:
    """How many of each band's coefficients the observed cadences amount to."""
    observed = row_count(~curves.skipped)
    return np.maximum(observed, 1)[:, None] / bands.length * bands.widths


def log_transform(curves: Curves, bands: Bands) -> Array:
    if curves.completed is not None:
        return bands.forward(curves.completed)
    return bands.forward(bands.pad(fill_linearly(to_log(curves.flux), curves.protected)))


def fit_stars(
    curves: Curves,
    basis: Basis,
    expected: Expectation,
    cadence_days: float,
    *,
    coarse: bool = False,
    additive: bool = False,
) -> Fit:
    """Alternate between the coefficients and the missing cadences; a `coarse` fit does not.

    The trend is divided out, or subtracted if the basis is an `additive` one.
    """
    bands = basis.bands
    if additive:
        transform = bands.forward(bands.pad(fill_linearly(curves.flux, curves.protected)))
    else:
        transform = log_transform(curves, bands)
    observed = Observed(
        transform, bands.pad_missing(curves.skipped), observed_counts(curves, bands)
    )
    shape = spectrum_prior(bands.size, cadence_days)
    solved = solve(observed, basis, expected, shape, 1 if coarse else _PASSES)

    notes, disputed = np.zeros(len(curves), np.int32), {}
    worth = worth_second_fit(observed, solved, basis, expected, coarse)
    rows = np.flatnonzero(worth if curves.slow is None else worth | curves.slow)
    if len(rows) and not additive:
        slow = fit_with_slow_curve(
            observed.take(rows), solved.take(rows), basis, expected.take(rows), shape
        )
        notes[rows] = slow.variable * Note.SLOW_VARIABILITY | slow.doubtful * Note.SLOW_DOUBT
        disputed = dict(zip(rows[slow.doubtful], slow.disputed[slow.doubtful], strict=True))
        # The search for drops and events, which a coarse fit serves, wants the curve gone too.
        second = replace(slow.solved, trend=slow.solved.trend + coarse * slow.curve)
        source = np.arange(len(curves))
        source[rows[slow.variable]] = len(curves) + np.flatnonzero(slow.variable)
        if slow.variable.any():
            solved = Solved.join([solved, second]).take(source)

    seen = (~curves.gaps).astype(np.float32)
    seen *= 1 / row_count(~curves.gaps).astype(np.float32)[:, None]
    trend = bands.crop(bands.inverse(solved.trend))
    trend = trend - np.vecdot(trend, seen)[:, None]
    doubt = np.broadcast_to(np.nan, trend.shape)
    if not coarse:
        doubt = _trend_error(basis, solved.posterior, seen)
        for row, series in disputed.items():
            doubt[row] = with_doubt(doubt[row], series)
    coefficients = _describe(solved.posterior, expected)
    if additive:
        return Fit(trend, doubt, curves.error, notes, coefficients)
    change = np.expm1(np.negative(trend, out=trend), out=trend)
    gain, noted = 1 + change, np.flatnonzero(notes)
    if not coarse:  # an error in the logarithm scales with the light, which here is far from 1
        doubt[noted] *= np.maximum((1 + curves.flux[noted]) * gain[noted], KNEE)
    change *= -1 - curves.flux
    return Fit(change, doubt, curves.error * gain, notes, coefficients, gain)


def _trend_error(basis: Basis, posterior: Posterior, seen: Array) -> Array:
    """From the doubt in the coefficients, about the mean level, and the noise in the basis."""
    bands = basis.bands
    roots = square_root(posterior.covariance).swapaxes(1, 2).astype(np.float32)
    levels = roots @ (seen @ basis.vectors.T)[..., None]
    with_level = np.vstack([basis.vectors, np.ones_like(basis.vectors[:1])])
    variance = np.empty(seen.shape, np.float32)
    for row, root in enumerate(np.concatenate([roots, -levels], axis=2)):
        draws = root @ with_level
        np.einsum("kt,kt->t", draws, draws, out=variance[row])
    noise = np.tensordot(bands.widths / bands.length, basis.filter @ basis.covariance, 1)
    strengths = posterior.coefficients
    variance += np.maximum(np.vecdot(strengths @ noise, strengths), 0).astype(np.float32)[:, None]
    variance *= _CALIBRATION**2
    return np.sqrt(variance, out=variance)


def _describe(posterior: Posterior, expected: Expectation) -> Coefficients:
    """The likelihood of each coefficient is its posterior divided by its prior."""
    width = expected.width / np.sqrt(posterior.tightness)[:, None]
    error = posterior.errors
    precision = np.maximum(error**-2.0 - width**-2.0, 1e-6 * width**-2.0)
    pulled = (posterior.coefficients - expected.mean) / (error**2 * precision)
    distance = np.mean(((posterior.coefficients - expected.mean) / expected.width) ** 2, axis=1)
    return Coefficients(
        coefficients=posterior.coefficients,
        coefficient_err=error,
        prior_mean=expected.mean,
        prior_width=width,
        likelihood_mean=expected.mean + pulled,
        likelihood_width=precision**-0.5,
        prior_weight=np.minimum(np.mean((error / width) ** 2, axis=1), 1),
        prior_goodness=1 / np.maximum(distance, 1),
    )
