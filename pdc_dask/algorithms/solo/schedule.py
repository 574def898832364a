"""Regressors that follow from the clock and the spacecraft's events alone."""

from collections.abc import Iterator

import numpy as np

from pdc_dask.algorithms.cotrending import Timeline
from pdc_dask.algorithms.drift import slow_shapes
from pdc_dask.algorithms.solo.families import Family, smooth
from pdc_dask.model.arrays import Array

_DAYS_FOR_DEGREE = (20.0, 45.0, 60.0)  # the drift polynomial gains a degree beyond each
_BREAK_DAYS = 0.4  # the spacecraft may have turned away, and cooled, in a gap so long
_RECOVERY_DAYS = (0.3, 1.0, 3.0)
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
    since = (index - np.append(0, resumed)[:, None]) * days
    for scale in _RECOVERY_DAYS:
        recoveries = np.exp(-np.minimum(np.abs(since) / scale, 30)) * (since >= 0)
        yield Family("recoveries", recoveries)
        if len(resumed) > 1:
            yield Family("like recoveries", recoveries[1:].sum(axis=0, keepdims=True))
    for name, at in (
        ("breaks", resumed),
        ("tweaks", timeline.tweaks - first),
        ("momentum dumps", timeline.dumps - first),
    ):
        at = at[(at > 0) & (at < len(gaps))][:_MOST_EVENTS]
        if len(at):
            yield Family(name, 1.0 * (index >= at[:, None]))
    # Around cadences that were flagged for poor pointing, the others are blurred too.
    at = timeline.unsteady - first
    unsteady = 1.0 * np.isin(index, at)
    if unsteady.any():
        for scale in _UNSTEADY_DAYS:
            yield Family("poor pointing", smooth(unsteady, max(scale / days, 4))[None])
