"""Fill each star's gaps with samples that continue its variance at every time scale."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.gap_fill.autoregression import (
    find_runs,
    fit_filters,
    solve_missing,
    whiten,
)
from pdc_dask.algorithms.gap_fill.reflection import reflect
from pdc_dask.algorithms.statistics import cadences
from pdc_dask.datamodels.arrays import Array, Rows
from pdc_dask.datamodels.flags import Note
from pdc_dask.settings.paper import GapFillSettings

# With a smaller share of its cadences, or fewer, a star gets white noise.
_LEAST_SHARE = 0.1
_LEAST_KNOWN = 20
# An autoregressive model remembers about this many times its order.
_MEMORY = 2


@dataclass(frozen=True, eq=False)
class Filled(Rows):
    """Light curves without gaps."""

    flux: Array  # float32 [star, cadence]
    notes: Array  # int32 [star], Note bits


def fill_gaps(
    flux: Array,
    gaps: Array,
    events: Array,
    targets: Array,
    cadence_days: float,
    settings: GapFillSettings,
) -> Filled:
    """Fill short gaps from an autoregressive model, and long ones by reflection.

    Parameters
    ----------
    flux : [star, cadence]
        Relative flux. Values in gaps are ignored, and all others are returned untouched.
    gaps, events : bool [star, cadence]
        Events (transits, flares, outliers) are neither modelled nor copied.
    targets : int [star]
        Seeds each star's random numbers.
    """
    filled, notes = np.array(flux, np.float32), np.zeros(len(flux), np.int32)
    long_gap = min(cadences(settings.long_gap_days, cadence_days), _MEMORY * settings.max_order)
    for star in np.flatnonzero(gaps.any(axis=1)):
        missing = gaps[star] | events[star]
        max_order = settings.max_order
        if np.count_nonzero(~missing) < max(_LEAST_KNOWN, _LEAST_SHARE * len(missing)):
            notes[star], max_order = Note.WHITE_NOISE_FILL, 0
        random = np.random.default_rng(int(targets[star]) % 2**64)
        whole = _complete(filled[star], missing, max_order, long_gap, random)
        np.copyto(filled[star], whole, where=gaps[star])
    return Filled(filled, notes)


def _complete(
    flux: Array, missing: Array, max_order: int, long_gap: int, random: np.random.Generator
) -> Array:
    """One star with its missing samples replaced.

    Both kinds of gap are filled by choosing innovations, at random or by reflection, and solving
    for the flux that has them. The fill then meets the data in level and slope at both edges.
    """
    known = flux[~missing]
    if not len(known) or known.min() == known.max():
        return np.full(len(flux), known[0] if len(known) else 0)
    level, unknown = known.sum(dtype=float) / len(known), missing.nonzero()[0]
    series = flux - level
    series[unknown] = 0
    filters = fit_filters(series, missing, max_order, flux.dtype.type)
    of_known = whiten(series, filters, unknown)
    series[unknown] = solve_missing(unknown, filters, random.standard_normal(len(flux)) - of_known)
    long_runs = [run for run in find_runs(missing).tolist() if run[1] - run[0] >= long_gap]
    if max_order and long_runs:
        innovations = whiten(series, filters)
        for start, stop in long_runs:
            innovations[start:stop] = reflect(innovations, start, stop)
        series[unknown] = solve_missing(unknown, filters, innovations - of_known)
    return series + level
