"""What a star's own spectrum looks like: a prior for the bands too narrow to measure.

The variance of each such band is one of a ladder of levels, and is a step or two from that of the
next faster band, with rare jumps for a rotation peak. In the slowest bands it may fall but hardly
rise; otherwise leftover trend would pass for variability, and stay.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.datamodels.arrays import Array

_LEVELS = 32  # each has twice the variance of the last, from that of the star's quietest band
_WIDE = 20  # coefficients; a band with as many is simply measured
_STEP, _JUMP = 1.5, 2e-3  # typical change in levels; relative chance of any other
_SLOWEST_RISE, _SLOWEST_JUMP = 0.4, 1e-12
_SLOWEST_DAYS, _SLOWEST_BANDS = 40.0, 2  # slower than this, and in any case this many
_HOPEFUL_COEFFICIENTS = 12
_INVERSE = 0.5 ** np.arange(_LEVELS)
_IMPOSSIBLE = 100.0  # log-likelihood; a floor keeps the products clear of underflow


@dataclass(frozen=True, eq=False)
class SpectrumPrior:
    transitions: Array  # [band, level of the next faster band, level of this one]
    hopeful_bands: int

    def hopeful(self, weight: Array) -> Array:
        """Starting weights that take the star to be no more variable at long periods than at
        middling ones. From here a real slow signal asserts itself, but from the other side a
        leftover trend would never be recognised."""
        slow = self.hopeful_bands
        middling = 1 / np.mean(1 / weight[:, slow : slow + 2], axis=1, keepdims=True)
        hopeful = np.array(weight, order="C")
        hopeful[:, 1:slow] = np.maximum(weight[:, 1:slow], middling)
        return hopeful


@lru_cache(maxsize=8)
def spectrum_prior(size: int, cadence_days: float) -> SpectrumPrior:
    bands = bands_for(size)
    wide = np.flatnonzero(bands.widths >= _WIDE)
    chained = int(wide[0]) if len(wide) else len(bands) // 2
    slowest = bands.periods(cadence_days) > _SLOWEST_DAYS
    slowest[: _SLOWEST_BANDS + 1] = True
    slowest = slowest[:chained, None, None]
    rise = np.arange(_LEVELS) - np.arange(_LEVELS)[:, None]
    chance = np.exp(-np.abs(rise) / np.where(slowest & (rise > 0), _SLOWEST_RISE, _STEP))
    chance += np.where(slowest, _SLOWEST_JUMP, _JUMP)
    hopeful_bands = int(np.searchsorted(bands.edges, _HOPEFUL_COEFFICIENTS))
    return SpectrumPrior(chance / chance.sum(axis=2, keepdims=True), hopeful_bands)


def expected_weight(power: Array, counts: Array, prior: SpectrumPrior) -> Array:
    """Each band's expected inverse variance, given its sum of squares: [star, band]."""
    chained = len(prior.transitions)
    weight = counts / power
    best = weight[:, chained:].max(axis=1, keepdims=True)
    ratio = np.clip(best / weight[:, : chained + 1], 1e-3, 2.0 ** (_LEVELS - 1))
    freedom = np.minimum(counts[:, : chained + 1], _WIDE)
    weight[:, :chained] = best * _smooth_levels(ratio, freedom, prior.transitions)
    weight[:, 0] = 1e-3 * weight[:, 1]  # the mean level is free
    return weight


def _smooth_levels(ratio: Array, freedom: Array, transitions: Array) -> Array:
    """The forward-backward algorithm, from the first wide band down to the slowest."""
    chained = len(transitions)
    ratio, freedom = ratio.T[..., None], freedom.T[..., None]
    cost = ratio * _INVERSE - np.log(_INVERSE * np.maximum(ratio, 1)) - np.minimum(ratio, 1)
    evidence = np.exp(-np.minimum(freedom / 2 * cost, _IMPOSSIBLE))
    posterior = evidence.copy()
    for band in range(chained - 1, 0, -1):
        posterior[band] *= posterior[band + 1] @ transitions[band]
        posterior[band] /= posterior[band].sum(axis=1, keepdims=True)
    behind = np.ones_like(posterior[0])
    for band in range(1, chained - 1):
        behind = (behind * evidence[band]) @ transitions[band].T
        behind /= behind.sum(axis=1, keepdims=True)
        posterior[band + 1] *= behind
    return (posterior[:chained] @ _INVERSE / posterior[:chained].sum(axis=2)).T
