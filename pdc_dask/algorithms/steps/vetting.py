"""Decide whether a peak of the step filter is a sensitivity drop or the star's own doing."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.events import Boxes
from pdc_dask.algorithms.statistics import cadences, find_true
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


def candidates(
    response: Array, high: Array, boxes: Boxes, cadence_days: float
) -> tuple[Array, Array]:
    """The rows and cadences of the peaks among the `high` responses, strongest first, that are
    not plainly one edge of a dip.

    A box has two edges, so it matches a dip about 1.4 times as well as a step does.
    """
    row, at = find_true(high)
    is_peak, (box, trough) = np.empty(len(at), bool), np.zeros((2, len(at)), np.float32)
    reach = cadences(_TRANSIT_DAYS, cadence_days)
    _survey(response, boxes.strength, boxes.duration, row, at, reach, is_peak, box, trough)
    height = response[row, at]
    steplike = is_peak & ((box < 1.25 * height) | (box < 1.7 * height) & (-trough < 0.7 * height))
    order = np.flatnonzero(steplike)[np.argsort(-height[steplike], kind="stable")]
    return row[order], at[order]


@kernel
def _survey(
    response: Array,
    strength: Array,
    duration: Array,
    rows: Array,
    places: Array,
    reach: int,
    is_peak: Array,
    box: Array,
    trough: Array,
) -> None:
    """Whether each place is a local maximum; if so, the best box with an edge there, and the
    lowest response nearby."""
    for index in range(rows.size):
        row, at = rows[index], places[index]
        highest, apart = True, 0
        while highest and abs(apart) <= reach:
            other = at + apart
            if 0 <= other < response.shape[1]:
                value, width = response[row, other], duration[row, other]
                highest = (value <= response[row, at]) | (abs(apart) > reach // 2)
                near = _NEAR + width // 4
                has_edge = (abs(apart) <= near) | (abs(apart + width) <= near)
                if has_edge & (strength[row, other] > box[index]):
                    box[index] = strength[row, other]
                if value < trough[index]:
                    trough[index] = value
            apart = (apart <= 0) - apart  # outwards, on each side in turn
        is_peak[index] = highest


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
        enough = drop.significance**2 - bar.margin
        rival = stellar_evidence(window, offset, self.cadence_days, enough)
        return drop if rival < enough else None

    def _window(self, missing: Array, at: int) -> Window:
        return Window(self.residual, missing, self.covariance, at, self.cadence_days)

    def _struck(self, at: int, missing: Array) -> bool:
        """Whether the particle that damaged the pixel also brightened the cadence before `at`."""
        earlier = slice(max(at - 1 - 2 * _NEAR, 0), at - 1)
        before = self.residual[earlier][~missing[earlier]][-_NEAR:].tolist()
        if missing[at - 1] or not before:
            return False
        return bool(self.residual[at - 1] > median(before) + _STRIKE_SIGMA * self.noise)
