"""Join each star's quarters, campaigns or sectors into one light curve."""

from collections.abc import Mapping, Sequence

import numpy as np

from pdc_dask.model.flags import NOT_COTRENDED, Note
from pdc_dask.model.joined import Drifts, JoinedStar, UnitResults
from pdc_dask.model.results import Solution


def reference_rows(solution: Solution) -> np.ndarray:
    """The rows, increasing, of the few stars of a unit that show what its instrument did."""
    return np.flatnonzero(solution.summary.notes & int(NOT_COTRENDED) == 0)[:128]


def measure_drifts(unit: UnitResults) -> Drifts:
    """Run once for each unit, on its `reference_rows`, which may be none."""
    level = np.log(np.nanmedian(unit.corrected.flux, axis=1)) if len(unit.rows) else np.empty(0)
    return Drifts(unit.solution.summary.target[unit.rows], level)


def join_star(
    target: int, units: Sequence[UnitResults], references: Mapping[str, Drifts]
) -> JoinedStar:
    """Join a star from those of `units` that hold it: one mission, one unit for any one time.

    `references` has the drifts of each unit's reference stars, by the unit's name.
    The result depends on no other star of the block. It has no cadence if no unit was usable.
    """
    held = []
    for unit in sorted(units, key=lambda unit: unit.solution.spacecraft_time[0]):
        for row in np.flatnonzero(unit.solution.summary.target[unit.rows] == target):
            notes = int(unit.solution.summary.notes[unit.rows[row]])
            held.append((unit, unit.corrected.take(row), notes))
    used = [(unit, series) for unit, series, notes in held if not notes & NOT_COTRENDED]
    notes = int(np.bitwise_or.reduce([n for *_, n in held if not n & NOT_COTRENDED] + [0]))
    notes |= Note.UNITS_LEFT_OUT * (len(used) < len(held)) | Note.UNTIED_LEVEL * (len(used) > 1)

    def gathered(parts: list[np.ndarray], dtype: type) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *parts]).astype(dtype)

    index = gathered([np.full(u.grid.length, i) for i, (u, _) in enumerate(used)], np.int16)
    return JoinedStar(
        target=target,
        notes=notes,
        units=tuple(unit.key.name for unit, _ in used),
        unit_index=index,
        cadence=gathered([unit.grid.cadence for unit, _ in used], np.int64),
        time=gathered([s.time for _, s in used], np.float64),
        flux=gathered([s.flux / np.nanmedian(s.flux) for _, s in used], np.float32),
        flux_err=gathered([s.flux_err / np.nanmedian(s.flux) for _, s in used], np.float32),
        slow_err=gathered([s.trend_err / np.nanmedian(s.flux) for _, s in used], np.float32),
        segment=index,
        quality=gathered([s.quality for _, s in used], np.int32),
        flags=gathered([s.flags for _, s in used], np.uint8),
    )
