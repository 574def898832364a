"""One star in one unit, with the drift that cotrending took from it measured again."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from pdc_dask.algorithms.join.legendre import DRIFT_TERMS, LegendreFit
from pdc_dask.algorithms.join.response import Response, UnitShapes
from pdc_dask.algorithms.logflux import to_log
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import NOT_COTRENDED, Flag, Note
from pdc_dask.datamodels.joined import Drifts, UnitResults
from pdc_dask.datamodels.results import Corrected, Solution, Summary
from pdc_dask.pipeline.context import spread_out

# These have no sound logarithm of cotrended flux.
UNSOLVABLE = int(NOT_COTRENDED | Note.ADDITIVE_TREND)
_EVENTS = np.uint8(Flag.OUTLIER | Flag.EVENT | Flag.KNOWN_TRANSIT)
_MOST_REFERENCES = 128
_NORMALISED = np.log(3)  # no star is measured at so few electrons a second
_LEAST_COVER = 0.8  # of a reference, over its unit's
_LEAST_QUIET = 0.25  # share of a star's cadences; if events leave fewer, they are its variability
_SHAPES: WeakKeyDictionary[Solution, UnitShapes] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Part:
    unit: UnitResults
    summary: Summary  # these two are of the one star
    series: Corrected
    shapes: UnitShapes
    used: Array  # bool [cadence]: neither a gap nor an event
    flux: Array  # [cadence]: the aperture's cotrended log flux with its drift, NaN in gaps
    relative_err: Array  # [cadence]: the uncertainty of the aperture's flux, over that flux
    drift: Array  # [term]
    response: Response

    @property
    def normalised(self) -> bool:
        """Whether its flux came divided by its own level, as QLP's does."""
        return abs(self.drift[0]) < _NORMALISED


def reference_rows(solution: Solution) -> Array:
    """The rows, increasing, of the few stars of a unit that show what its instrument did."""
    summary = solution.summary
    rows = np.flatnonzero(summary.notes & UNSOLVABLE == 0)
    return np.sort(rows[spread_out(summary.target[rows], _MOST_REFERENCES)])


def measure_drifts(unit: UnitResults) -> Drifts:
    """Run once for each unit, on its `reference_rows`, which may be none."""
    shapes = _shapes_of(unit)
    parts = [measure_part(unit, row) for row in np.argsort(unit.solution.summary.target[unit.rows])]
    whole = [
        part
        for part in parts
        if part and np.isfinite(part.flux).sum() >= _LEAST_COVER * shapes.covered.sum()
    ]
    drift = np.array([part.drift for part in whole]).reshape(len(whole), DRIFT_TERMS)
    drift[[part.normalised for part in whole], 0] = np.nan
    return Drifts(
        np.array([part.summary.target for part in whole], np.int64),
        drift,
        np.array([part.response.features for part in whole]).reshape(len(whole), shapes.features),
    )


def measure_part(unit: UnitResults, row: int) -> Part | None:
    """The star at `row` of the unit's series; None if its slow light cannot be solved for."""
    summary, series = unit.solution.summary.take(unit.rows[row]), unit.corrected.take(row)
    observed = np.isfinite(series.flux) & np.isfinite(series.time)
    if summary.notes & UNSOLVABLE or not observed.any():
        return None
    median = float(np.median(series.flux[observed]))
    if median <= 0:
        return None
    used = observed & (series.flags & _EVENTS == 0)
    if used.sum() < _LEAST_QUIET * observed.sum():
        used = observed

    # Undo step X: trends act on all the light in the aperture, the neighbours' too.
    crowding, cbvs, shapes = summary.crowding, unit.solution.cbvs, _shapes_of(unit)
    cotrended = crowding * (np.where(observed, series.flux, median).astype(float) / median - 1)
    trend = np.where(observed, series.trend, 0) * (crowding / (median * summary.flux_fraction))
    raw = to_log(cotrended + trend)
    relative_err = series.flux_err * (crowding / median)
    if cbvs.method in ("multiscale", "solo"):
        residual = to_log(cotrended)
        relative_err = relative_err / np.exp(residual)
    else:
        # A subtracted trend may hold much of the star's light, and depths are shares of that.
        residual = raw - to_log(trend)
        relative_err = relative_err / np.exp(raw)

    own, in_ensemble = LegendreFit(shapes.legendre, used), bool(summary.in_ensemble)
    response = shapes.response(residual, own, summary.fit, int(summary.target), in_ensemble)
    # Less the basis's wiggles, the cubic means the same for a star that misses some cadences.
    restored = -response.wiggle_change
    restored[:DRIFT_TERMS] += own.drift(raw - residual) - own.drift_of_terms(
        response.stored_wiggles
    )
    restored[0] += np.log(median)
    flux = residual + restored @ shapes.legendre
    drift = own.drift(flux)
    flux[~observed] = np.nan
    return Part(unit, summary, series, shapes, used, flux, relative_err, drift, response)


def _shapes_of(unit: UnitResults) -> UnitShapes:
    if unit.solution not in _SHAPES:
        _SHAPES[unit.solution] = UnitShapes(unit.solution.cbvs, unit.grid.length)
    return _SHAPES[unit.solution]
