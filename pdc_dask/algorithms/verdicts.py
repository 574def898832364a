"""Whether a correction did harm, or left the sky in: judged from a star's flux before and after."""

import numpy as np

from pdc_dask.algorithms.cotrending import Curves
from pdc_dask.algorithms.statistics import cadences, fill_linearly, white_noise
from pdc_dask.algorithms.transit_noise import transit_noise
from pdc_dask.datamodels.arrays import Array

# Growth in scatter beyond what chance gives: between cadences, over a transit, and in all.
_WHITE, _TRANSIT, _OVERALL = 1.1, 1.3, 1.5
_BIN_DAYS, _LEAST_BINS = 0.08, 60
_CORRELATED = 0.7
_RESTLESS, _RESTLESS_BINS = 3.0, 12


def is_noisier(curves: Curves, cotrended: Array, cadence_days: float) -> Array:
    """The stars that came out clearly noisier than they went in, on any time scale."""
    skip = curves.skipped

    def scatter(flux: Array) -> Array:
        slower = transit_noise(fill_linearly(flux, skip), skip, cadence_days)
        return np.array([white_noise(flux, skip), slower, flux.std(axis=1, where=~skip)])

    before, limits = scatter(curves.flux), np.array([_WHITE, _TRANSIT, _OVERALL])[:, None]
    with np.errstate(over="ignore", invalid="ignore"):  # a fit that diverged is noisier
        return (~(scatter(cotrended) <= limits * before) & (before > 0)).any(axis=0)


def follows_background(curves: Curves, cotrended: Array, cadence_days: float) -> Array:
    """The stars whose flux bends with their background, or is restless just when that is.

    A fit removes the proportional part, so what a bad estimate of the sky leaves is the second.
    """
    follows = np.zeros(len(curves), bool)
    if curves.background is None:
        return follows
    starts = np.arange(0, cotrended.shape[1], cadences(_BIN_DAYS, cadence_days))
    known = ~curves.gaps & np.isfinite(curves.background)
    series = np.where(known, [cotrended, curves.background, curves.error], 0)
    count = np.add.reduceat(known, starts, axis=1, dtype=np.float32)
    means = np.add.reduceat(series, starts, axis=2) / np.where(count > 0, count, np.nan)
    bends = np.diff(means[:2], 2)
    bends[0] /= means[2, :, 1:-1]  # a bright sky adds photon noise, which is no fault
    for row in range(len(curves)):
        seen = bends[:, row, np.isfinite(bends[:, row]).all(axis=0)]
        follows[row] = seen.shape[1] >= _LEAST_BINS and _bend_together(seen)
    return follows


def _bend_together(bends: Array) -> bool:
    """`bends` are the second differences of the flux and of the background."""
    flux, sky = np.sign(bends) * np.sqrt(np.abs(bends))  # no single flare or glint decides
    if abs(flux @ sky) > _CORRELATED * np.linalg.norm(flux) * np.linalg.norm(sky):
        return True
    whole = bends.shape[1] // _RESTLESS_BINS * _RESTLESS_BINS
    unrest = np.sort(np.abs(bends[:, :whole]).reshape(2, -1, _RESTLESS_BINS))[
        ..., _RESTLESS_BINS // 2
    ]
    unrest, third = unrest[:, np.argsort(unrest[1])], unrest.shape[1] // 3
    calm, restless = unrest[:, :third].mean(axis=1), unrest[:, -third:].mean(axis=1)
    return bool((restless > _RESTLESS * calm).all())
