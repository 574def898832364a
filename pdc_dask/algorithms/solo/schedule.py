"""Regressors that follow from the clock and the spacecraft's events alone."""

from collections.abc import Iterator

import numpy as np

from pdc_dask.algorithms.cotrending import Timeline
from pdc_dask.algorithms.drift import slow_shapes
from pdc_dask.algorithms.solo.families import Family, smooth
from pdc_dask.datamodels.arrays import Array

_DAYS_FOR_DEGREE = (20.0, 45.0, 60.0)  # the drift polynomial gains a degree beyond each
_BREAK_DAYS = 0.4  # the spacecraft may have turned away, and cooled, in a gap so long
_RECOVERY_DAYS = (0.3, 1.0, 3.0)
_FADED = 20.0
_UNSTEADY_DAYS = (0.03, 0.3)
_MOST_EVENTS = 16  # of each kind


def drift_family(size: int, cadence_days: float) -> Family:
    """Focus and the pixels' sensitivity change with the season."""
    degree = 1 + int(np.searchsorted(_DAYS_FOR_DEGREE, size * cadence_days))
    return Family("drift", slow_shapes(size, degree) / np.arange(1, degree + 1)[:, None] ** 2.5)


def resumptions(gaps: Array, cadence_days: float) -> Array:
    """The first cadence after each long gap."""
    seen = np.flatnonzero(~gaps)
    pause = np.diff(seen)
    longest = np.argsort(-pause, kind="stable")[:_MOST_EVENTS]
    return np.sort(seen[1:][longest[pause[longest] * cadence_days > _BREAK_DAYS]])


def event_families(gaps: Array, timeline: Timeline, first: int) -> Iterator[Family]:
    """`gaps` starts at cadence `first` of the timeline, and both its ends are observed."""
    days, index = timeline.cadence_days, np.arange(len(gaps))
    resumed = resumptions(gaps, days)

    def since(events: Array) -> Array:
        """Days since each event, or infinity before it: [event, cadence]."""
        later = index - events[(events >= 0) & (events < len(gaps))][:_MOST_EVENTS, None]
        return np.where(later >= 0, later * days, np.inf)

    restarts, dumps = since(np.append(0, resumed)), since(timeline.dumps - first)
    for scale in _RECOVERY_DAYS:
        recoveries = _decay(restarts / scale)
        yield Family("recoveries", recoveries)
        if len(resumed) > 1:
            yield Family("like recoveries", recoveries[1:].sum(axis=0, keepdims=True))
    offsets = {"breaks": restarts[1:], "tweaks": since(timeline.tweaks - first), "dumps": dumps}
    for name, elapsed in offsets.items():
        if len(elapsed):
            yield Family(name, 1.0 * np.isfinite(elapsed))
    if len(dumps):
        yield Family("settling after dumps", _decay(dumps / _RECOVERY_DAYS[0]))
    # Around cadences that were flagged for poor pointing, the others are blurred too.
    unsteady = 1.0 * np.isin(index, timeline.unsteady - first)
    if unsteady.any():
        for scale in _UNSTEADY_DAYS:
            yield Family("poor pointing", smooth(unsteady, max(scale / days, 4))[None])


def _decay(lifetimes: Array) -> Array:
    """Cut off before it becomes subnormal, which would slow all later arithmetic."""
    return np.exp(-np.minimum(lifetimes, _FADED)) * (lifetimes < _FADED)
