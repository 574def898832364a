"""Read the user's ephemerides, ancillary series and aperture series."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any, TypeVar

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import FULL_DATE
from pdc_dask.datamodels.stars import Series, Tables
from pdc_dask.datamodels.table_rows import TableRow
from pdc_dask.formats.reading import blaming
from pdc_dask.formats.tables.cells import CellReader, is_text
from pdc_dask.formats.tables.ephemerides import ROLES, read_ephemerides
from pdc_dask.formats.tables.labels import Role
from pdc_dask.formats.tables.star_names import TARGET, star_names
from pdc_dask.formats.tables.user_table import Column, UserTable, count_rows, load_table, warn

_TIME = Role(("time", "midtime"))
_CROWDING = Role(("crowding", "crowdsap"))
_FLUX_FRACTION = Role(("flux_fraction", "fluxfraction", "flfrcsap"))
_NOT_SERIES = (
    *(*_TIME.names, "timecorr", "cadence", "cadenceno", "index", "rowid", "unnamed_0"),
    *("quat_start", "quat_stop", "ffifile"),  # in TESSVectors' tables
)

_Content = TypeVar("_Content")


def read_tables(
    transits: Any = None, ancillary: Any = None, apertures: Any = None, *, any_scale: bool = False
) -> Tables:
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

    planets = read(transits, "transits", ROLES, read_ephemerides) or Tables()
    series = read(ancillary, "ancillary", [_TIME], _ancillary)
    shares = read(apertures, "apertures", [TARGET, _TIME], _apertures) or Tables()
    rows = {n: planets.rows.get(n, ()) + own for n, own in shares.rows.items()}
    return Tables(planets.transits, series, shares.apertures, {**planets.rows, **rows})


def tables_digests(tables: Tables) -> dict[str, str]:
    """A digest of each table's content, however it was saved; empty for a table not given."""

    def content(series: Series) -> bytes:
        values = np.where(np.isnan(series.values), np.nan, series.values)  # one kind of NaN
        return (
            repr((series.names, series.catalogue)).encode()
            + series.time.tobytes()
            + values.tobytes()
        )

    parts = {
        "transits": [
            repr((target, list(map(astuple, planets)))).encode()
            for target, planets in sorted(tables.transits.items())
        ]
        + [b"%d lost" % n for n, rows in sorted(tables.rows.items()) if any(r.fault for r in rows)],
        "ancillary": [content(tables.ancillary)] if tables.ancillary else [],
        "apertures": [
            b"%d" % key + content(tables.apertures[key]) for key in sorted(tables.apertures)
        ],
    }
    return {
        name: hashlib.sha256(b"".join(items)).hexdigest()[:16] if items else ""
        for name, items in parts.items()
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
            warn(name, f"the column {key!r} holds no numbers and is not used")
        else:
            quantities[key] = values
    time = _times(reader, times, name, any_scale)
    series = _series(times, time, dict(sorted(quantities.items())), np.arange(len(time)))
    if not series.names or len(series.time) < 2:
        raise InputError("holds no series; give a time column and at least two rows of numbers")
    return series


def _apertures(table: UserTable, name: str, any_scale: bool) -> Tables:
    reader, stars, times = CellReader(table), star_names(table), table.need(_TIME)
    quantities = {}
    for role in (_CROWDING, _FLUX_FRACTION):
        if column := table.find(role):
            quantities[role.names[0]] = values = reader.numbers(column)
            problem = "but must be a fraction above 0 and at most 1, not a percentage"
            column.refuse((values <= 0) | (values > 1) | ("%" in column.label.unit), problem)
            if np.isnan(values).all():
                warn(name, f"the column {column.label.text!r} is empty and is not used")
    time = _times(reader, times, name, any_scale)
    # A row without a prefix belongs with those that give its number one.
    fullest = {names[0].number: names for names in stars if names[0].catalogue}
    by_star = defaultdict(list)
    for at, names in enumerate(stars):
        by_star[names if names[0].catalogue else fullest.get(names[0].number, names)].append(at)
    found = {names: _series(times, time, quantities, np.array(at)) for names, at in by_star.items()}
    if not any(series.names for series in found.values()):
        raise InputError("has no values in a column named crowding or flux_fraction; add one")
    # A misspelt second column would otherwise go unnoticed.
    known = {word for role in (TARGET, _TIME, _CROWDING, _FLUX_FRACTION) for word in role.names}
    if unused := [c.label.text for c in table.columns if c.label.name not in known | {""}]:
        warn(name, f"these columns are not used: {', '.join(unused)}")
    apertures: dict[int, Series] = {}
    rows = {}
    for names, series in found.items():
        first = by_star[names][0]
        for star in names if series.names else ():
            if star.number in apertures:
                problem = "whose number an earlier row has with other prefixes; use one catalogue"
                raise table.need(TARGET).fault(first, problem)
            apertures[star.number] = replace(series, catalogue=star.catalogue)
            rows[star.number] = (TableRow("apertures", name, times.place(first), names),)
    return Tables(apertures=apertures, rows=rows)


def _times(reader: CellReader, column: Column, name: str, any_scale: bool) -> Array:
    time = reader.dates(column, any_scale=any_scale)
    if column.spacing is not None:
        problem = "which single precision has rounded by minutes or more; store double precision"
        column.refuse(column.spacing > 1 / 1440, problem)
    if (time > FULL_DATE).any():
        column.refuse(time <= FULL_DATE, "where other rows have full Julian dates; use one scale")
    if np.isnan(time).any():
        warn(name, f"no time in {count_rows(np.isnan(time).sum())}, left out")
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
