"""One view of a user's table, be it text, ECSV, FITS or already in memory."""

import io
import lzma
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import FULL_DATE, MJD_ZERO
from pdc_dask.formats.fits.fallback import refuse_absurd_counts
from pdc_dask.formats.limits import MAX_TABLE_BYTES
from pdc_dask.formats.reading import read_limited
from pdc_dask.formats.tables.delimited import missing_columns, split_table
from pdc_dask.formats.tables.labels import DAYS, Label, Role
from pdc_dask.formats.text import decode

_LIGHTKURVE_FORMAT = re.compile(r"(?<=format: )b[kt]jd\b")


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells: float64 if they came as numbers, otherwise a list of text."""

    label: Label
    cells: Array | list[str]
    line_numbers: Sequence[int] | None = None  # in a text file
    spacing: Array | None = None  # between the values that its type can hold, where that tells
    faults: dict[int, str] | None = None  # if given, bad rows are listed here instead of raising

    def place(self, row: int) -> str:
        return f"line {self.line_numbers[row]}" if self.line_numbers else f"row {row + 1}"

    def fault(self, row: int, problem: str) -> InputError:
        """An error that names the line, the column and the value."""
        value = str(self.cells[row])[:60]
        return InputError(f"{self.place(row)}: {self.label.text} is {value!r}, {problem}")

    def report(self, row: int, fault: str) -> None:
        """List a row's first fault, or raise it."""
        if self.faults is None:
            raise InputError(fault)
        self.faults.setdefault(row, fault)

    def refuse(self, bad: Array, problem: str) -> None:
        """Report the fault of each bad row."""
        for row in np.flatnonzero(bad).tolist():
            self.report(row, str(self.fault(row, problem)))

    def days_in_unit(self, default: str) -> float:
        """The length of the column's unit, which is `default` unless the label states one."""
        stated = [DAYS[word] for word in self.label.unit if word in DAYS]
        return stated[0] if stated else DAYS[default]


@dataclass(frozen=True, eq=False)
class UserTable:
    """Columns of equal length."""

    columns: list[Column]
    delimiter: str = ""
    meta: Mapping[str, Any] = field(default_factory=dict)  # of an ECSV file

    def find(self, role: Role) -> Column | None:
        """The column for a role; an InputError if two fit equally well."""
        found = [self.columns[index] for index in role.find([c.label for c in self.columns])]
        # The same dates on two scales are no conflict.
        if len({column.label.time_zero for column in found}) < len(found):
            raise InputError(
                f"both {found[0].label.text!r} and {found[1].label.text!r} could be the"
                f" {role.names[0]} column; remove or rename one"
            )
        return found[0] if found else None

    def need(self, role: Role) -> Column:
        """The column for a role; an InputError if there is none."""
        column = self.find(role)
        if column is None:
            raise missing_columns([column.label for column in self.columns], [role])
        return column


def warn(table: str, message: str) -> None:
    """Warn about the table of this name."""
    warnings.warn(f"{table}: {message}", stacklevel=2)


def count_rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def load_table(given: Any, roles: Sequence[Role]) -> UserTable:
    """Open a path, an astropy or pandas table, or a mapping of columns.

    Parameters
    ----------
    given
        The table. A file's format is told from its content.
    roles
        The columns by which the header line of a text file is recognised.
    """
    table = _load_file(given, roles) if isinstance(given, str | os.PathLike) else _wrap(given)
    lengths = {len(column.cells) for column in table.columns}
    if len(lengths) > 1:
        raise InputError(f"its columns differ in length ({sorted(lengths)}); give one value a row")
    if lengths <= {0}:
        raise InputError("the table has no rows; add some, or leave the table out")
    return table


def _load_file(path: str | os.PathLike[str], roles: Sequence[Role]) -> UserTable:
    data = read_limited(path, MAX_TABLE_BYTES)
    if data.startswith(b"\xfd7zXZ\x00"):
        data = _unpack_xz(data)
    if data.startswith(b"SIMPLE  ="):
        refuse_absurd_counts(data)
        return _wrap(
            _read_with_astropy(io.BytesIO(data), format="fits", unit_parse_strict="silent")
        )
    return text_table(decode(data, lenient=True), roles)


def text_table(text: str, roles: Sequence[Role]) -> UserTable:
    """An ECSV table, or a delimited one whose header names a column for each role."""
    if text.lstrip().startswith("# %ECSV"):
        return _ecsv_table(text)
    split = split_table(text, roles)
    columns = [
        Column(label, [row[index] for row in split.rows], split.line_numbers)
        for index, label in enumerate(split.labels)
    ]
    return UserTable(columns, split.delimiter)


def _ecsv_table(text: str) -> UserTable:
    # astropy knows lightkurve's time formats only once lightkurve is imported.
    own_formats = set(_LIGHTKURVE_FORMAT.findall(text))
    if len(own_formats) > 1:
        raise InputError("it has times in both BKJD and BTJD; keep one column of times")
    lines = _LIGHTKURVE_FORMAT.sub("jd", text).strip().split("\n")
    table = _read_with_astropy(lines, format="ascii.ecsv")
    columns = _wrap(table).columns
    for index, values in enumerate(table.itercols()):
        if hasattr(values, "jd1") and not hasattr(values, "sec"):
            # lightkurve also calls plain numbers "jd", whatever they count from.
            is_full = (np.asarray(columns[index].cells) > FULL_DATE).any()
            unit = (*(("jd",) if is_full else own_formats), values.scale)
            columns[index] = replace(columns[index], label=replace(columns[index].label, unit=unit))
    return UserTable(columns, meta=table.meta)


def _unpack_xz(stored: bytes) -> bytes:
    try:
        with lzma.open(io.BytesIO(stored)) as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except lzma.LZMAError as error:
        raise InputError(f"the file is damaged ({error}); download it again") from error
    if len(data) > MAX_TABLE_BYTES:
        raise InputError(f"unpacks to over {MAX_TABLE_BYTES // 10**6} MB; keep only what is needed")
    return data


def _read_with_astropy(content: Any, **options: str) -> Any:
    from astropy.table import Table

    try:
        with warnings.catch_warnings(action="ignore"):
            return Table.read(content, **options)
    except Exception as error:  # astropy has no one type of error for a damaged file
        raise InputError(f"no table can be read from it ({error}); save it again") from error


def _wrap(table: Any) -> UserTable:
    if hasattr(table, "reset_index") and any(table.index.names):  # pandas, indexed by a column
        table = table.reset_index([n for n in table.index.names if n and n not in table])
    names = getattr(getattr(table, "dtype", None), "names", None)
    if names is None and not hasattr(table, "keys"):
        raise InputError(f"got a {type(table).__name__}; give a path, a table or a dict of columns")
    zero = _header_time_zero(getattr(table, "meta", {}))
    return UserTable([_wrap_column(str(name), table[name], zero) for name in names or table.keys()])


def _wrap_column(name: str, values: Any, time_zero: float) -> Column:
    if hasattr(values, "transform_to"):  # astroquery adds a SkyCoord to the archive's tables
        return Column(Label.parse(name), [""] * len(values))
    values = _joined(name, values)
    if hasattr(values, "jd1") and hasattr(values, "sec"):  # an astropy TimeDelta
        values = values.to("day")
    elif hasattr(values, "jd1"):
        # An astropy Time knows its own zero, whatever the label says.
        label = Label(name, Label.parse(name).name, ("jd",))
        dates = np.ma.filled(np.atleast_1d(values.jd), np.nan).astype(np.float64)
        return Column(label, dates, spacing=np.zeros(dates.shape))
    unit = str(getattr(values, "unit", None) or "")
    label = Label.parse(name, unit)
    if time_zero and label.name == "time" and label.time_zero is None:
        label = Label.parse(name, f"{unit} {time_zero!r}")
    try:
        cells = np.atleast_1d(np.asarray(getattr(values, "unmasked", values)))
    except (ValueError, TypeError) as error:
        raise InputError(f"the column {name} is not one value a row ({error})") from error
    if cells.ndim != 1:
        raise InputError(f"the column {name} has several values a row; split or remove it")
    mask = getattr(values, "mask", False)
    missing = np.broadcast_to(False if callable(mask) else mask, cells.shape)
    if cells.dtype.kind in "biuf":
        numbers = np.where(missing, np.nan, cells.astype(np.float64))
        if cells.dtype.kind == "f" and cells.itemsize < 8:
            with np.errstate(invalid="ignore"):
                return Column(label, numbers, spacing=np.abs(np.spacing(cells)).astype(np.float64))
        return Column(label, numbers)
    return Column(
        label, [cell.strip() for cell in np.where(missing, "", cells.astype(str)).tolist()]
    )


def _joined(name: str, values: Any) -> Any:
    """A list of astropy quantities or times as one array of them; anything else as it is."""
    is_objects = getattr(getattr(values, "dtype", None), "kind", "") == "O"
    items = list(values) if is_objects or isinstance(values, list | tuple) else []
    if not any(hasattr(item, "jd1") or hasattr(item, "to_value") for item in items):
        return values
    from astropy.units import Quantity

    try:
        return type(items[0])(items) if hasattr(items[0], "jd1") else Quantity(items)
    except (ValueError, TypeError) as error:
        raise InputError(f"the column {name} mixes units; give every row the same") from error


def _header_time_zero(meta: Any) -> float:
    """The Julian date that a FITS header counts TIME from, or 0."""
    for prefix, zero in (("BJDREF", 0.0), ("JDREF", 0.0), ("MJDREF", MJD_ZERO)):
        for keys in ((f"{prefix}I", f"{prefix}F"), (prefix,)):
            parts = [meta[key] for key in keys if isinstance(meta.get(key), int | float)]
            if parts:
                return zero + float(sum(parts))
    return 0.0
