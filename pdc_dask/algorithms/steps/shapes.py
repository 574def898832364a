"""Fit a sensitivity drop and its recovery, and weigh it against what a star can do itself."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.steps.window import Window
from pdc_dask.datamodels.arrays import Array

RECOVERY_DAYS = np.array([0.05, 0.13, 0.33, 0.8, 2.0])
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
        return self.terms @ _terms(np.arange(size) - self.at, cadence_days)


def _terms(since: Array, cadence_days: float) -> Array:
    decay = np.exp(-np.maximum(since, 0) * cadence_days / RECOVERY_DAYS[:, None])
    return -np.vstack([np.ones(len(since)), decay]) * (since >= 0)


def locate_drop(window: Window, reach: int) -> int:
    """The offset, within `reach` of the window's centre, at which a plain drop fits best."""
    near = np.abs(window.offset) <= reach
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
    return Drop(int(at), terms, float(variance**0.5), float(significance.max()))


def stellar_evidence(window: Window, offset: int, cadence_days: float) -> float:
    """The chi-square explained by the best transit, eclipse or flare at the same place."""
    since = window.offset - offset + 0.5
    start, length, blur = _dips(cadence_days)

    def edge(centre: Array) -> Array:
        ramp = (since - centre[:, None]) / np.maximum(blur[:, None], window.width)
        return np.clip(ramp + 0.5, 0, 1)

    lead, decay = _flares(cadence_days)
    elapsed = since + lead[:, None]
    flares = np.exp(-np.maximum(elapsed, 0) / decay[:, None]) * (elapsed > 0)
    bumps = (np.unique(lead)[:, None] + since > 0) & (since < 0)
    amplitude, error = window.match(np.vstack([edge(start + length) - edge(start), flares, bumps]))
    unlikely = (length * cadence_days > _LONG_DIP_DAYS) & (blur < 0.1 * length)
    explained = np.maximum(amplitude / error, 0) ** 2
    explained[: len(length)] -= _LONG_DIP_PENALTY * unlikely
    return float(explained.max())


@lru_cache(maxsize=4)
def _dips(cadence_days: float) -> tuple[Array, Array, Array]:
    """Mid-ingress, duration and ingress time of trapezoids, in cadences."""
    lengths = np.unique(np.geomspace(cadence_days, _LONGEST_DIP_DAYS, 48) // cadence_days).clip(1)
    shapes = []
    for length in lengths:
        for softness in (0.03, 0.15, 0.5):
            blur = max(softness * length, 1.0)
            shifts = (0.0,) if blur == 1 and softness > 0.03 else (-0.35 * blur, 0.0, 0.35 * blur)
            shapes += [(shift, length, blur) for shift in shifts]
    start, length, blur = np.unique(shapes, axis=0).T
    return start, length, blur


@lru_cache(maxsize=4)
def _flares(cadence_days: float) -> tuple[Array, Array]:
    """Cadences from a flare's onset to the supposed drop, and its decay time."""
    hour = 1 / (24 * cadence_days)
    leads = np.unique(np.geomspace(1, max(6 * hour, 2), 10).round())
    lead, decay = np.meshgrid(leads, hour * np.array([0.5, 1.2, 3]))
    return lead.ravel(), decay.ravel()


def drop_like(shape: Array, shape_cadence_days: float, at: int) -> Drop:
    """A drop at `at` that goes on like `shape`, which was measured at another cadence."""
    terms = np.linalg.lstsq(_terms(np.arange(len(shape)), shape_cadence_days).T, shape, rcond=1e-6)[
        0
    ]
    return Drop(int(at), terms, 0.0, np.inf)
