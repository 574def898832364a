"""After cotrending: measure the drops again, and take out what is left of attitude tweaks."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.noise.spectrum import autocovariance, model_noise
from pdc_dask.algorithms.steps.shapes import fit_drop
from pdc_dask.algorithms.steps.window import Window
from pdc_dask.model.arrays import Array, Rows

_TWEAK_SIGMA = 4.0


@dataclass(frozen=True, eq=False)
class Polish(Rows):
    change: Array  # [star, cadence], to take from the log flux
    variance: Array  # [star, cadence], of all that was taken for drops and tweaks
    tweaked: Array  # bool [star, cadence], where an offset starts


def polish(
    residual: Array, missing: Array, noise: Array, drops: Array, tweaks: Array, cadence_days: float
) -> Polish:
    """`residual` is log flux with the trend and `drops` already taken out."""
    size = residual.shape[1]
    found = Polish(np.zeros_like(residual), np.zeros_like(residual), np.zeros(residual.shape, bool))
    rows = np.flatnonzero([len(own) + len(tweaks) for own in drops])
    if not len(rows):
        return found
    bands = bands_for(size)
    model = model_noise(residual[rows], missing[rows], noise[rows], bands)
    for row, spectrum in zip(rows, model.spectrum, strict=True):
        lags = autocovariance(spectrum, bands)
        change, variance = found.change[row], found.variance[row]
        for drop in drops[row]:
            before = drop.series(size, cadence_days)
            series = residual[row] - change + before
            window = Window(series, missing[row], lags, drop.at, cadence_days)
            better = fit_drop(window, drop.at, 0, cadence_days) if window.usable else drop
            change += better.series(size, cadence_days) - before
            variance += (better.lasting_err * _centred_step(drop.at, size)) ** 2
        for at in tweaks:
            window = Window(residual[row] - change, missing[row], lags, at, cadence_days)
            if window.usable:
                (height,), (error,) = window.match(1.0 * (window.offset[None] >= 0))
                if abs(height) > _TWEAK_SIGMA * error:
                    change += height * _centred_step(at, size)
                    variance += (error * _centred_step(at, size)) ** 2
                    found.tweaked[row, at + np.argmin(missing[row, at:])] = True
    return found


def _centred_step(at: int, size: int) -> Array:
    return (np.arange(size) >= at) - (size - at) / size
