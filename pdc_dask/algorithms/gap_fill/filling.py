"""Fill each star's gaps with samples that continue its variance at every time scale."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.gap_fill.autoregression import fit_filters, solve_missing, whiten
from pdc_dask.algorithms.gap_fill.reflection import reflect
from pdc_dask.algorithms.statistics import cadences, find_runs, row_count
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
    missing = gaps | events
    sparse = row_count(~missing) < max(_LEAST_KNOWN, _LEAST_SHARE * missing.shape[1])
    row, *edges = find_runs(~missing)
    runs = np.split(np.column_stack(edges), np.searchsorted(row, np.arange(1, len(flux))))
    for star in np.flatnonzero(gaps.any(axis=1)):
        max_order = settings.max_order
        if sparse[star]:
            notes[star], max_order = Note.WHITE_NOISE_FILL, 0
        random = np.random.default_rng(int(targets[star]) % 2**64)
        unknown = missing[star].nonzero()[0]
        values = _complete(filled[star], unknown, runs[star], max_order, long_gap, random)
        is_gap = gaps[star][unknown]
        filled[star][unknown[is_gap]] = values[is_gap]
    return Filled(filled, notes)


def _complete(
    flux: Array,
    unknown: Array,
    runs: Array,
    max_order: int,
    long_gap: int,
    random: np.random.Generator,
) -> Array:
    """One star's values at the indices `unknown`, from the `runs` of known samples.

    Both kinds of gap are filled by choosing innovations, at random or by reflection, and solving
    for the flux that has them. The fill then meets the data in level and slope at both edges.
    """
    series = flux.astype(float)
    series[unknown] = 0
    level = series.sum() / max(len(flux) - len(unknown), 1)
    series -= level
    series[unknown] = 0
    if series @ series == 0:
        return np.full(len(unknown), level)
    filters = fit_filters(series, runs, max_order, np.float32)
    of_known = whiten(series, filters, unknown)
    values = solve_missing(unknown, filters, random.standard_normal(len(flux)) - of_known)
    between = np.concatenate(([0], runs.ravel(), [len(flux)])).reshape(-1, 2)
    long_runs = between[between[:, 1] - between[:, 0] >= long_gap]
    if max_order and len(long_runs):
        series[unknown] = values
        innovations = whiten(series, filters)
        for start, stop in long_runs:
            innovations[start:stop] = reflect(innovations, start, stop)
        values = solve_missing(unknown, filters, innovations - of_known)
    return values + level
