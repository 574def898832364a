"""After cotrending: measure the drops again, and take out what is left of attitude tweaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Timeline
from pdc_dask.algorithms.logflux import to_log
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.noise.spectrum import model_noise
from pdc_dask.algorithms.steps.shapes import fit_drop
from pdc_dask.algorithms.steps.window import Window, window_covariance
from pdc_dask.model.arrays import Array

_TWEAK_SIGMA = 4.0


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
            window = Window(residual - change, missing, covariance, at, days)
            if window.usable:
                (height,), (error,) = window.match(1.0 * (window.offset[None] >= 0))
                if abs(height) > _TWEAK_SIGMA * error:
                    change += height * _centred_step(at, size)
                    variance += (error * _centred_step(at, size)) ** 2
                    tweaks.append(int(at + np.argmin(curves.gaps[row, at:])))
        yield Polish(int(row), change, np.sqrt(variance), tweaks)


def _centred_step(at: int, size: int) -> Array:
    return (np.arange(size) >= at) - (size - at) / size
