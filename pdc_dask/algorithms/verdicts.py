"""Whether a correction did harm, or left the sky in: judged from a star's flux before and after."""

import numpy as np

from pdc_dask.algorithms.cotrending import Curves
from pdc_dask.algorithms.statistics import cadences, fill_linearly, row_count, white_noise
from pdc_dask.algorithms.transit_noise import bin_sums, transit_noise
from pdc_dask.datamodels.arrays import Array

# Growth in scatter beyond what chance gives: between cadences, over a transit, and in all.
_WHITE, _TRANSIT, _OVERALL = 1.1, 1.3, 1.5
_BIN_DAYS, _LEAST_BINS = 0.08, 60
_CORRELATED = 0.7
_RESTLESS, _RESTLESS_BINS = 3.0, 12


def is_noisier(curves: Curves, cotrended: Array, cadence_days: float) -> Array:
    """The stars that came out clearly noisier than they went in, on any time scale."""
    skip = curves.skipped
    used = (~skip).astype(np.float32)
    count = np.maximum(row_count(~skip), 1).astype(np.float32)

    def scatter(flux: Array) -> Array:
        filled = fill_linearly(flux, skip)
        slower = transit_noise(filled, skip, cadence_days)
        filled -= (np.vecdot(filled, used) / count)[:, None]
        filled *= used
        overall = np.sqrt(np.vecdot(filled, filled) / count)
        return np.array([white_noise(flux, skip), slower, overall])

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
    width = cadences(_BIN_DAYS, cadence_days)
    known = ~curves.gaps & np.isfinite(curves.background)
    rows = np.flatnonzero(row_count(known) >= _LEAST_BINS)
    if not len(rows):
        return follows
    unknown = ~known[rows]
    count = bin_sums(known[rows].astype(np.float32), width)
    count[count == 0] = np.nan

    def means(series: Array) -> Array:
        series = series[rows]
        np.copyto(series, 0, where=unknown)
        return bin_sums(series, width) / count

    bends = np.diff([means(cotrended), means(curves.background)], 2)
    bends[0] /= means(curves.error)[:, 1:-1]  # a bright sky adds photon noise, which is no fault
    seen = np.isfinite(bends).all(axis=0)
    np.copyto(bends, 0, where=~seen)
    together = _bend_together(bends) | _restless_together(np.abs(bends), seen)
    follows[rows] = together & (row_count(seen) >= _LEAST_BINS)
    return follows


def _bend_together(bends: Array) -> Array:
    """`bends` are the second differences of the flux and of the background: [2, star, bin]."""
    flux, sky = np.copysign(np.sqrt(np.abs(bends)), bends)  # no single flare or glint decides
    flux_norm, sky_norm = np.sqrt([np.vecdot(flux, flux), np.vecdot(sky, sky)])
    return np.abs(np.vecdot(flux, sky)) > _CORRELATED * flux_norm * sky_norm


def _restless_together(sizes: Array, seen: Array) -> Array:
    """Whether both bend far more in the third of the time when the background bends most."""
    count, groups = row_count(seen)[:, None], seen.shape[1] // _RESTLESS_BINS
    packed, leading = np.zeros_like(sizes), np.arange(seen.shape[1]) < count
    packed[0][leading], packed[1][leading] = sizes[0][seen], sizes[1][seen]
    grouped = packed[..., : groups * _RESTLESS_BINS].reshape(2, len(seen), groups, _RESTLESS_BINS)
    unrest = np.sort(grouped)[..., _RESTLESS_BINS // 2]
    rank, whole = np.arange(groups), count // _RESTLESS_BINS
    order = np.argsort(np.where(rank < whole, unrest[1], np.inf), kind="stable")
    unrest = np.take_along_axis(unrest, order[None], axis=2)
    calm, restless = rank < whole // 3, (rank >= whole - whole // 3) & (rank < whole)
    return ((unrest * restless).sum(axis=2) > _RESTLESS * (unrest * calm).sum(axis=2)).all(axis=0)
