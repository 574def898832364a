"""What a star's own spectrum looks like: a prior for the bands too narrow to measure."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.multiscale.basis import T
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.model.arrays import Array

_STATES = 32
# Inverse variances relative to the star's quietest band; each state doubles the variance.
LEVELS = 0.5 ** np.arange(_STATES)
_WIDE = 20


@dataclass(frozen=True, eq=False)
class SpectrumPrior:
    transitions: Array  # [band, level of the next faster band, level of this one]


@lru_cache(maxsize=8)
def spectrum_prior(size: int, cadence_days: float) -> SpectrumPrior:
    bands = bands_for(size)
    wide = np.flatnonzero(bands.widths >= _WIDE)
    chained = int(wide[0]) if len(wide) else len(bands) // 2
    state = np.arange(_STATES)
    rise = state - state[:, None]
    transitions = np.zeros((chained, _STATES, _STATES))
    for band in range(1, chained):
        slowest = bands.edges[band] <= T.get("slowk", 4)
        up = T.get("up0", 0.4) if slowest else T.get("up", 1.5)
        down = T.get("down0", 1.5) if slowest else T.get("down", 1.5)
        chance = np.exp(-np.where(rise > 0, rise / up, -rise / down))
        chance += T.get("tail0", 1e-5) if slowest else T.get("tail", 2e-3)
        transitions[band] = chance / chance.sum(axis=1, keepdims=True)
    return SpectrumPrior(transitions)
