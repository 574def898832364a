"""One star's joined light curve: which units take part, and what is noted."""

from collections.abc import Mapping, Sequence

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import NOT_COTRENDED, Note
from pdc_dask.datamodels.joined import Drifts, JoinedStar, UnitResults
from pdc_dask.pipeline.join.parts import measure_part
from pdc_dask.pipeline.join.slow import Piece, restore_slow_light

_VERDICTS = int(Note.SLOW_DOUBT | Note.SLOW_VARIABILITY)
_LEAST_SHARE = 0.2  # of its unit that a star's cadences must span to show its drift


def join_star(
    target: int, units: Sequence[UnitResults], references: Mapping[str, Drifts]
) -> JoinedStar:
    """Join a star from those of `units` that hold it: one mission, one unit for any one time.

    `references` has the drifts of each unit's reference stars, by the unit's name.
    The result depends on no other star of the block. It has no cadence if no unit was usable.
    """
    held = [
        (unit, int(row))
        for unit in sorted(units, key=lambda unit: unit.solution.spacecraft_time[0])
        for row in np.flatnonzero(unit.solution.summary.target[unit.rows] == target)
    ]
    measured = [(measure_part(unit, row), unit, row) for unit, row in held]
    parts = [
        (part, unit, row)
        for part, unit, row in measured
        if part and np.ptp(np.flatnonzero(part.used)) >= _LEAST_SHARE * part.shapes.span
    ]
    if parts:
        used = [(unit, row) for _, unit, row in parts]
        pieces, notes = restore_slow_light([part for part, *_ in parts], references)
    else:
        used = [(unit, row) for unit, row in held if _has_level(unit, row)]
        pieces = [_alone(unit, row, segment) for segment, (unit, row) in enumerate(used)]
        notes = Note.SLOW_DOUBT * bool(used)
    for unit, row in used or held:
        notes |= _notes_of(unit, row) & ~_VERDICTS
    notes |= Note.UNITS_LEFT_OUT * (len(used) < len(held))
    notes |= Note.UNTIED_LEVEL * any(piece.segment for piece in pieces)

    lengths = [unit.grid.length for unit, _ in used]
    return JoinedStar(
        target=target,
        notes=int(notes),
        units=tuple(unit.key.name for unit, _ in used),
        unit_index=np.repeat(np.arange(len(used), dtype=np.int16), lengths),
        cadence=_gathered([unit.grid.cadence for unit, _ in used], np.int64),
        time=_gathered([unit.corrected.time[row] for unit, row in used], np.float64),
        flux=_gathered([piece.flux for piece in pieces], np.float32),
        flux_err=_gathered([piece.flux_err for piece in pieces], np.float32),
        slow_err=_gathered([piece.slow_err for piece in pieces], np.float32),
        segment=np.repeat(np.array([piece.segment for piece in pieces], np.int16), lengths),
        quality=_gathered([unit.corrected.quality[row] for unit, row in used], np.int32),
        flags=_gathered([unit.corrected.flags[row] for unit, row in used], np.uint8),
    )


def _notes_of(unit: UnitResults, row: int) -> int:
    return int(unit.solution.summary.notes[unit.rows[row]])


def _has_level(unit: UnitResults, row: int) -> bool:
    flux = unit.corrected.flux[row]
    flux = flux[np.isfinite(flux)]
    return not _notes_of(unit, row) & NOT_COTRENDED and len(flux) > 0 and np.median(flux) > 0


def _alone(unit: UnitResults, row: int, segment: int) -> Piece:
    """A unit's own result over its median, for a star whose units cannot be solved together."""
    series, fraction = unit.corrected.take(row), unit.solution.summary.flux_fraction[unit.rows[row]]
    median = np.nanmedian(series.flux)
    slow_err = np.where(np.isfinite(series.flux), series.trend_err / (fraction * median), np.nan)
    return Piece(series.flux / median, series.flux_err / median, slow_err, segment)


def _gathered(parts: list[Array], dtype: type) -> Array:
    return np.concatenate([np.empty(0, dtype), *parts]).astype(dtype)
