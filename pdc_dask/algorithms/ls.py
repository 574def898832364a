"""PDC-LS: robust least squares against image motion and engineering series."""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit, Timeline, no_cbvs, no_coefficients
from pdc_dask.algorithms.detrending import savitzky_golay
from pdc_dask.algorithms.harmonics import find_harmonics
from pdc_dask.algorithms.red_noise import coefficient_covariance
from pdc_dask.algorithms.regression import (
    model_variance,
    propagate_errors,
    robust_fit,
    with_constant,
)
from pdc_dask.algorithms.statistics import cadences, fill_linearly, row_spread
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.results import Cbvs
from pdc_dask.settings.paper import HarmonicSettings, LsSettings

# A motion series is used only if it is known at this share of a star's fitted cadences.
_LEAST_KNOWN = 0.5
# Archives hold garbage at a few cadences: motion this many central ranges away is ignored.
_WILD = 3.0
# Combinations of the series that are weaker than this, in variance, are rounding errors.
_RANK_TOLERANCE = 1e-8


@dataclass(frozen=True)
class LsMethod:
    """The paper's older method. It needs no ensemble, and removes slow stellar signals."""

    settings: LsSettings
    harmonics: HarmonicSettings = field(default_factory=HarmonicSettings)

    def learn(self, ensemble: Curves, timeline: Timeline) -> Cbvs:
        return no_cbvs("ls", timeline)

    def fit(self, block: Curves, cbvs: Cbvs, timeline: Timeline) -> Fit:
        """Each star's trend; zero, with a note, if nothing can be fitted or the fit adds noise."""
        skip = block.skipped
        trend, trend_err = np.zeros((2, *block.flux.shape), np.float32)
        error, notes = block.error.copy(), np.zeros(len(block), np.int32)
        for star in range(len(block)):
            row = slice(star, star + 1)
            motion = None if block.motion is None else block.motion[star]
            terms = self._regressors(motion, skip[star], timeline)
            if not len(terms):
                notes[star] = Note.NO_REGRESSORS
                continue
            flux = block.flux[row]
            flux = flux - find_harmonics(flux, skip[row], timeline.cadence_days, self.harmonics)
            design = with_constant(terms)
            fit = robust_fit(design, flux, skip[row])
            fitted = fit.coefficients[:, :-1].astype(np.float32) @ design[:-1]
            before, after = self._noise(np.vstack([flux, flux - fitted]), skip[star], timeline)
            if after**2 > self.settings.noise_limit * before**2:
                notes[star] = Note.NOISE_CHECK_FAILED
                continue
            covariance = coefficient_covariance(design[:-1] * ~skip[row], fit, skip[row])
            trend[row] = fitted
            trend_err[row] = np.sqrt(model_variance(design[:-1], covariance))
            error[row] = propagate_errors(design, fit, block.error[row])
        return Fit(trend, trend_err, error, notes, no_coefficients(block))

    def _regressors(self, motion: Array | None, skip: Array, timeline: Timeline) -> Array:
        """The slow and fast parts of every series, made orthonormal over the fitted cadences."""
        fitted = ~skip
        series = timeline.ancillary
        if not fitted.any():
            return series[:0]
        if motion is not None:
            series = np.vstack([series, self._motion_terms(motion, fitted)])
        series = _standardise(series, fitted)
        window = cadences(self.settings.split_days, timeline.cadence_days)
        slow = savitzky_golay(series, window, 2)
        parts = np.vstack([slow, series - slow])
        parts -= parts[:, fitted].mean(axis=1, keepdims=True)
        seen = parts[:, fitted]
        strength, mixtures = np.linalg.eigh(seen @ seen.T)
        kept = np.flatnonzero(strength > _RANK_TOLERANCE * fitted.sum())
        kept = kept[::-1][: fitted.sum() // 10]
        terms = (mixtures[:, kept] / np.sqrt(strength[kept])).T @ parts
        # A term that is small wherever it was fitted must not become large inside a transit.
        limit = _WILD * np.abs(terms[:, fitted]).max(axis=1, keepdims=True)
        return terms.clip(-limit, limit)

    def _motion_terms(self, motion: Array, fitted: Array) -> Array:
        """Powers and products of the column and row offsets."""
        low, high = _central_range(motion[:, fitted])
        margin = _WILD * (high - low)
        unknown = ~((motion >= low - margin) & (motion <= high + margin))
        usable = (~unknown[:, fitted]).mean(axis=1) >= _LEAST_KNOWN
        axes = _standardise(fill_linearly(motion[usable], unknown[usable]).astype(float), fitted)
        terms = [
            axes[list(factors)].prod(axis=0)
            for degree in range(1, self.settings.motion_order + 1)
            for factors in combinations_with_replacement(range(len(axes)), degree)
        ]
        return np.reshape(terms, (len(terms), len(fitted)))

    def _noise(self, curves: Array, skip: Array, timeline: Timeline) -> Array:
        """The robust scatter of each version of one star, less its slow changes."""
        skipped = np.tile(skip, (len(curves), 1))
        filled = fill_linearly(curves, skipped)
        window = cadences(self.settings.noise_days, timeline.cadence_days, least=5)
        return row_spread(filled - savitzky_golay(filled, window, 2), skipped)


def _central_range(series: Array) -> tuple[Array, Array]:
    """The 2nd and 98th percentiles [series, 1] of the finite values; NaN if there are none."""
    ordered = np.sort(np.where(np.isfinite(series), series, np.nan))
    last = np.maximum(np.isfinite(ordered).sum(axis=1, keepdims=True) - 1, 0)
    inset = (last + 49) // 50
    return np.take_along_axis(ordered, inset, 1), np.take_along_axis(ordered, last - inset, 1)


def _standardise(series: Array, fitted: Array) -> Array:
    """The series that vary, with zero mean and unit variance over the fitted cadences."""
    seen = series[:, fitted]
    varies = np.ptp(seen, axis=1) > 1e-12 * np.abs(seen).max(axis=1)
    seen = seen[varies]
    return (series[varies] - seen.mean(axis=1, keepdims=True)) / seen.std(axis=1, keepdims=True)
