"""Reduce a series to what a screen can show. Each zoom asks again, down to every cadence."""

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.figures.curves import Curves

MOST_DOTS = 6000
_COLUMNS = 1000  # about one for each pixel
_GAP_DAYS = 0.2  # a line is broken across a longer one


def thin(x: Array, y: Array, columns: int = _COLUMNS) -> Array:
    """Which points to draw: each column's extremes, so no transit is lost, and an even sample."""
    known = np.flatnonzero(np.isfinite(y))
    if len(known) <= MOST_DOTS:
        return known
    column, y = _columns(x[known], columns), y[known]
    # At random, since every nth point of a periodic star would draw a false pattern.
    kept = [np.random.default_rng(0).choice(len(y), MOST_DOTS - 2 * columns, replace=False)]
    for extreme in (np.fmin, np.fmax):
        at_limit = np.flatnonzero(y == _reduce(extreme, column, y)[column])
        kept.append(at_limit[np.unique(column[at_limit], return_index=True)[1]])
    return np.asarray(known[np.unique(np.concatenate(kept))])


def line_and_band(curves: Curves, name: str, error_name: str) -> tuple[Array, Array]:
    """[2, point] twice: the means of each column, and the outline of twice `error` about them.

    NaN breaks both at gaps and between units. The errors are correlated, so means keep them.
    """
    time, y, error = curves.time, curves.series[name], curves.series[error_name]
    known = np.isfinite(y)
    if not known.any():
        return np.empty((2, 0)), np.empty((2, 0))
    # Each unit has columns of its own.
    unit = np.cumsum(np.append(False, curves.unit[1:] != curves.unit[:-1]))[known]
    column = _columns(time[known], _COLUMNS) + unit * _COLUMNS
    counts = np.bincount(column)
    filled = np.flatnonzero(counts)
    sums = np.array([np.bincount(column, v[known])[filled] for v in (time, y, error)])
    means = sums / counts[filled]
    is_gap = (np.diff(filled) > 1) & (np.diff(means[0]) > _GAP_DAYS)
    breaks = np.flatnonzero(is_gap | (np.diff(filled // _COLUMNS) > 0)) + 1
    line, band, gap = [], [], np.full((2, 1), np.nan)
    for x, middle, sigma in np.split(means, breaks, axis=1):
        line += [np.array([x, middle]), gap]
        band += [np.array([x, middle + 2 * sigma]), np.array([x, middle - 2 * sigma])[:, ::-1], gap]
    return np.hstack(line), np.hstack(band)


def _columns(x: Array, count: int) -> Array:
    share = (x - x.min()) / (np.ptp(x) or 1)
    return np.asarray(np.minimum(share * count, count - 1).astype(int))


def _reduce(extreme: np.ufunc, column: Array, y: Array) -> Array:
    limits = np.full(column.max() + 1, np.nan, y.dtype)
    extreme.at(limits, column, y)
    return limits
