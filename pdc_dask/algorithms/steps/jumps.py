"""Changes of level that are too large, or too late, to pass for a sensitivity drop."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pdc_dask.algorithms.statistics import cadences, row_median, tiles
from pdc_dask.algorithms.steps.shapes import Drop
from pdc_dask.datamodels.arrays import Array

DEEPEST_DROP = 0.1  # in log flux; real drops are under a tenth of this
_CUT_TRANSIT_DAYS, _CLEAR_RECOVERY = 2.5, 0.25  # the share of the depth that is regained
_LEVEL_DAYS = 1.0
_SPAN = 3  # observed cadences that a jump may take


def has_large_jump(residual: Array, missing: Array, cadence_days: float) -> Array:
    """Whether each row of log flux moves at once, and by much, from one steady level to another."""
    reach, found = cadences(_LEVEL_DAYS, cadence_days, least=5), np.zeros(len(residual), bool)
    for row in np.flatnonzero(np.ptp(residual, axis=1) > DEEPEST_DROP):
        seen = np.flatnonzero(~missing[row])
        flux = residual[row, seen]
        change = (flux[_SPAN:] - flux[:-_SPAN]) * (seen[_SPAN:] - seen[:-_SPAN] < reach / 2)
        starts = np.flatnonzero(np.abs(change) > DEEPEST_DROP)
        starts = starts[(starts >= _SPAN) & (starts < len(change) - _SPAN)]
        if len(starts):
            sides = sliding_window_view(np.pad(flux, reach, "edge"), reach)
            found[row] = any(
                _separates_levels(sides[starts[tile] + 1], sides[starts[tile] + _SPAN + reach])
                for tile in tiles(len(starts), reach)
            )
    return found


def _separates_levels(before: Array, after: Array) -> bool:
    """Whether any row is steady on both sides, at levels that are far apart."""
    height = np.abs(row_median(after) - row_median(before))
    large = height > DEEPEST_DROP
    if not large.any():
        return False
    low, high = np.quantile([before[large], after[large]], [0.1, 0.9], axis=2)
    return bool(((high - low).max(axis=0) < height[large] / 2).any())


def may_be_cut_transit(drop: Drop, missing: Array, cadence_days: float) -> bool:
    """Whether the data end before a transit would, and no clear recovery marks a drop."""
    end = len(missing) - int(np.argmin(missing[::-1]))
    if not 0 < (end - drop.at) * cadence_days <= _CUT_TRANSIT_DAYS:
        return False
    fall = -drop.series(end, cadence_days)[drop.at :]
    return bool(fall[-1] > (1 - _CLEAR_RECOVERY) * fall[0])
