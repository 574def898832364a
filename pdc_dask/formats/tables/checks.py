"""Check the user's tables against the stars that are to be corrected."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import FULL_DATE, KEPLER, MISSIONS, Mission
from pdc_dask.datamodels.stars import Tables
from pdc_dask.datamodels.table_rows import MASKED_DURATIONS, TableRow
from pdc_dask.datamodels.targets import fits_mission
from pdc_dask.datamodels.units import Unit
from pdc_dask.settings import Settings

_SHOWN = 5
_YEAR = 365.25


@dataclass(frozen=True)
class Observed:
    """The stars of one unit, and when it began and ended in the mission's days, if known."""

    mission: Mission
    targets: Sequence[int]
    days: Sequence[float] = ()

    @classmethod
    def of(cls, unit: Unit) -> "Observed":
        days = [
            file.clock_zero + cadence * file.cadence_days
            for file in unit.files
            if file.clock_zero is not None
            for cadence in (file.first_cadence, file.last_cadence)
        ]
        ends = (min(days), max(days)) if days else ()
        return cls(MISSIONS[unit.key.mission], [file.target for file in unit.files], ends)


def check_tables(
    tables: Tables, settings: Settings, units: Iterable[Observed], short_cadence: bool
) -> None:
    """Refuse rows that are ambiguous for these stars, and warn of what will not do its job.

    Parameters
    ----------
    tables, settings
        What the user gave.
    units
        What is to be corrected.
    short_cadence
        Whether any of it may fall back to PDC-LS.
    """
    matched: defaultdict[tuple[TableRow, Mission], list[float]] = defaultdict(list)
    foreign: dict[tuple[TableRow, int], Mission] = {}
    for unit in units if tables.rows else ():
        for target in tables.rows.keys() & unit.targets:
            for row in tables.rows[target]:
                if row.is_about(target, unit.mission):
                    matched[row, unit.mission] += unit.days
                else:
                    foreign[row, target] = unit.mission
    _refuse_other_missions(tables, foreign, {row for row, _ in matched})
    doubts = defaultdict(list)
    for (row, mission), days in matched.items():
        if row.table == "transits" and (doubt := _doubt(row, mission, days)):
            doubts[row.file].append(f"{row.names[0]}, {doubt}")
    for file, lines in doubts.items():
        more = [f"and {len(lines) - _SHOWN:,} more"] * (len(lines) > _SHOWN)
        listed = "".join(f"\n    {line}" for line in lines[:_SHOWN] + more)
        warnings.warn(f"{file}: some transits may not be masked:{listed}", stacklevel=2)
    _warn_of_unused(tables, settings, {row.table for row, _ in matched}, short_cadence)


def _refuse_other_missions(
    tables: Tables, foreign: dict[tuple[TableRow, int], Mission], used: set[TableRow]
) -> None:
    """A row with one of our numbers in another catalogue is a slip, or else a coincidence."""
    for (row, target), mission in foreign.items():
        same_table = (other for other in tables.rows[target] if other.table == row.table)
        is_told_apart = any(other in used for other in same_table) or any(
            fits_mission(name.catalogue, mission) for name in row.names
        )
        if not is_told_apart and not (row.is_published and any(r.table == row.table for r in used)):
            star = next(name for name in row.names if name.number == target)
            raise InputError(
                f"{row.file}: {row.place} is about {star}, which is not {mission.catalogue} "
                f"{target}: each catalogue numbers its stars differently. Give {mission.catalogue} "
                f"numbers for {mission.name} light curves, or remove the row."
            )


def _doubt(row: TableRow, mission: Mission, days: Sequence[float]) -> str:
    """Why the row may miss transits at these times; an InputError if the user must decide."""
    if row.fault and not row.is_published:
        raise InputError(f"{row.file}: {row.fault}")
    if row.fault:
        return row.fault
    # Beyond Kepler's limit, only light curves that are as late tell BTJD from BJD - 2450000.
    latest = min(mission.last_day, max([KEPLER.last_day, *(day + _YEAR for day in days)]))
    if mission.time_zero and latest < abs(row.epoch) <= FULL_DATE:
        raise InputError(
            f"{row.file}: {row.place}: the epoch {row.epoch} is neither a full Julian date nor the "
            f"days of these {mission.name} light curves; name its scale in the header: epoch_btjd "
            "or epoch (BJD - 2450000)"
        )
    if row.lacks_period:
        return f"{row.place}: no period, so only the transit at its epoch is masked"
    epoch = row.epoch - mission.time_zero * (row.epoch > FULL_DATE)
    orbits = max((round(abs(day - epoch) / row.period) for day in days), default=0)
    error = row.epoch_error + orbits * row.period_error
    if error > MASKED_DURATIONS * row.duration:
        return (
            f"{row.place}: unless they are exact, its period and epoch place a transit of "
            f"{24 * row.duration:.1f} h only to within {24 * error:.1f} h; give better values"
        )
    return ""


def _warn_of_unused(
    tables: Tables, settings: Settings, used: set[str], short_cadence: bool
) -> None:
    rows = [row for own in tables.rows.values() for row in own]
    reasons = {}
    for table in sorted({row.table for row in rows} - used):
        named = {name.catalogue for row in rows if row.table == table for name in row.names}
        kind = "" if None in named else f" ({' and '.join(sorted(map(str, named)))} numbers)"
        reasons[table] = f"it lists none of these stars; check its targets{kind} against their ids"
    if tables.apertures and not settings.aperture.enabled:
        reasons["apertures"] = "the setting aperture.enabled is false"
    if tables.ancillary and settings.cotrend.method != "ls" and not short_cadence:
        reasons["ancillary"] = "only the method ls fits such series; choose it, or drop the table"
    for name, reason in reasons.items():
        warnings.warn(f"the {name} table is not used: {reason}", stacklevel=2)
