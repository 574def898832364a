"""Small ensembles whose trends are known exactly, for the paper's methods."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Timeline

NOISE = 1e-4


@dataclass(frozen=True)
class Field:
    curves: Curves
    timeline: Timeline
    shapes: np.ndarray
    trends: np.ndarray

    @property
    def time(self):
        return self.timeline.time

    def plus(self, rows, signal, protected=False):
        """The curves with `signal` added to some stars."""
        flux, mask = self.curves.flux.copy(), self.curves.protected.copy()
        flux[rows] += signal
        mask[rows] = protected
        return replace(self.curves, flux=flux, protected=mask)

    def misfit(self, trend):
        """The scatter of each trend about the true one, in units of the noise."""
        return np.std(trend - self.trends, axis=1, where=~self.curves.gaps) / NOISE


def make_field(stars=60, size=1200, days=60.0, seed=0):
    """Three trends whose strengths follow RA, Dec and magnitude; the first two are the motion."""
    rng = np.random.default_rng(seed)
    time = np.arange(size) * days / size
    phase = time / days
    shapes = np.array([2 * phase - 1, np.sin(7 * phase), np.exp(-(phase % 0.5) * 30)])
    place = rng.uniform(-1, 1, (stars, 3))
    trends = ((place + 0.1 * rng.normal(size=place.shape) + 1) * [3e-3, 1e-3, 1e-3]) @ shapes
    gaps = np.tile((phase > 0.48) & (phase < 0.5), (stars, 1))
    curves = Curves(
        target=np.arange(stars) + 100,
        ra=290 + place[:, 0],
        dec=40 + place[:, 1],
        magnitude=13 + place[:, 2],
        flux=(trends + NOISE * rng.normal(size=trends.shape)).astype(np.float32),
        error=np.full(trends.shape, NOISE, np.float32),
        gaps=gaps,
        protected=np.zeros_like(gaps),
        noise=np.full(stars, NOISE, np.float32),
        variability=np.ones(stars),
        has_step=np.zeros(stars, bool),
        motion=np.tile(shapes[:2], (stars, 1, 1)).astype(np.float32),
    )
    timeline = Timeline(days / size, time, np.zeros(size, bool), np.empty(0, int), shapes[2:])
    return Field(curves, timeline, shapes, trends)


def kept(signal, recovered):
    """The multiple of `signal` that fits `recovered` best."""
    return np.polyfit(signal, recovered, 1)[0]
