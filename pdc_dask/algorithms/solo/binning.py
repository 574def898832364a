"""Fast cadences are fitted as half-hour means, plus the scatter about those means."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.statistics import cadences
from pdc_dask.datamodels.arrays import Array

_BIN_DAYS = 0.02
_FEWEST_BINS, _MOST_BINS = 200, 5000


@dataclass(frozen=True, eq=False)
class Binned:
    """Regressors, with the flux as the last row."""

    rows: Array  # [row, bin]
    missing: Array  # bool [bin]
    days: float
    within: Array | None = None  # [row, row]: sums of products about the bins' means
    freedom: int = 0  # of those sums


def bin_width(gaps: Array, cadence_days: float) -> int:
    usual = min(cadences(_BIN_DAYS, cadence_days), int((~gaps).sum()) // _FEWEST_BINS)
    return max(usual, -(-len(gaps) // _MOST_BINS))


def bin_rows(rows: Array, skip: Array, width: int, cadence_days: float) -> Binned:
    if width == 1:
        return Binned(rows, skip, cadence_days)
    starts = np.arange(0, len(skip), width)
    count = np.add.reduceat(~skip, starts, dtype=int)
    means = np.add.reduceat(rows * ~skip, starts, axis=1, dtype=float) / np.maximum(count, 1)
    inside = (rows - np.repeat(means, width, axis=1)[:, : len(skip)]) * ~skip
    missing = count < np.median(count[count > 0]) / 2
    freedom = int(np.maximum(count - 1, 0).sum())
    return Binned(means, missing, cadence_days * width, inside @ inside.T, freedom)
