"""Fit a sensitivity drop and its recovery, and weigh it against what a star can do itself."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.steps.window import Window
from pdc_dask.datamodels.arrays import Array

RECOVERY_DAYS = np.array([0.05, 0.13, 0.33, 0.8, 2.0])
_RATES = np.append(0, 1 / RECOVERY_DAYS)[:, None]  # the lasting drop does not decay
_REGAINED = (0.12, 0.24, 0.36, 0.48, 0.6)
# Each row weighs a lasting drop and the decaying terms; each starts at depth 1.
_MIXTURES = np.array(
    [np.eye(1 + len(RECOVERY_DAYS))[0]]
    + [
        np.append(1 - share, share * row)
        for share in _REGAINED
        for row in np.eye(len(RECOVERY_DAYS))
    ]
)
_MIXTURE_PRIOR = np.append(0.15, np.full(len(_MIXTURES) - 1, 0.85 / (len(_MIXTURES) - 1)))
_LONGEST_DIP_DAYS = 4.0
# Few transits last longer than this, so a longer, sharp dip must fit clearly better than a drop.
_LONG_DIP_DAYS, _LONG_DIP_PENALTY = 0.6, 10.0


@dataclass(frozen=True, eq=False)
class Drop:
    """A fitted sensitivity drop."""

    at: int  # the first low cadence
    terms: Array  # depths of the lasting drop and of each decaying term
    lasting_err: float
    significance: float

    def series(self, size: int, cadence_days: float) -> Array:
        """The drop in log flux at every cadence."""
        series, start = np.zeros(size), max(self.at, 0)
        if start < size:
            series[start:] = self.terms @ _terms(np.arange(start, size) - self.at, cadence_days)
        return series


def _terms(since: Array, cadence_days: float) -> Array:
    """Each term at these cadences after the drop: [term, cadence]."""
    return -np.exp(_RATES * (-cadence_days * since))


def locate_drop(window: Window, reach: int) -> int:
    """The offset, within `reach` of the window's centre, at which a plain drop fits best."""
    first, last = window.offset.searchsorted(-reach), window.offset.searchsorted(reach, "right")
    if first == last:
        return 0
    later = window.offset[first:]
    depth, error = window.match(-1.0 * (later >= later[: last - first, None]))
    best = first + (depth / error).argmax()
    return int(window.offset[best] - (window.width[best] - 1) / 2)


def fit_drop(window: Window, at: int, offset: int, cadence_days: float) -> Drop:
    """The posterior mean over recovery shapes of a drop at `at`, `offset` from the centre."""
    since = window.offset[window.offset.searchsorted(offset) :] - offset
    depth, error = window.match(_MIXTURES @ _terms(since, cadence_days))
    significance = np.maximum(depth / error, 0)
    highest = float(significance.max())
    chance = _MIXTURE_PRIOR * np.exp(0.5 * (significance**2 - highest**2))
    chance /= chance.sum()
    terms = (chance * np.maximum(depth, 0)).dot(_MIXTURES)
    lasting = _MIXTURES[:, 0]
    variance = chance.dot((lasting * depth - terms[0]) ** 2 + (lasting * error) ** 2)
    return Drop(int(at), terms, float(variance) ** 0.5, highest)


def stellar_evidence(
    window: Window, offset: int, cadence_days: float, enough: float = np.inf
) -> float:
    """The chi-square explained by the best transit, eclipse or flare at the same place, or by
    any that explains `enough`."""
    since, best = window.offset - offset + 0.5, 0.0
    ends = since + window.width / 2
    for dips in _dips(cadence_days):
        first = ends.searchsorted(dips.earliest)  # no shape reaches the bins before it
        shapes = np.empty((len(since) - first, len(dips.start)))
        _trapezoids(since[first:], window.width[first:], dips.start, dips.length, dips.blur, shapes)
        if dips.is_abrupt:
            shapes = np.concatenate([shapes, *_brightenings(since[first:], cadence_days)], axis=1)
        amplitude, error = window.match(shapes.T)
        explained = np.maximum(amplitude / error, 0) ** 2
        explained[: len(dips.start)] -= dips.penalty
        best = float(explained.max(initial=best))
        if best >= enough:
            break
    return best


def _brightenings(since: Array, cadence_days: float) -> tuple[Array, Array]:
    """Flares, and flat bumps that end at the supposed drop: each [bin, shape]."""
    lead, decay = _flares(cadence_days)
    elapsed = since[:, None] + lead
    risen = elapsed > 0
    flares = np.exp(np.maximum(elapsed, 0)[:, None] / -decay[:, None]) * risen[:, None]
    return flares.reshape(len(since), -1), risen & (since < 0)[:, None]


@kernel
def _trapezoids(
    since: Array, width: Array, start: Array, length: Array, blur: Array, shapes: Array
) -> None:
    """Dips of depth 1 as [bin, dip]. No edge is sharper than its bin is wide."""
    for row in range(since.size):
        middle, least = since[row], np.float64(width[row])
        for dip in range(start.size):
            slope = 1 / (blur[dip] if blur[dip] > least else least)
            fall = (middle - start[dip]) * slope
            rise = fall - length[dip] * slope
            fall = -0.5 if fall < -0.5 else 0.5 if fall > 0.5 else fall
            rise = -0.5 if rise < -0.5 else 0.5 if rise > 0.5 else rise
            shapes[row, dip] = rise - fall


class _Dips(NamedTuple):
    """Trapezoids, in cadences."""

    start: Array  # mid-ingress
    length: Array
    blur: Array  # the time that ingress takes
    penalty: Array  # in chi-square
    earliest: float  # none begins before this
    is_abrupt: bool  # they begin no earlier than flares do, and are fitted with them


@lru_cache(maxsize=4)
def _dips(cadence_days: float) -> list[_Dips]:
    """In two groups, as most begin so late that they can be fitted on fewer bins."""
    lengths = np.unique(np.geomspace(cadence_days, _LONGEST_DIP_DAYS, 48) // cadence_days).clip(1)
    shapes = []
    for length in lengths:
        for softness in (0.03, 0.15, 0.5):
            blur = max(softness * length, 1.0)
            shifts = (0.0,) if blur == 1 and softness > 0.03 else (-0.35 * blur, 0.0, 0.35 * blur)
            shapes += [(shift, length, blur) for shift in shifts]
    start, length, blur = np.unique(shapes, axis=0).T
    unlikely = (length * cadence_days > _LONG_DIP_DAYS) & (blur < 0.1 * length)
    penalty = _LONG_DIP_PENALTY * unlikely
    contact, onset = start - blur / 2, -_flares(cadence_days)[0].max()
    groups = ((contact >= onset, onset, True), (contact < onset, contact.min(), False))
    return [
        _Dips(start[own], length[own], blur[own], penalty[own], earliest, is_abrupt)
        for own, earliest, is_abrupt in groups
        if is_abrupt or own.any()
    ]


@lru_cache(maxsize=4)
def _flares(cadence_days: float) -> tuple[Array, Array]:
    """The cadences from a flare's onset to the supposed drop, and its decay times."""
    hour = 1 / (24 * cadence_days)
    leads = np.unique(np.geomspace(1, max(6 * hour, 2), 10).round())
    return leads, hour * np.array([0.5, 1.2, 3])


def drop_like(shape: Array, shape_cadence_days: float, at: int) -> Drop:
    """A drop at `at` that goes on like `shape`, which was measured at another cadence."""
    terms = np.linalg.lstsq(_terms(np.arange(len(shape)), shape_cadence_days).T, shape, rcond=1e-6)[
        0
    ]
    return Drop(int(at), terms, 0.0, np.inf)
