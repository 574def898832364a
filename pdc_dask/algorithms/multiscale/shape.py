"""What a star's own spectrum looks like: a prior for the bands too narrow to measure.

The variance of each such band is one of a ladder of levels, and is a step or two from that of the
next faster band, with rare jumps for a rotation peak. In the slowest bands it may fall but hardly
rise; otherwise leftover trend would pass for variability, and stay.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pdc_dask.algorithms.compiled import kernel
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
_SUMS = np.array([_INVERSE, np.ones(_LEVELS)])
_TILE = 32  # stars whose chains fit in the cache together


@dataclass(frozen=True, eq=False)
class SpectrumPrior:
    # [band, 3]: against keeping the level of the next faster band, the chance of each level's
    # rise, of each level's fall, and of a jump to any level.
    chances: Array
    hopeful_bands: int

    @cached_property
    def terms(self) -> Array:
        """The functions of the level that make up a log-likelihood: [band, level, 4].

        The last normalises the chances that lead from that level to the next slower band.
        """
        rise = np.arange(_LEVELS) - np.arange(_LEVELS)[:, None]
        up, down, jump = self.chances[1:].T[..., None, None]
        totals = (np.where(rise > 0, up, down) ** np.abs(rise) + jump).sum(axis=2)
        shares = np.pad(-np.log(totals), ((2, 0), (0, 0)))
        return np.stack(np.broadcast_arrays(-_INVERSE, np.log(_INVERSE), 1, shares), axis=2)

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
    chances = np.where(
        slowest[:chained, None],
        [np.exp(-1 / _SLOWEST_RISE), np.exp(-1 / _STEP), _SLOWEST_JUMP],
        [np.exp(-1 / _STEP), np.exp(-1 / _STEP), _JUMP],
    )
    return SpectrumPrior(chances, int(np.searchsorted(bands.edges, _HOPEFUL_COEFFICIENTS)))


def expected_weight(power: Array, counts: Array, prior: SpectrumPrior) -> Array:
    """Each band's expected inverse variance, given its sum of squares: [star, band]."""
    chained = len(prior.chances)
    weight = counts / power
    best = weight[:, chained:].max(axis=1, keepdims=True)
    ratio = np.clip(best / weight[:, : chained + 1], 1e-3, 2.0 ** (_LEVELS - 1))
    freedom = np.minimum(counts[:, : chained + 1], _WIDE)
    weight[:, :chained] = best * _smooth_levels(ratio, freedom, prior)
    weight[:, 0] = 1e-3 * weight[:, 1]  # the mean level is free
    return weight


def _smooth_levels(ratio: Array, freedom: Array, prior: SpectrumPrior) -> Array:
    """The forward-backward algorithm, from the first wide band down to the slowest."""
    ratio, half, chained = ratio.T, freedom.T / 2, len(prior.chances)
    factors = np.ones((chained + 1, 4, ratio.shape[1]))
    factors[:, 0], factors[:, 1] = half * ratio, half
    factors[:, 2] = half * (np.log(np.maximum(ratio, 1)) + np.minimum(ratio, 1))
    sums = np.empty((chained, 2, ratio.shape[1]))
    for start in range(0, ratio.shape[1], _TILE):
        evidence = prior.terms @ factors[..., start : start + _TILE]  # [band, level, star]
        np.exp(np.maximum(evidence, -_IMPOSSIBLE, out=evidence), out=evidence)
        posterior, scratch = evidence.copy(), np.empty((_LEVELS + 2, evidence.shape[2]))
        for first, last, step in ((chained, 1, -1), (1, chained - 1, 1)):
            message = np.ones(evidence.shape[1:])
            _pass_along(evidence, prior.chances, first, last, step, message, scratch, posterior)
        sums[..., start : start + _TILE] = _SUMS @ posterior[:chained]
    return (sums[:, 0] / sums[:, 1]).T


@kernel
def _pass_along(
    evidence: Array,
    chances: Array,
    first: int,
    last: int,
    step: int,
    message: Array,
    sums: Array,
    posterior: Array,
) -> None:
    """Multiply each band's `posterior` by what the bands before it, from `first`, say of it.

    Chances fall geometrically with the change of level, so one running sum up the levels and one
    down them take the place of a matrix product. `message` starts as ones; `sums` is scratch.
    """
    stars, running, total = message.shape[1], _LEVELS, _LEVELS + 1
    for band in range(first, last, step):
        link = band if step > 0 else band - 1
        up, down, jump = (
            chances[link, int(step > 0)],
            chances[link, int(step < 0)],
            chances[link, 2],
        )
        for star in range(stars):
            sums[running, star] = sums[total, star] = 0.0
        for level in range(_LEVELS):
            for star in range(stars):
                chance = message[level, star] * evidence[band, level, star]
                message[level, star] = chance
                sums[level, star] = sums[running, star] = up * sums[running, star] + chance
                sums[total, star] += chance
        for star in range(stars):
            sums[running, star], sums[total, star] = 0.0, 1 / sums[total, star]
        for level in range(_LEVELS - 1, -1, -1):
            for star in range(stars):
                chance = (sums[level, star] + sums[running, star]) * sums[total, star] + jump
                sums[running, star] = down * (sums[running, star] + message[level, star])
                message[level, star] = chance
                posterior[band + step, level, star] *= chance
