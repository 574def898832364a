"""Steps IV and VI on a coarsely cotrended block: drops, brief events and outliers, found together.

Each of them distorts the spectrum that the others are judged by, so the search repeats for the
stars in which it found something. A drop is first taken on modest evidence, and confirmed at the
end, when the spectrum is free of it and of the star's transits.
"""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Timeline
from pdc_dask.algorithms.eclipses import find_eclipses
from pdc_dask.algorithms.events import find_outliers, mark_events, search_summed
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.noise.spectrum import model_noise
from pdc_dask.algorithms.statistics import fill_in_place, row_count, tiles
from pdc_dask.algorithms.steps.jumps import DEEPEST_DROP, has_large_jump, may_be_cut_transit
from pdc_dask.algorithms.steps.response import (
    EnsembleResponse,
    local_discount,
    step_response,
    summed_score,
)
from pdc_dask.algorithms.steps.shapes import Drop
from pdc_dask.algorithms.steps.vetting import Bar, Vetting, candidates, events_around
from pdc_dask.algorithms.steps.window import window_covariance
from pdc_dask.datamodels.arrays import Array, Rows
from pdc_dask.settings.conditioning import OutlierSettings, StepSettings

_PASSES = 6
_MOST_DROPS = 4  # more are a sawtooth of the star's own
_MOST_EVENTS = 0.7  # of the observed cadences; more are its ordinary variability
_TWEAK_MARGIN = 4  # cadences
_QUIET_SHARE = 0.2  # the quantile of the fast bands that counts as white noise
_CANDIDATES = 3  # vetted for each star in a pass
# A rejected candidate is vetted again only if its response grows by this factor, or is strong.
_RENEWED, _STRONG = 1.25, 7.0


@dataclass(frozen=True, eq=False)
class Cleaning(Rows):
    """What was found in each star."""

    drops: Array  # object [star]: a tuple of Drop
    detected: Array  # [star]; more than its drops if they were cancelled
    jump_left: Array  # bool [star]: a fall that may not be a drop was left in
    events: Array  # bool [star, cadence]
    outliers: Array  # bool [star, cadence], all among the events

    @classmethod
    def of_no_stars(cls, size: int) -> "Cleaning":
        nothing = np.empty((0, size), bool)
        return cls(np.empty(0, object), np.empty(0, np.int32), np.empty(0, bool), nothing, nothing)


def drop_series(drops: Array, size: int, cadence_days: float) -> Array:
    """The sum of each star's drops: [star, cadence]."""
    total = np.zeros((len(drops), size), np.float32)
    for row, own in enumerate(drops):
        for drop in own:
            total[row] += drop.series(size, cadence_days)
    return total


def first_response(residual: Array, missing: Array, noise: Array, cadence_days: float) -> Array:
    """The step filter's response before any cleaning, for the ensemble to be judged by."""
    bands = bands_for(residual.shape[1])
    model = model_noise(residual, missing, noise, bands)
    return step_response(summed_score(model, bands, cadence_days), missing)


def _as_slice(rows: Array) -> Array | slice:
    """Ascending rows as a slice, if they are consecutive, so that taking them makes no copy."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows


class Search:
    """The search of one block's log-flux residuals. Stars with `inherited` drops get no others."""

    def __init__(
        self,
        residual: Array,
        curves: Curves,
        ensemble: EnsembleResponse,
        timeline: Timeline,
        settings: StepSettings,
        inherited: dict[int, tuple[Drop, ...]],
    ) -> None:
        self._curves, self._ensemble, self._settings = curves, ensemble, settings
        self._cadence_days, self._bands = timeline.cadence_days, bands_for(residual.shape[1])
        self._residual, self._excluded = residual.copy(), curves.skipped
        self._events = find_eclipses(residual, self._excluded, self._cadence_days)
        self._drops: list[list[Drop]] = [[] for _ in residual]
        self._rejected = np.zeros(residual.shape, np.float32)  # the response at the time
        self._closed = np.full(len(residual), not settings.enabled)
        self._near_tweak = np.zeros(residual.shape[1], bool)
        for at in timeline.tweaks:
            self._near_tweak[max(at - _TWEAK_MARGIN, 0) : at + _TWEAK_MARGIN + 1] = True
        self._filled = self._excluded | self._events  # what the model took as missing
        self._model = model_noise(self._residual, self._filled, curves.noise, self._bands)
        for row, own in inherited.items():
            self._closed[row] = True
            for drop in own:
                self._take(row, drop)
        self._remodel(np.array([row for row, own in inherited.items() if own], int))

    def run(self, outliers: OutlierSettings) -> tuple[Cleaning, Array]:
        """What was found, and the padded residual less its drops, missing cadences filled."""
        self._repeat(np.arange(len(self._residual)))
        detected = np.array([len(own) for own in self._drops], np.int32)
        unsure = np.flatnonzero((detected > 0) & ~self._closed)
        for row in unsure.tolist():
            detected[row] = self._confirm(row)
        self._closed[:] = True
        self._remodel(unsure)
        self._repeat(unsure)

        completed = self._model.series
        isolated = np.zeros(self._events.shape, bool)
        if outliers.enabled:
            for tile in tiles(len(isolated), self._bands.size):
                deviation = self._residual[tile] - self._bands.crop(completed[tile])
                deviation /= self._curves.noise[tile, None]
                isolated[tile] = find_outliers(
                    deviation, self._curves.gaps[tile], outliers.threshold
                )
            isolated &= self._events
        jump_left = has_large_jump(self._residual, self._excluded, self._cadence_days)
        drops = np.empty(len(detected), object)
        for row, own in enumerate(self._drops):
            drops[row] = tuple(own)
        for row in unsure.tolist():
            drops[row] = self._to_correct(row)
            left = len(self._drops[row]) - len(drops[row])
            detected[row] -= left
            jump_left[row] |= left > 0
        return Cleaning(drops, detected, jump_left, self._events, isolated), completed

    def _to_correct(self, row: int) -> tuple[Drop, ...]:
        """A fall that may be the star's own stays in its flux, but out of the fit's residual."""
        drops, excluded = [], self._excluded[row]
        for drop in self._drops[row]:
            if may_be_cut_transit(drop, excluded, self._cadence_days):
                self._events[row, drop.at :] |= ~excluded[drop.at :]
            elif drop.terms.sum() <= DEEPEST_DROP:
                drops.append(drop)
        return tuple(drops)

    def _repeat(self, rows: Array) -> None:
        for _ in range(_PASSES):
            if len(rows):
                rows = np.concatenate([self._look(tile) for tile in self._tiles(rows)])
                self._remodel(rows)

    def _tiles(self, rows: Array) -> list[Array]:
        return [rows[tile] for tile in tiles(len(rows), self._bands.size)]

    def _remodel(self, rows: Array) -> None:
        for tile in self._tiles(rows):
            self._remodel_tile(tile)

    def _remodel_tile(self, rows: Array) -> None:
        bands, start = self._bands, self._model.series[rows]
        missing = self._excluded[rows] | self._events[rows]
        # Values found for cadences that were missing before are a better start than straight lines.
        series = self._residual[rows]
        np.copyto(series, bands.crop(start), where=missing)
        fill_in_place(series, missing & ~self._filled[rows])
        bands.crop(start)[:] = series
        new = model_noise(series, missing, self._curves.noise[rows], bands, start)
        self._model.spectrum[rows], self._model.transform[rows] = new.spectrum, new.transform
        self._model.series[rows], self._filled[rows] = new.series, missing

    def _look(self, rows: Array) -> Array:
        """Take one more drop, or else more events, from each row; return the rows that changed."""
        bands, days = self._bands, self._cadence_days
        chosen = _as_slice(rows)
        excluded, known = self._excluded[chosen], self._events[chosen]
        missing = excluded | known
        summed = summed_score(self._model.take(chosen), bands, days)
        boxes = search_summed(summed, missing, days)
        events = mark_events(boxes, self._ensemble.scale, days) & ~missing
        events[row_count(events | known) > _MOST_EVENTS * row_count(~excluded)] = False
        changed = row_count(events) > 0

        response = step_response(summed, missing)
        response -= self._ensemble.centre
        response *= ~self._near_tweak / self._ensemble.scale
        high = response > self._settings.threshold - 1
        high[self._closed[rows]] = False
        index, at = candidates(response, high, boxes, days)
        untried = response[index, at] > _RENEWED * self._rejected[rows[index], at]
        for own in np.unique(index[untried]).tolist():
            if self._take_a_drop(rows[own], at[untried & (index == own)], response[own]):
                events[own], changed[own] = False, True
        self._events[chosen] |= events
        return rows[changed]

    def _take_a_drop(self, row: int, peaks: Array, response: Array) -> bool:
        bar, vetting = Bar(self._settings.threshold - 1, 0.0), self._vetting(row)
        for at in peaks[:_CANDIDATES].tolist():
            drop = vetting.vet(at, bar)
            if drop is not None and all(abs(drop.at - old.at) > 1 for old in self._drops[row]):
                self._take(row, drop)
                return True
            self._rejected[row, max(at - 2, 0) : at + 3] = min(response[at], _STRONG)
        return False

    def _vetting(self, row: int) -> Vetting:
        spectrum = self._model.spectrum[row] * local_discount(self._bands, self._cadence_days)
        # np.quantile would take as long as the fit of a drop.
        fast = np.sort(self._model.spectrum[row, len(self._bands) // 2 :])
        floor = np.interp(_QUIET_SHARE * (len(fast) - 1), np.arange(len(fast)), fast)
        return Vetting(
            self._residual[row],
            self._excluded[row],
            self._events[row],
            window_covariance(spectrum, self._bands, self._cadence_days),
            self._curves.noise[row],
            floor**0.5,
            self._ensemble,
            self._cadence_days,
        )

    def _take(self, row: int, drop: Drop) -> None:
        self._drops[row].append(drop)
        self._shift(row, -drop.series(self._bands.size, self._cadence_days))
        self._events[row, events_around(self._events[row], drop.at)] = False

    def _release(self, row: int, drop: Drop) -> None:
        self._drops[row].remove(drop)
        self._shift(row, drop.series(self._bands.size, self._cadence_days))

    def _shift(self, row: int, change: Array) -> None:
        """The row's transform and spectrum are out of date until `_remodel`."""
        self._residual[row] += change
        self._model.series[row] += self._bands.pad(change[None])[0]

    def _confirm(self, row: int) -> int:
        """Keep the drops that clear the full bar, unless they are too many; return their number."""
        bar = Bar(self._settings.threshold, self._settings.margin)
        for drop in list(self._drops[row]):
            self._release(row, drop)
            confirmed = self._vetting(row).vet(drop.at, bar)
            if confirmed is not None and not self._near_tweak[confirmed.at]:
                self._take(row, confirmed)
        detected = len(self._drops[row])
        if detected > _MOST_DROPS:
            for drop in list(self._drops[row]):
                self._release(row, drop)
        return detected
