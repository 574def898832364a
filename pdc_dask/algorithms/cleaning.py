"""Steps IV and VI on a coarsely cotrended block: drops, brief events and outliers, found together.

Each of them distorts the spectrum that the others are judged by, so the search repeats for the
stars in which it found something.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import binary_opening

from pdc_dask.algorithms.events import Boxes, find_outliers, mark_events, search_boxes
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.noise.spectrum import NoiseModel, model_noise
from pdc_dask.algorithms.statistics import MAD_TO_SIGMA, cadences, row_median
from pdc_dask.algorithms.steps.response import EnsembleResponse, step_response, whitened_score
from pdc_dask.algorithms.steps.shapes import Drop, fit_drop, locate_drop, stellar_significance
from pdc_dask.algorithms.steps.window import Window
from pdc_dask.model.arrays import Array, Rows
from pdc_dask.settings.conditioning import OutlierSettings, StepSettings

_PASSES = 4
_CANDIDATES = 3
_MOST_EVENTS = 0.4


@dataclass(frozen=True, eq=False)
class Cleaning(Rows):
    """What was found, in the units of the residual."""

    drops: Array  # object [star]: a tuple of Drop
    detected: Array  # [star]; more than its drops if they were cancelled
    events: Array  # bool [star, cadence], outliers included
    outliers: Array  # bool [star, cadence]
    expected: Array  # the residual less its drops, with gaps and events at their likeliest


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
    return step_response(whitened_score(model, missing, bands, cadence_days), missing, bands)


class _Search:
    """The state of the search in one block."""

    def __init__(self, residual, excluded, noise, ensemble, cadence_days, settings) -> None:
        self.residual = residual.copy()
        self.excluded, self.noise = excluded, noise
        self.ensemble, self.cadence_days, self.settings = ensemble, cadence_days, settings
        self.bands = bands_for(residual.shape[1])
        self.events = np.zeros(residual.shape, bool)
        self.drops = [[] for _ in residual]
        self.tried = np.zeros(residual.shape, bool)
        self.model = model_noise(self.residual, excluded, noise, self.bands)

    def remodel(self, rows) -> None:
        missing = self.excluded[rows] | self.events[rows]
        model = model_noise(self.residual[rows], missing, self.noise[rows], self.bands)
        self.model.spectrum[rows], self.model.transform[rows] = model.spectrum, model.transform

    def look(self, rows):
        missing = self.excluded[rows] | self.events[rows]
        score = whitened_score(self.model.take(rows), missing, self.bands, self.cadence_days)
        boxes = search_boxes(self.bands.crop(score), missing, self.cadence_days)
        events = mark_events(boxes, self.ensemble.scale, self.cadence_days) & ~missing
        changed = np.zeros(len(rows), bool)
        if self.settings.enabled:
            raw = step_response(score, missing, self.bands)
            response = (raw - self.ensemble.centre) / self.ensemble.scale
            response[self.tried[rows]] = 0
            for index in np.flatnonzero(response.max(axis=1) > self.settings.threshold - 1):
                found = self.vet_candidates(rows[index], response[index], raw[index], boxes.strength[index], boxes.duration[index])
                if found:
                    events[index], changed[index] = False, True
        crowded = (events | self.events[rows]).sum(axis=1) > _MOST_EVENTS * (~self.excluded[rows]).sum(axis=1)
        events[crowded] = False
        self.events[rows] |= events
        changed |= events.any(axis=1)
        return rows[changed]

    def vet_candidates(self, row, response, raw, strength, duration) -> bool:
        reach = cadences(0.5, self.cadence_days)
        response = response.copy()
        for _ in range(_CANDIDATES):
            at = int(np.argmax(response))
            if response[at] < self.settings.threshold - 1:
                break
            near = slice(max(at - reach, 0), at + reach + 1)
            response[near] = 0
            if 0.8 * strength[near].max() > raw[at]:
                continue
            drop = self.vet(row, at, near)
            if drop is None:
                self.tried[row, max(at - 3, 0) : at + 4] = True
                continue
            self.tried[row, near] = True
            self.drops[row].append(drop)
            self.residual[row] -= drop.series(len(response), self.cadence_days)
            self.events[row, near] = False
            return True
        return False

    def window(self, row, residual, missing, at):
        return Window(residual, missing, self.bands.autocovariance(self.spectrum(row)), at, self.cadence_days)

    def spectrum(self, row):
        spectrum = self.model.spectrum[row].copy()
        spectrum[0] = spectrum[1]
        return spectrum

    def vet(self, row, at, near):
        missing = self.excluded[row] | self.events[row]
        missing[near] &= self.excluded[row, near] | ~binary_opening(self.events[row, near], np.ones(4))
        window = self.window(row, self.residual[row], missing, at)
        if not window.usable:
            return None
        offset = locate_drop(window)
        if abs(offset) > 4:
            at, offset = at + offset, 0
            window = self.window(row, self.residual[row], missing, at)
            if not window.usable:
                return None
        at += offset
        drop = fit_drop(window, at, offset, self.cadence_days)
        significance = (drop.significance - max(self.ensemble.centre[at], 0)) / self.ensemble.scale[at]
        if significance < self.settings.threshold or self.excluded[row, max(at - 3, 0) : at].all():
            return None
        stellar = stellar_significance(window, offset, self.cadence_days)
        return drop if drop.significance**2 - stellar**2 > self.settings.margin else None

    def refit(self, row) -> None:
        size = self.residual.shape[1]
        missing = self.excluded[row] | self.events[row]
        for index, drop in enumerate(self.drops[row]):
            with_drop = self.residual[row] + drop.series(size, self.cadence_days)
            window = self.window(row, with_drop, missing, drop.at)
            if window.usable:
                self.drops[row][index] = better = fit_drop(window, drop.at, 0, self.cadence_days)
                self.residual[row] = with_drop - better.series(size, self.cadence_days)


def clean(
    residual: Array,
    curves,
    ensemble: EnsembleResponse,
    cadence_days: float,
    steps: StepSettings,
    outliers: OutlierSettings,
    inherited=None,
) -> Cleaning:
    """Search a block of log-flux residuals. `known` marks transits that the user told us of."""
    gaps, known, noise = curves.gaps, curves.protected, curves.noise
    search = _Search(residual, gaps | known, noise, ensemble, cadence_days, steps)
    rows = np.arange(len(residual))
    for _ in range(_PASSES):
        rows = search.look(rows)
        if not len(rows):
            break
        search.remodel(rows)
    stepped = np.flatnonzero([len(own) for own in search.drops])
    if len(stepped):
        for row in stepped:
            search.refit(row)
        search.remodel(stepped)

    padded = search.bands.inverse(search.model.transform)
    expected = search.bands.crop(padded)
    isolated = np.zeros(residual.shape, bool)
    if outliers.enabled:
        deviation = (search.residual - expected) / noise[:, None]
        isolated = find_outliers(deviation, gaps, outliers.threshold) & ~known
    drops = np.empty(len(residual), object)
    for row, own in enumerate(search.drops):
        drops[row] = tuple(own)
    detected = np.array([len(own) for own in drops], np.int32)
    return Cleaning(drops, detected, search.events, isolated, padded)
