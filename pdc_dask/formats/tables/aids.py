"""Read the user's ephemerides, ancillary series and aperture series."""

import hashlib
import os
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any, TypeVar

import numpy as np

from pdc_dask.formats.reading import blaming
from pdc_dask.formats.tables.cells import CellReader, is_text, targets
from pdc_dask.formats.tables.labels import Label, Role
from pdc_dask.formats.tables.user_table import Column, UserTable, load_table
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import FULL_DATE
from pdc_dask.model.stars import Aids, Ephemeris, Series

_TARGET = Role(
    (
        *("target", "kepid", "kic", "epic", "tic", "tid", "target_id", "targetid", "keplerid"),
        *("kepler_id", "kic_id", "epic_id", "tic_id", "ticid", "star", "id"),
    )
)
_PERIOD = Role(("period", "koi_period", "pl_orbper"))
_EPOCH = Role(("epoch", "koi_time0bk", "pl_tranmid", "t0", "transit_epoch"))
_DURATION = Role(("duration", "koi_duration", "pl_trandurh", "transit_duration"))
_TIME = Role(("time",))
_CROWDING = Role(("crowding", "crowdsap"))
_FLUX_FRACTION = Role(("flux_fraction", "fluxfraction", "flfrcsap"))
_NOT_SERIES = ("time", "timecorr", "cadence", "cadenceno", "index", "rowid", "unnamed_0")

_Content = TypeVar("_Content")


def read_aids(
    transits: Any = None, ancillary: Any = None, apertures: Any = None, *, any_scale: bool = False
) -> Aids:
    """Read and check what the user knows beyond the light curves.

    Parameters
    ----------
    transits, ancillary, apertures
        Each None, a path, an astropy or pandas table, or a mapping of columns.
    any_scale
        The light curves are from no known mission, so unlabelled times may have any zero.

    Raises
    ------
    InputError
        Naming the table, line, value and remedy.

    Warns
    -----
    UserWarning
        For rows and columns that are left out.
    """

    def read(
        given: Any, what: str, roles: list[Role], convert: Callable[..., _Content]
    ) -> _Content | None:
        if given is None:
            return None
        name = os.fspath(given) if isinstance(given, str | os.PathLike) else f"the {what} table"
        with blaming(name):
            return convert(load_table(given, roles), name, any_scale)

    return Aids(
        read(transits, "transits", [_TARGET, _PERIOD, _EPOCH, _DURATION], _ephemerides) or {},
        read(ancillary, "ancillary", [_TIME], _ancillary),
        read(apertures, "apertures", [_TARGET, _TIME], _apertures) or {},
    )


def aids_digests(aids: Aids) -> dict[str, str]:
    """A digest of each table's content, however it was saved; empty for a table not given."""

    def content(series: Series) -> bytes:
        values = np.where(np.isnan(series.values), np.nan, series.values)  # one kind of NaN
        return repr(series.names).encode() + series.time.tobytes() + values.tobytes()

    parts = {
        "transits": [
            repr((target, sorted(map(astuple, planets)))).encode()
            for target, planets in sorted(aids.transits.items())
        ],
        "ancillary": [content(aids.ancillary)] if aids.ancillary else [],
        "apertures": [b"%d" % key + content(aids.apertures[key]) for key in sorted(aids.apertures)],
    }
    return {
        name: hashlib.sha256(b"".join(items)).hexdigest()[:16] if items else ""
        for name, items in parts.items()
    }


def _ephemerides(table: UserTable, name: str, any_scale: bool) -> dict[int, tuple[Ephemeris, ...]]:
    reader, stars = CellReader(table), targets(table.need(_TARGET))
    periods, epochs, durations = (table.need(role) for role in (_PERIOD, _EPOCH, _DURATION))
    if epochs.label.name == "koi_time0bk":
        epochs = replace(epochs, label=Label.parse(epochs.label.text, "bkjd"))
    period, duration = reader.lengths(periods, "days"), reader.lengths(durations, "hours")
    epoch = reader.dates(epochs, any_scale=any_scale)
    checks = (
        (periods, period > 0, "but must be above 0; for a single transit give a very long period"),
        (epochs, np.isfinite(epoch), "but must be the time of a mid-transit; fill it in"),
        (durations, duration > 0, "but must be above 0; give it in hours"),
        (durations, duration < 24 * period, "no shorter than the period; give it in hours"),
    )
    usable = np.logical_and.reduce([passed for _, passed, _ in checks])
    # The archive's tables have a few such rows, and the user did not write them.
    is_catalogue = periods.label.name != "period"
    if not (is_catalogue and usable.any()):
        for column, passed, problem in checks:
            column.refuse(~passed, problem)
    if not usable.all():
        skipped = ", ".join(map(str, stars[~usable][:5])) + (", ..." * int((~usable).sum() > 5))
        _warn(name, f"no usable ephemeris in {_rows(~usable)}, not masked (targets: {skipped})")
    if not is_catalogue and not durations.label.unit and duration.max() < 0.5:
        raise durations.fault(
            0, "which looks like days, not hours; name the column duration_days or duration_hours"
        )
    planets = defaultdict(set)
    for row in np.flatnonzero(usable):
        planets[int(stars[row])].add((float(period[row]), float(epoch[row]), float(duration[row])))
    return {
        star: tuple(Ephemeris(*row) for row in sorted(rows))
        for star, rows in sorted(planets.items())
    }


def _ancillary(table: UserTable, name: str, any_scale: bool) -> Series:
    reader, times = CellReader(table), table.need(_TIME)
    quantities = {}
    for column in table.columns:
        key = column.label.text.casefold()
        if not key or column.label.name in _NOT_SERIES:
            continue
        if key in quantities:
            raise InputError(f"two columns are named {column.label.text!r}; rename one")
        if is_text(column) or np.isnan(values := reader.numbers(column)).all():
            _warn(name, f"the column {key!r} holds no numbers and is not used")
        else:
            quantities[key] = values
    time = _times(reader, times, name, any_scale)
    series = _series(times, time, dict(sorted(quantities.items())), np.arange(len(time)))
    if not series.names or len(series.time) < 2:
        raise InputError("holds no series; give a time column and at least two rows of numbers")
    return series


def _apertures(table: UserTable, name: str, any_scale: bool) -> dict[int, Series]:
    reader, stars, times = CellReader(table), targets(table.need(_TARGET)), table.need(_TIME)
    quantities = {}
    for role in (_CROWDING, _FLUX_FRACTION):
        if column := table.find(role):
            quantities[role.names[0]] = values = reader.numbers(column)
            problem = "but must be a fraction above 0 and at most 1, not a percentage"
            column.refuse((values <= 0) | (values > 1) | ("%" in column.label.unit), problem)
            if np.isnan(values).all():
                _warn(name, f"the column {column.label.text!r} is empty and is not used")
    time = _times(reader, times, name, any_scale)
    order = np.argsort(stars, kind="stable")
    by_star = np.split(order, np.flatnonzero(np.diff(stars[order])) + 1)
    found = {int(stars[rows[0]]): _series(times, time, quantities, rows) for rows in by_star}
    if not any(series.names for series in found.values()):
        raise InputError("has no values in a column named crowding or flux_fraction; add one")
    # A misspelt second column would otherwise go unnoticed.
    known = {word for role in (_TARGET, _TIME, _CROWDING, _FLUX_FRACTION) for word in role.names}
    if unused := [c.label.text for c in table.columns if c.label.name not in known | {""}]:
        _warn(name, f"these columns are not used: {', '.join(unused)}")
    return {star: series for star, series in found.items() if series.names}


def _warn(table: str, skipped: str) -> None:
    warnings.warn(f"{table}: {skipped}", stacklevel=2)


def _rows(chosen: Array) -> str:
    return "1 row" if chosen.sum() == 1 else f"{chosen.sum():,} rows"


def _times(reader: CellReader, column: Column, name: str, any_scale: bool) -> Array:
    time = reader.dates(column, any_scale=any_scale)
    if (time > FULL_DATE).any():
        column.refuse(time <= FULL_DATE, "where other rows have full Julian dates; use one scale")
    if np.isnan(time).any():
        _warn(name, f"no time in {_rows(np.isnan(time))}, left out")
    return time


def _series(times: Column, time: Array, quantities: dict[str, Array], rows: Array) -> Series:
    """These rows in order of time, less repeats and less quantities that have no value."""
    rows = rows[np.isfinite(time[rows])]
    rows = rows[np.argsort(time[rows], kind="stable")]
    names = tuple(key for key, values in quantities.items() if np.isfinite(values[rows]).any())
    values = np.array([quantities[key][rows] for key in names]).reshape(len(names), len(rows))
    repeats = np.flatnonzero(np.diff(time[rows]) == 0) + 1
    for at in repeats:
        if not np.array_equal(values[:, at], values[:, at - 1], equal_nan=True):
            problem = "as in an earlier row with other values; keep one, or give more decimals"
            raise times.fault(rows[at], problem)
    return Series(np.delete(time[rows], repeats), np.delete(values, repeats, axis=1), names)
