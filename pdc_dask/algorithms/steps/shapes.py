"""Fit a sensitivity drop and its recovery, and weigh it against what a star can do itself."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.steps.window import Window
from pdc_dask.model.arrays import Array

RECOVERY_DAYS = np.array([0.05, 0.13, 0.33, 0.8, 2.0])
_REGAINED = (0.12, 0.24, 0.36, 0.48, 0.6)
# Each row weighs a lasting drop and the decaying terms; each starts at depth 1.
_MIXTURES = np.array(
    [np.eye(1 + len(RECOVERY_DAYS))[0]]
    + [np.append(1 - share, share * row) for share in _REGAINED for row in np.eye(len(RECOVERY_DAYS))]
)
_MIXTURE_PRIOR = np.append(0.15, np.full(len(_MIXTURES) - 1, 0.85 / (len(_MIXTURES) - 1)))
_SEARCH_CADENCES = 16
_DIP_DAYS = (0.02, 4.0)


@dataclass(frozen=True)
class Drop:
    """A fitted sensitivity drop."""

    at: int  # the first low cadence
    terms: Array  # depths of the lasting drop and of each decaying term
    lasting_err: float
    significance: float

    def series(self, size: int, cadence_days: float) -> Array:
        """The drop in log flux at every cadence."""
        return self.terms @ _terms(np.arange(size) - self.at, cadence_days)


def _terms(since: Array, cadence_days: float) -> Array:
    decay = np.exp(-np.maximum(since, 0) * cadence_days / RECOVERY_DAYS[:, None])
    return -np.vstack([np.ones(len(since)), decay]) * (since >= 0)


def locate_drop(window: Window) -> int:
    """The offset, near the window's centre, at which a plain drop fits best."""
    near = np.abs(window.offset) <= _SEARCH_CADENCES
    starts = window.offset[near] - (window.width[near] - 1) / 2
    if not len(starts):
        return 0
    depth, error = window.match(-1.0 * (window.offset >= starts[:, None]))
    return int(starts[np.argmax(depth / error)])


def fit_drop(window: Window, at: int, offset: int, cadence_days: float) -> Drop:
    """The posterior mean over recovery shapes of a drop at `at`, `offset` from the centre."""
    depth, error = window.match(_MIXTURES @ _terms(window.offset - offset, cadence_days))
    significance = np.maximum(depth / error, 0)
    chance = _MIXTURE_PRIOR * np.exp(0.5 * (significance**2 - significance.max() ** 2))
    chance /= chance.sum()
    terms = (chance * np.maximum(depth, 0)) @ _MIXTURES
    lasting = _MIXTURES[:, 0]
    variance = chance @ ((lasting * depth - terms[0]) ** 2 + (lasting * error) ** 2)
    return Drop(at, terms, float(variance**0.5), float(significance.max()))


def stellar_significance(window: Window, offset: int, cadence_days: float) -> float:
    """How well the best transit, eclipse, flare or gradual fading explains the same drop."""
    since = window.offset - offset + 0.5
    hour = max(1.0, 1 / (24 * cadence_days))

    def edge(centre: Array, blur: Array) -> Array:
        return np.clip((since - centre[:, None]) / np.maximum(blur[:, None], window.width) + 0.5, 0, 1)

    lengths = np.unique(np.geomspace(*_DIP_DAYS, 44) // cadence_days + 1)
    length, softness, shift = (
        grid.ravel() for grid in np.meshgrid(lengths, [0.0, 0.17, 0.6], [-0.3, 0.0, 0.3])
    )
    distinct = (softness * length > 1) | (softness == 0) & (shift == 0)
    length, blur = length[distinct], (softness * length)[distinct]
    start = shift[distinct] * blur
    dips = edge(start + length, blur) - edge(start, blur)

    short = lengths[lengths <= 12 * hour]
    bumps = edge(-short, 0 * short) - edge(0 * short, 0 * short)
    lead, decay = (grid.ravel()[:, None] for grid in np.meshgrid(short[:8], hour * np.array([1, 3])))
    flares = np.exp(-np.maximum(since + lead, 0) / decay) * (since + lead > 0)
    amplitude, error = window.match(np.vstack([dips, bumps, flares]))
    return float(np.max(amplitude / error))


def drop_like(shape: Array, shape_cadence_days: float, at: int) -> Drop:
    """A drop at `at` that goes on like `shape`, which was measured at another cadence."""
    terms = np.linalg.lstsq(_terms(np.arange(len(shape)), shape_cadence_days).T, shape, rcond=1e-6)[0]
    return Drop(int(at), terms, 0.0, np.inf)
