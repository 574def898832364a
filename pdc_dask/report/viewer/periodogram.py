"""The Lomb-Scargle amplitude spectrum of a light curve."""

from dataclasses import dataclass

import numpy as np
from astropy.timeseries import LombScargle

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError

_OVERSAMPLING = 5
_MOST_FREQUENCIES = 1_000_000  # years of short cadence stop short of the Nyquist frequency
_FEWEST_CADENCES = 10


@dataclass(frozen=True, eq=False)
class Periodogram:
    """From twice the cadence to the whole span."""

    period: Array  # days, increasing
    amplitude: Array  # of a sinusoid, in the flux's unit

    def peak(self, shortest: float, longest: float) -> float:
        """The period of the highest peak in a range, placed between samples by a parabola."""
        first, last = np.searchsorted(self.period, [shortest, longest]).clip(
            0, len(self.period) - 1
        )
        top = first + int(np.argmax(self.amplitude[first : last + 1]))
        if not 0 < top < len(self.period) - 1:
            return float(self.period[top])
        left, middle, right = self.amplitude[top - 1 : top + 2]
        is_summit = middle > max(left, right)
        shift = (left - right) / (2 * (left - 2 * middle + right)) if is_summit else 0
        return float(1 / np.interp(shift, [-1, 0, 1], 1 / self.period[top - 1 : top + 2]))


def periodogram(time: Array, flux: Array) -> Periodogram:
    """InputError if there are too few cadences."""
    times = np.unique(time)
    if len(times) < _FEWEST_CADENCES:
        raise InputError(f"a periodogram needs {_FEWEST_CADENCES} cadences; zoom out")
    step = 1 / (_OVERSAMPLING * np.ptp(times))
    count = min(int(0.5 / np.median(np.diff(times)) / step), _MOST_FREQUENCIES)
    frequency = step * np.arange(_OVERSAMPLING, count)
    spectrum = LombScargle(time - times[0], flux.astype(float), fit_mean=False, normalization="psd")
    with np.errstate(all="ignore"):  # evenly spaced times leave some sines undetermined
        power = spectrum.power(frequency, method="fast", assume_regular_frequency=True)
    amplitude = np.sqrt(4 * np.nan_to_num(power, posinf=0).clip(0) / len(time))
    return Periodogram(1 / frequency[::-1], amplitude[::-1])
