"""Accuracy figures of corrected light curves. Arrays are [star, cadence], NaN where unusable.

The statistics here are deliberately not the package's own, so that a fault in those cannot hide.

Against simulated truth:

error KIND
    rms of the output less the truth, over the star's white noise; the median of that kind of star.
    The truth keeps its noise and outliers, so 0 is perfect.
error p90, error with step
    The same: the 90th percentile of all stars; the median of those with a sensitivity drop.
added noise
    White noise in the output less the truth, over the star's own.
transit depth error p90
    Relative error of the transit depth, 90th percentile.
steps found, false steps
    Share of drops over 5 sigma flagged within 3 cadences; share of other stars with a flag.
trend error / stated, its p90, trend within 2 sigma
    For stars without a drop: the rms error over the rms of `trend_err`, ideally near 1; and the
    share of cadences whose error is within twice `trend_err`, ideally 0.95.

Against the archive's PDCSAP flux, as medians of ours over NASA's:

transit noise, its p90
    Scatter of 6.5 h means after a two-day high-pass filter.
white noise, quiet scatter
    Point-to-point scatter; whole-period scatter of quiet stars.
distance
    rms of the difference, over the rms of NASA's. NASA removes slow stellar signals, so 0 is not
    the aim.

coverage
    Share of valid samples that the output keeps.
kept SIGNAL
    Share of a signal put into real raw flux that survives.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.signal import savgol_filter

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.stars import Ephemeris, Grid
from pdc_dask.simulation.astrophysics import transit_shape
from pdc_dask.simulation.channel import Truth

Figures = dict[str, float]
SINE_DAYS = {"sine 3 d": 3, "sine 10 d": 10, "sine 20 d": 20, "sine 30 d": 30}
SIGNALS = ("transit", *SINE_DAYS)


@dataclass(frozen=True, eq=False)
class Output:
    """A method's result, with neighbours' light removed."""

    flux: Array
    steps: Array | None = None  # bool: a drop was flagged here
    trend_err: Array | None = None  # in the units of `flux`


@dataclass(frozen=True, eq=False)
class Injection:
    """Known signals for some of a unit's stars."""

    kinds: Array  # [star], one of SIGNALS or ""
    signals: Array  # relative to the raw flux


@contextmanager
def empty_rows_allowed() -> Iterator[None]:
    """A star without data, or a kind without stars, scores NaN without a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


@empty_rows_allowed()
def relative(flux: Array) -> Array:
    """Each row over its median, less one."""
    return flux / np.nanmedian(flux.astype(float), axis=-1, keepdims=True) - 1


@empty_rows_allowed()
def spread(values: Array) -> Array:
    """Each row's standard deviation, from the median absolute deviation."""
    centre = np.nanmedian(values, axis=-1, keepdims=True)
    return 1.4826 * np.nanmedian(np.abs(values - centre), axis=-1)


def white_noise(flux: Array) -> Array:
    """Each row's point-to-point scatter."""
    return spread(np.diff(flux, axis=-1)) / np.sqrt(2)


def bridge(flux: Array) -> Array:
    """Each row interpolated across its NaNs; zero if it has nothing else."""
    index, filled = np.arange(flux.shape[1]), np.zeros(flux.shape)
    for row, valid in enumerate(np.isfinite(flux)):
        if valid.any():
            filled[row] = np.interp(index, index[valid], flux[row, valid])
    return filled


def transit_noise(flux: Array, cadence_days: float, hours: float = 6.5) -> Array:
    """Scatter of `hours`-long means of relative flux, high-passed and clipped at 5 sigma."""
    window = min(round(2.05 / cadence_days), flux.shape[1] - 1) | 1
    length = round(hours / 24 / cadence_days)
    filled, scatter = bridge(flux), np.full(len(flux), np.nan)
    for row, fast in enumerate(filled - savgol_filter(filled, window, 2)):
        fast = fast[np.isfinite(flux[row])]
        fast = fast[np.abs(fast) < 5 * spread(fast)]
        if len(fast) > length:
            scatter[row] = np.convolve(fast, np.full(length, 1 / length), "valid").std()
    return scatter


def kept_share(signal: Array, recovered: Array) -> float:
    """The multiple of `signal` that fits `recovered` best; NaN if it fell wholly in gaps."""
    valid = np.isfinite(recovered)
    if not signal[valid].any():
        return np.nan
    return float(np.polyfit(signal[valid], recovered[valid], 1)[0])


@empty_rows_allowed()
def against_truth(output: Output, truth: Truth) -> Figures:
    """Score simulated stars. One that the method lost counts as infinitely wrong."""
    clean = relative(truth.clean)
    residual = relative(output.flux) - clean
    error = np.nanstd(residual, axis=1) / truth.noise
    error[np.isnan(error)] = np.inf
    has_step = truth.step_at >= 0

    figures = {"coverage": np.isfinite(residual).sum() / np.isfinite(clean).sum()}
    for kind in np.unique(truth.kinds):
        figures[f"error {kind}"] = np.median(error[truth.kinds == kind])
    figures["error p90"] = np.percentile(error, 90)
    figures["error with step"] = np.median(error[has_step])
    figures["added noise"] = np.nanmedian(white_noise(residual) / truth.noise)
    depth_error = np.abs(list(map(kept_share, truth.transits, residual)))
    figures["transit depth error p90"] = np.nanpercentile(depth_error, 90)

    if output.steps is not None:
        clear = has_step & (truth.step_depth > 5 * truth.noise)
        near = np.abs(np.arange(clean.shape[1]) - truth.step_at[clear, None]) <= 3
        figures["steps found"] = (output.steps[clear] & near).any(axis=1).mean()
        figures["false steps"] = output.steps[~has_step].any(axis=1).mean()
    if output.trend_err is not None:
        stated = output.trend_err / np.nanmedian(output.flux, axis=1, keepdims=True)
        stated = np.where(np.isfinite(residual), stated, np.nan)[~has_step]
        # A constant offset is no error: only relative flux has a meaning.
        actual = (residual - np.nanmean(residual, axis=1, keepdims=True))[~has_step]
        ratio = np.sqrt(np.nanmean(actual**2, axis=1) / np.nanmean(stated**2, axis=1))
        figures["trend error / stated"] = np.nanmedian(ratio)
        figures["trend error / stated p90"] = np.nanpercentile(ratio, 90, method="nearest")
        figures["trend within 2 sigma"] = (np.abs(actual) < 2 * stated)[np.isfinite(stated)].mean()
    return {name: float(value) for name, value in figures.items()}


@empty_rows_allowed()
def against_archive(flux: Array, archive: Array, cadence_days: float) -> Figures:
    """Compare with NASA's flux, which must be NaN wherever the flags make a gap."""
    nasa = relative(archive)
    ours = np.where(np.isfinite(nasa), relative(flux), np.nan)
    noise = transit_noise(ours, cadence_days) / transit_noise(nasa, cadence_days)
    quiet = spread(nasa) < 1.5 * white_noise(nasa)
    figures = {
        "coverage": np.isfinite(ours).sum() / np.isfinite(nasa).sum(),
        "transit noise": np.nanmedian(noise),
        "transit noise p90": np.nanpercentile(noise, 90),
        "white noise": np.nanmedian(white_noise(ours) / white_noise(nasa)),
        "quiet scatter": np.nanmedian((spread(ours) / spread(nasa))[quiet]),
        "distance": np.nanmedian(np.nanstd(ours - nasa, axis=1) / np.nanstd(nasa, axis=1)),
    }
    return {name: float(value) for name, value in figures.items()}


@empty_rows_allowed()
def slow_scatter(flux: Array, archive: Array, cadence_days: float) -> float:
    """The scatter of one star's daily medians, over that of NASA's flux."""
    pair = relative(np.where(np.isfinite(flux + archive), np.vstack([flux, archive]), np.nan))
    day = round(1 / cadence_days)
    daily = np.nanmedian(pair[:, : pair.shape[1] // day * day].reshape(2, -1, day), axis=2)
    return float(np.divide(*np.nanstd(daily, axis=1)))


def draw_injection(flux: Array, grid: Grid, seed: int) -> Injection:
    """Signals for every fifth star: transits of 5 sigma a cadence, or sinusoids of 2 ppt."""
    rng = np.random.default_rng(seed)
    time, noise = np.arange(grid.length) * grid.cadence_days, white_noise(relative(flux))
    kinds, signals = np.zeros(len(flux), "U12"), np.zeros(flux.shape)
    for turn, row in enumerate(rng.permutation(len(flux))[::5]):
        kinds[row] = kind = SIGNALS[(turn + seed) % len(SIGNALS)]
        if kind == "transit":
            period = rng.uniform(5, 25)
            planet = Ephemeris(period, rng.uniform(0, period), 4)
            shape = transit_shape(time, grid.cadence_days, planet, 0.2)
            signals[row] = -np.fmin(5 * noise[row], 0.01) * shape
        else:
            period = SINE_DAYS[kind] * rng.uniform(0.9, 1.1)
            signals[row] = 2e-3 * np.sin(2 * np.pi * (time / period + rng.random()))
    return Injection(kinds, signals)


def kept_shares(injection: Injection, injected: Array, plain: Array, crowding: Array) -> Array:
    """[star]: what survived, from the corrected flux with and without the signals; else NaN."""
    # The signal went into all the aperture's light, and the correction undid the crowding.
    change = (relative(injected) - relative(plain)) * crowding[:, None]
    return np.array(list(map(kept_share, injection.signals, change)))
