"""After cotrending: measure the drops again, and take out what is left of attitude tweaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Timeline
from pdc_dask.algorithms.logflux import to_log
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.noise.spectrum import model_noise
from pdc_dask.algorithms.steps.shapes import fit_drop
from pdc_dask.algorithms.steps.vetting import events_around
from pdc_dask.algorithms.steps.window import Window, window_covariance
from pdc_dask.datamodels.arrays import Array

_TWEAK_SIGMA = 3.0


@dataclass(frozen=True, eq=False)
class Polish:
    """A further correction of one star."""

    row: int
    change: Array  # to take from the log flux
    error: Array  # of all that was taken for drops and tweaks
    tweaks: list[int]  # the cadences at which a corrected offset starts


def polish(cotrended: Array, curves: Curves, drops: Array, timeline: Timeline) -> Iterator[Polish]:
    """`cotrended` is relative flux with the trend and the `drops` already taken out."""
    rows = np.flatnonzero([len(own) + len(timeline.tweaks) for own in drops])
    if not len(rows):
        return
    size, days, bands = cotrended.shape[1], timeline.cadence_days, bands_for(cotrended.shape[1])
    residuals, masks = to_log(cotrended[rows]), curves.gaps[rows] | curves.protected[rows]
    spectra = model_noise(residuals, masks, curves.noise[rows], bands).spectrum
    for row, residual, missing, spectrum in zip(rows, residuals, masks, spectra, strict=True):
        covariance = window_covariance(spectrum, bands, days)
        change, variance, tweaks = np.zeros(size), np.zeros(size), []
        for drop in drops[row]:
            before = drop.series(size, days)
            window = Window(residual - change + before, missing, covariance, drop.at, days)
            better = fit_drop(window, drop.at, 0, days) if window.usable else drop
            change += better.series(size, days) - before
            variance += (better.lasting_err * _centred_step(drop.at, size)) ** 2
        for at in timeline.tweaks:
            height, error = _offset(
                residual - change, missing, curves.gaps[row], covariance, at, days
            )
            if abs(height) > _TWEAK_SIGMA * error:
                change += height * _centred_step(at, size)
                variance += (error * _centred_step(at, size)) ** 2
                tweaks.append(int(at + np.argmin(curves.gaps[row, at:])))
        yield Polish(int(row), change, np.sqrt(variance), tweaks)


def _offset(
    residual: Array, missing: Array, gaps: Array, covariance: Array, at: int, days: float
) -> tuple[float, float]:
    """The height of a step at `at`, and its error.

    The step itself may have been masked as an event. The cadences under that mask are used if
    they agree with the rest, which a real transit would not.
    """

    def measure(mask: Array) -> tuple[float, float]:
        window = Window(residual, mask, covariance, at, days)
        if not window.usable:
            return 0.0, np.inf
        (height,), (error,) = window.match(1.0 * (window.offset[None] >= 0))
        return height, error

    wary, around = measure(missing), events_around(missing, at)
    if np.array_equal(missing[around], gaps[around]):
        return wary
    unmasked = missing.copy()
    unmasked[around] = gaps[around]
    bold = measure(unmasked)
    return bold if abs(bold[0] - wary[0]) < 2 * wary[1] else wary


def _centred_step(at: int, size: int) -> Array:
    return (np.arange(size) >= at) - (size - at) / size
