"""Decide whether a peak of the step filter is a sensitivity drop or the star's own doing."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.events import Boxes
from pdc_dask.algorithms.statistics import cadences
from pdc_dask.algorithms.steps.response import EnsembleResponse
from pdc_dask.algorithms.steps.shapes import Drop, fit_drop, locate_drop, stellar_evidence
from pdc_dask.algorithms.steps.window import Window
from pdc_dask.datamodels.arrays import Array

_TRANSIT_DAYS = 0.7
_NEAR = 3  # cadences
_STRIKE_SIGMA = 4.0
# A drop shallower than this share of the white noise cannot be told from leftover trend.
_LEAST_DEPTH = 0.7


@dataclass(frozen=True)
class Bar:
    """What a drop must clear."""

    significance: float
    margin: float  # chi-square over the best stellar explanation


@kernel
def _peaks(
    response: Array, strength: Array, duration: Array, least: float, reach: int
) -> tuple[Array, Array, Array]:
    """Each local maximum above `least`, the best box with an edge there, and the lowest response
    nearby."""
    size, count = len(response), 0
    place, box, trough = np.empty(size, np.int64), np.zeros(size), np.zeros(size)
    for at in range(size):
        highest = response[at] > least
        if highest:
            for other in range(max(at - reach // 2, 0), min(at + reach // 2 + 1, size)):
                highest = highest and response[other] <= response[at]
        if highest:
            for start in range(max(at - reach, 0), min(at + reach + 1, size)):
                apart = min(abs(start - at), abs(start + duration[start] - at))
                if apart <= _NEAR + duration[start] // 4:
                    box[count] = max(box[count], strength[start])
                trough[count] = min(trough[count], response[start])
            place[count] = at
            count += 1
    return place[:count], box[:count], trough[:count]


def candidates(response: Array, boxes: Boxes, least: float, cadence_days: float) -> Array:
    """The peaks of one star's response, strongest first, that are not plainly one edge of a dip.

    A box has two edges, so it matches a dip about 1.4 times as well as a step does.
    """
    reach = cadences(_TRANSIT_DAYS, cadence_days)
    place, box, trough = _peaks(response, boxes.strength, boxes.duration, least, reach)
    height = response[place]
    steplike = (box < 1.25 * height) | (box < 1.7 * height) & (-trough < 0.7 * height)
    return place[steplike][np.argsort(-height[steplike], kind="stable")]


def events_around(events: Array, at: int) -> slice:
    """The cadences near `at`, widened to hold any event that touches them."""
    start, stop = max(at - _NEAR, 0), min(at + _NEAR, len(events))
    while start > 0 and events[start] and events[start - 1]:
        start -= 1
    while stop < len(events) and events[stop - 1] and events[stop]:
        stop += 1
    return slice(start, stop)


@dataclass(frozen=True, eq=False)
class Vetting:
    """One star, as it stands when a candidate is looked at."""

    residual: Array
    excluded: Array  # gaps and known transits
    events: Array
    covariance: Array  # from `window_covariance`
    noise: float  # point to point
    floor: float  # the same, without fast pulsations
    ensemble: EnsembleResponse
    cadence_days: float

    def vet(self, at: int, bar: Bar) -> Drop | None:
        # A drop's own edge may have been taken for an event, so look under that mask.
        around = events_around(self.events, at)
        missing = self.excluded | self.events
        missing[around] = self.excluded[around]
        centre, reach = (around.start + around.stop) // 2, (around.stop - around.start) // 2 + 2
        for _ in range(2):
            window = self._window(missing, centre)
            if not window.usable:
                return None
            offset = locate_drop(window, reach)
            at = centre + offset
            if abs(offset) <= 2 * _NEAR:
                break
            centre, reach = at, 2 * _NEAR
        if self.excluded[max(at - _NEAR, 0) : at].all():
            return None  # a change of level across a gap is the cotrending's business

        if self._struck(at, missing):
            missing[at - 1] = True
            window, offset = self._window(missing, at), 0
            if not window.usable:
                return None

        drop = fit_drop(window, at, offset, self.cadence_days)
        unusual = (drop.significance - max(self.ensemble.centre[at], 0)) / self.ensemble.scale[at]
        if unusual < bar.significance or drop.terms.sum() < _LEAST_DEPTH * self.floor:
            return None
        lead = drop.significance**2 - stellar_evidence(window, offset, self.cadence_days)
        return drop if lead > bar.margin else None

    def _window(self, missing: Array, at: int) -> Window:
        return Window(self.residual, missing, self.covariance, at, self.cadence_days)

    def _struck(self, at: int, missing: Array) -> bool:
        """Whether the particle that damaged the pixel also brightened the cadence before `at`."""
        earlier = slice(max(at - 1 - 2 * _NEAR, 0), at - 1)
        before = self.residual[earlier][~missing[earlier]][-_NEAR:]
        if missing[at - 1] or not len(before):
            return False
        return bool(self.residual[at - 1] > np.median(before) + _STRIKE_SIGMA * self.noise)
