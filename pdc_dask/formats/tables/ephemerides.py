"""Read ephemerides, from the user's own table or from a catalogue as it is published."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import FULL_DATE
from pdc_dask.datamodels.stars import Ephemeris, Tables
from pdc_dask.datamodels.table_rows import TableRow
from pdc_dask.datamodels.targets import Target
from pdc_dask.formats.tables.cells import CellReader, is_calendar
from pdc_dask.formats.tables.labels import Label, Role
from pdc_dask.formats.tables.star_names import TARGET, star_names
from pdc_dask.formats.tables.user_table import Column, UserTable, count_rows, warn

_ARCHIVE_PERIODS = ("koi_period", "pl_orbper", "tce_period")
_EXOFOP = Role(("toi", "ctoi"))
_BLS_EPOCHS = ("transit_time", "transit_time_at_max_power")
_PERIOD = Role(("period", *_ARCHIVE_PERIODS, "period_at_max_power"))
_EPOCH = Role(
    (
        *("epoch", "koi_time0bk", "pl_tranmid", "t0", "transit_epoch"),
        *("tce_time0bk", "tce_time0bt", *_BLS_EPOCHS),
    )
)
_DURATION = Role(
    (
        *("duration", "koi_duration", "pl_trandurh", "transit_duration"),
        *("pl_trandur", "tce_duration", "duration_at_max_power"),
    )
)
ROLES = [TARGET, _PERIOD, _EPOCH, _DURATION]
# The units that the archives define for their columns. That of pl_trandur has changed.
_DEFINED_UNITS = {
    **dict.fromkeys(("koi_time0bk", "tce_time0bk"), "bkjd"),
    "tce_time0bt": "btjd",
    **dict.fromkeys(("koi_duration", "tce_duration", "pl_trandurh"), "hours"),
}
_ERROR_ENDINGS = ("_err1", "err1", "_err", "_error")
_SINGLE_TRANSIT_PERIOD = 1e6  # days
_ROUNDED = (
    "which seems rounded, too coarsely to place a transit; give it in full or, if it is exact, "
    "on a named scale such as epoch_bkjd"
)


def read_ephemerides(table: UserTable, name: str, any_scale: bool) -> Tables:
    """The table's transits and rows.

    A bad row is an error in the user's own table. In a catalogue it is skipped, as the archives
    have a few and the user did not write them.
    """
    is_published = table.need(_PERIOD).label.name in _ARCHIVE_PERIODS or _is_exofop(table)
    faults: dict[int, str] = {}
    columns = (
        replace(_with_unit(c), faults=faults if is_published else None) for c in table.columns
    )
    table = replace(table, columns=list(columns))
    periods, epochs, durations = (table.need(role) for role in (_PERIOD, _EPOCH, _DURATION))
    reader, stars = CellReader(table, [periods, epochs, durations]), star_names(table)
    period, epoch = reader.lengths(periods, "days"), reader.dates(epochs, any_scale=any_scale)
    is_single = is_published & ((period == 0) | np.isnan(period))
    period = np.where(is_single, _SINGLE_TRANSIT_PERIOD, period)
    if _is_bls_in_days(reader, epochs, durations):
        warn(name, "its durations are taken as days, as BLS gives them; name them duration_days")
        durations = replace(durations, label=Label.parse(durations.label.text, "days"))
    duration = reader.lengths(durations, "hours")

    periods.refuse(
        ~(period > 0), "but must be above 0; for a single transit give a very long period"
    )
    epochs.refuse(np.isnan(epoch), "but must be the time of a mid-transit; fill it in")
    durations.refuse(~(duration > 0), "but must be above 0; give it in hours")
    _refuse_mislabelled(durations, duration)
    durations.refuse(duration >= 24 * period, "no shorter than the period; give it in hours")
    epoch_step = reader.last_digit(epochs)
    rounded = _is_rounded(reader, epochs, epoch_step, duration)
    _refuse_ambiguous(epochs, rounded, np.isfinite(epoch), 0.5, _ROUNDED)
    if not durations.label.unit:
        # A few odd durations among many that are plainly hours concern only their own stars,
        # and in a catalogue, whose columns have one unit, not even those.
        listing = replace(durations, faults={} if is_published else faults)
        _refuse_other_units(listing, duration, period, 0.5 if is_published else 0.1)
    if len(faults) == len(stars):
        raise InputError(faults[min(faults)])
    if is_published and faults:
        warn(
            name, f"no usable ephemeris in {count_rows(len(faults))}, such as {faults[min(faults)]}"
        )

    period_step = reader.last_digit(periods) * periods.days_in_unit("days")
    period_error = np.fmax(_stated_error(table, reader, periods), period_step / 2)
    epoch_error = np.fmax(_stated_error(table, reader, epochs), epoch_step / 2)
    numbers = np.column_stack([period, period_error, epoch, epoch_error, duration / 24]).tolist()
    rows, planets = defaultdict(list), defaultdict(set)
    for at, names in enumerate(stars):
        fault = faults.get(at, "")
        row = TableRow(
            "transits", name, periods.place(at), names, is_published, fault, *numbers[at]
        )
        row = replace(row, lacks_period=True) if is_single[at] else row
        for star in names:
            rows[star.number].append(row)
            if not fault:
                planets[star].add((float(period[at]), float(epoch[at]), float(duration[at])))
    return Tables(_by_number(planets), rows={number: tuple(of) for number, of in rows.items()})


def _by_number(
    planets: dict[Target, set[tuple[float, float, float]]],
) -> dict[int, tuple[Ephemeris, ...]]:
    transits: dict[int, tuple[Ephemeris, ...]] = {}
    for star in sorted(planets, key=lambda star: (star.number, star.catalogue or "")):
        own = (Ephemeris(*planet, star.catalogue) for planet in sorted(planets[star]))
        transits[star.number] = (*transits.get(star.number, ()), *own)
    return transits


def _is_exofop(table: UserTable) -> bool:
    labels = [column.label for column in table.columns]
    return bool(_EXOFOP.find(labels)) and any(label.text.upper() == "TIC ID" for label in labels)


def _with_unit(column: Column) -> Column:
    label = column.label
    unit = _DEFINED_UNITS.get(label.name)
    if unit is None or (label.unit if unit == "hours" else label.time_zero):
        return column
    return replace(column, label=replace(label, unit=(*label.unit, unit)))


def _is_bls_in_days(reader: CellReader, epochs: Column, durations: Column) -> bool:
    """Box least squares gives days, but people also write hours under its names."""
    is_bls = epochs.label.name in _BLS_EPOCHS and not durations.label.unit
    return is_bls and bool((reader.numbers(durations) < 0.5).all())


def _refuse_mislabelled(durations: Column, hours: Array) -> None:
    """The planet table has given pl_trandur in hours under the unit of days."""
    if durations.label.name == "pl_trandur" and durations.days_in_unit("hours") == 1:
        problem = "in days, but looks like hours; name the column duration_hours or duration_days"
        known = hours > 0
        if 2 * np.count_nonzero(hours > 12) > np.count_nonzero(known):
            raise durations.fault(int(np.argmax(hours > 12)), problem)


def _is_rounded(reader: CellReader, epochs: Column, step: Array, hours: Array) -> Array:
    """Epochs that show signs of rounding, by enough to move a transit out of its mask."""
    is_coarse = step / 2 > hours / 24 / 4
    if is_calendar(epochs):
        return is_coarse
    values = reader.numbers(epochs)
    is_date = values > FULL_DATE
    shows_it = is_date & (values % 1 == 0)
    if epochs.spacing is not None:
        shows_it |= epochs.spacing / 2 > hours / 24 / 4
    if isinstance(epochs.cells, list):
        shows_it |= np.array(["e" in cell.lower() for cell in epochs.cells])
    elif epochs.spacing is None:
        is_coarse |= shows_it  # a number in memory has no trailing zeros to vouch for it
    # A spreadsheet's 2.46E+06 may since have been saved with decimals.
    return (shows_it & is_coarse) | (is_date & (values % 10_000 == 0))


def _refuse_other_units(durations: Column, values: Array, period: Array, share: float) -> None:
    """Durations with no unit that suit a Sun-like star better as days or minutes than as hours."""
    solar = 13 * np.cbrt(np.abs(period) / 365.25)  # hours, for a central transit
    as_days = (values < np.clip(solar / np.sqrt(24), 0.5, 1.5)) & (values < period)
    as_minutes = values > np.maximum(solar * np.sqrt(60), 30)
    for unit, doubtful in (("days", as_days), ("minutes", as_minutes)):
        problem = f"which may be {unit} or hours; name the column duration_{unit} or duration_hours"
        _refuse_ambiguous(durations, doubtful & (values > 0), values > 0, share, problem)


def _refuse_ambiguous(
    column: Column, doubtful: Array, filled: Array, share: float, problem: str
) -> None:
    """Refuse these rows, or the table if they are more than `share` of those that are filled in."""
    if doubtful.sum() > share * filled.sum():
        raise column.fault(int(doubtful.argmax()), problem)
    column.refuse(doubtful, problem)


def _stated_error(table: UserTable, reader: CellReader, column: Column) -> Array:
    """The uncertainty of a column in days, where the table has one; otherwise NaN."""
    names = [column.label.name + ending for ending in _ERROR_ENDINGS]
    for other in table.columns:
        if other.label.name in names:
            return np.abs(reader.numbers(replace(other, faults={}))) * column.days_in_unit("days")
    return np.full(len(column.cells), np.nan)
