"""Starlight that changes over months and years."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from pdc_dask.datamodels.arrays import Array

_STEP = 0.5  # days between the values of a random walk
_COHERENCE = 3.0  # cycles, after which a pulsation's phase and amplitude have wandered


@dataclass(frozen=True)
class SlowVariable:
    """A kind of slow change in log flux."""

    shape: str  # "wave", "walk" or "outburst"
    amplitude: float  # half the range of a wave, the rms of a walk, the peak of an outburst
    days: float  # period, memory, or time to the peak

    def light(self, elapsed: Array, rng: Generator) -> Array:
        """One star of this kind, at these days since the start."""
        if self.shape == "outburst":
            since = np.maximum(elapsed - rng.uniform(0.2, 0.8) * elapsed.max(), 0) / self.days
            return self.amplitude * since**2 * np.exp(2 - 2 * since)
        if self.shape == "walk":
            settling = round(5 * self.days / _STEP)
            kicks = rng.normal(size=settling + int(elapsed.max() / _STEP) + 2)
            walk = lfilter([1], [1, -np.exp(-_STEP / self.days)], kicks)[settling:]
            walk = (walk - walk.mean()) / walk.std()
            return self.amplitude * np.interp(elapsed / _STEP, np.arange(len(walk)), walk)
        cycles = elapsed / (self.days * rng.uniform(0.9, 1.1))
        phase, swell = (_wander(cycles / _COHERENCE, rng) for _ in range(2))
        wave = np.sin(2 * np.pi * (cycles + rng.random()) + 0.5 * phase)
        return self.amplitude * (1 + 0.15 * swell) * wave


SLOW_VARIABLES = {
    "50% at 300 d": SlowVariable("wave", 0.5, 300),
    "5% at 100 d": SlowVariable("wave", 0.05, 100),
    "5% at 200 d": SlowVariable("wave", 0.05, 200),
    "5% at 600 d": SlowVariable("wave", 0.05, 600),
    "1.5% at 150 d": SlowVariable("wave", 0.015, 150),
    "0.5% at 60 d": SlowVariable("wave", 0.005, 60),
    "5% random walk": SlowVariable("walk", 0.05, 100),
    "20% outburst": SlowVariable("outburst", 0.2, 20),
}


def _wander(time: Array, rng: Generator) -> Array:
    """A smooth random series of unit variance that changes in a time of 1."""
    knots_a_unit = 8
    noise = rng.normal(size=int((time.max() + 10) * knots_a_unit))
    smooth = (
        gaussian_filter1d(noise, knots_a_unit, mode="wrap") * (4 * np.pi * knots_a_unit**2) ** 0.25
    )
    return np.interp(time * knots_a_unit, np.arange(len(smooth)), smooth)
