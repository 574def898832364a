"""The coherent oscillations of a star (steps V and IX)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pdc_dask.algorithms.detrending import fast_length, polynomial_trend
from pdc_dask.algorithms.statistics import fill_linearly
from pdc_dask.datamodels.arrays import Array
from pdc_dask.settings.paper import HarmonicSettings

# A peak is judged against this width of spectrum, in cycles a day, but never fewer bins.
_BACKGROUND_WIDTH = 0.7
_BACKGROUND_BINS = 33
# With fewer cycles in the series, a sinusoid cannot be told from a trend.
_LEAST_CYCLES = 3
# Peaks closer than this many cycles in the series are one peak.
_SEPARATION = 2
_REFINEMENTS = 3
_PEAK_BINS = 4


def find_harmonics(
    flux: Array, gaps: Array, cadence_days: float, settings: HarmonicSettings
) -> Array:
    """The sum of the sinusoids that stand out from each star's spectrum.

    Parameters
    ----------
    flux : [star, cadence]
        Relative flux, finite.
    gaps : bool [star, cadence]
        Cadences to ignore; include transits, so that they are not taken for harmonics.

    Returns
    -------
    float32 [star, cadence]
        Defined at every cadence; zero for a star without harmonics.
    """
    content = np.zeros(flux.shape, np.float32)
    level = flux - polynomial_trend(flux, gaps)
    for star in np.flatnonzero((~gaps).sum(axis=1) >= _BACKGROUND_BINS):
        content[star] = _harmonics_of(level[star], gaps[star], cadence_days, settings)
    return content


def _harmonics_of(
    flux: Array, gaps: Array, cadence_days: float, settings: HarmonicSettings
) -> Array:
    """Frequencies are in cycles over the whole series, and time runs from -0.5 to 0.5."""
    time = (np.arange(len(flux)) - len(flux) / 2) / len(flux)
    valid = ~gaps
    limit = min(settings.max_count, int(valid.sum()) // 10)
    found: list[float] = []
    content, residual = np.zeros(len(flux)), flux.astype(float)
    while peaks := _peaks(residual, gaps, found, cadence_days, settings)[: limit - len(found)]:
        left = residual[valid]
        for peak in peaks:
            frequency, wave = _refine(time[valid], left, peak)
            found.append(frequency)
            left -= wave
        waves = _waves(time, np.array(found))
        terms = np.vstack([waves, np.vander(time, 4).T])
        amplitudes = _least_squares(terms[:, valid], flux[valid])
        content = amplitudes[: len(waves)] @ waves
        residual = flux - amplitudes @ terms
    return content


def _peaks(
    residual: Array,
    gaps: Array,
    found: list[float],
    cadence_days: float,
    settings: HarmonicSettings,
) -> list[float]:
    """The significant new peaks of a Hann periodogram, strongest first."""
    first, last = np.flatnonzero(~gaps)[[0, -1]]
    series = fill_linearly(residual[None], gaps[None])[0, first : last + 1]
    length = fast_length(len(series))
    power = np.abs(np.fft.rfft(series * np.hanning(len(series)), length)) ** 2
    half = max(_BACKGROUND_BINS, round(_BACKGROUND_WIDTH * length * cadence_days)) // 2
    # Infinite padding makes the median follow a red slope to zero frequency; a few zeros keep it
    # off a peak's own flanks.
    stride = half // 8
    padded = np.pad(np.pad(power, (0, half), "reflect"), (half, 0), constant_values=np.inf)
    padded[:_PEAK_BINS] = 0
    medians = np.sort(sliding_window_view(padded, 2 * half + 1)[::stride])[:, half]
    bins = np.arange(len(power))
    background = np.interp(bins, bins[::stride], medians) / np.log(2)
    # The background is itself uncertain, like a mean of this many independent powers.
    samples = half / 2
    threshold = samples * ((len(power) / settings.false_alarm) ** (1 / samples) - 1)
    summit = (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
    cycles = bins * len(series) / length
    allowed = (cycles >= _LEAST_CYCLES) & (cycles < len(series) / 2 - 1)
    chosen = np.flatnonzero(summit & allowed & (power > threshold * background))
    peaks: list[float] = []
    for at in chosen[np.argsort(-power[chosen])][: settings.max_count]:
        below, top, above = np.log(power[at - 1 : at + 2] + 1e-300)
        peak = (at + (above - below) / (2 * (2 * top - below - above))) * len(residual) / length
        if all(abs(peak - other) >= _SEPARATION for other in found + peaks):
            peaks.append(peak)
    return peaks


def _refine(time: Array, flux: Array, frequency: float) -> tuple[float, Array]:
    """The frequency nearby that fits best, by Gauss-Newton steps, and its wave."""
    for _ in range(_REFINEMENTS):
        waves = _waves(time, np.array([frequency]))
        sine, cosine = _least_squares(waves, flux)
        slope = 2 * np.pi * time * (sine * waves[1] - cosine * waves[0])
        terms = np.vstack([waves, slope / max(np.hypot(sine, cosine), 1e-300)])
        solution = _least_squares(terms, flux)
        frequency += np.clip(solution[2] / max(np.hypot(sine, cosine), 1e-300), -0.25, 0.25)
    return frequency, solution @ terms


def _waves(time: Array, frequencies: Array) -> Array:
    turns = frequencies[:, None] * time
    # Whole turns go first, so that the much faster single-precision sine loses nothing.
    phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.vstack([np.sin(phase), np.cos(phase)], dtype=float)


def _least_squares(terms: Array, flux: Array) -> Array:
    gram = terms @ terms.T
    return np.linalg.solve(gram + 1e-9 * len(flux) * np.eye(len(gram)), terms @ flux)
