"""Read a table's cells as numbers and dates. What is ambiguous is refused."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import FULL_DATE, TESS
from pdc_dask.formats.tables.labels import DAYS
from pdc_dask.formats.tables.user_table import Column, UserTable

_UNIX_EPOCH_JD = 2440587.5
_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", "-", "--", "\u2014"}
_GROUP_MARK = re.compile(r"(?<=[0-9])[ '\u2019](?=[0-9]{3}(?![0-9]))")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FOR_FLOAT = str.maketrans(",_", ".?")
_GROUPED = {
    ".": re.compile(r"[-+]?[0-9]{1,3}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[0-9]{1,3}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}
_COMMA_DECIMAL = re.compile(r"[-+\u2212]?[0-9. ]*,[0-9]+(?:[eE][-+]?[0-9]+)?")
_POINT_DECIMAL = re.compile(r"[-+\u2212]?[0-9, ]*\.[0-9]+(?:[eE][-+]?[0-9]+)?")


class CellReader:
    """Converts the columns of one table, all of whose cells tell its decimal mark.

    The `needed` columns alone tell it if they can, as others may hold lists such as "1,27".
    """

    def __init__(self, table: UserTable, needed: Sequence[Column] = ()) -> None:
        own = [cell for column in needed if isinstance(column.cells, list) for cell in column.cells]
        have_points = any(_POINT_DECIMAL.fullmatch(c) and not _EITHER_WAY.fullmatch(c) for c in own)
        columns = needed if have_points else table.columns
        texts = [column.cells for column in columns if isinstance(column.cells, list)]
        commas = [cell for cells in texts for cell in cells if "," in cell]
        commas = [cell for cell in commas if _COMMA_DECIMAL.fullmatch(cell)]
        surely_commas = any(not _EITHER_WAY.fullmatch(cell) for cell in commas)
        self._has_commas = surely_commas or (bool(commas) and table.delimiter == ";")
        # The mark, if any, that is known to be decimal in a number such as 1.234 or 1,234.
        self._decimal_mark = "."
        if self._has_commas:
            points = (_POINT_DECIMAL.fullmatch(cell) for cells in texts for cell in cells)
            self._decimal_mark = "" if any(points) else ","

    def numbers(self, column: Column) -> Array:
        """float64, NaN where a cell is empty."""
        values = column.cells
        if isinstance(values, list):
            values = self._parse(column, values)
        column.refuse(np.isinf(values), "which is not finite; correct it or leave it empty")
        return np.where(np.isinf(values), np.nan, values)

    def last_digit(self, column: Column) -> Array:
        """What one step in each cell's last digit is worth: 0.01 for 8.88, 10,000 for 2.46E+06."""
        if is_calendar(column):  # a day, if it has no time of day
            return np.array([float(len(cell) <= len("2011-03-21")) for cell in column.cells])
        if column.spacing is not None:
            return column.spacing
        steps = np.zeros(len(column.cells))
        is_written = isinstance(column.cells, list)
        for row in np.flatnonzero(np.isfinite(self.numbers(column))).tolist():
            text = self._spelling(column, row) if is_written else str(column.cells[row])
            steps[row] = float(f"1e{Decimal(text).as_tuple().exponent}")
        return steps

    def lengths(self, column: Column, unit: str) -> Array:
        """Lengths of time, converted to `unit` if the label states another."""
        stated = {DAYS.get(word) for word in column.label.unit} or {DAYS[unit]}
        days = stated.pop()
        if stated or days is None:
            raise column.fault(0, f"in a unit that is not known; give it in {unit}")
        return self.numbers(column) * (days / DAYS[unit])

    def dates(self, column: Column, *, any_scale: bool) -> Array:
        """Full Julian dates if the scale is stated; otherwise the numbers as they are."""
        label, name = column.label, column.label.name
        if is_calendar(column):
            return _each(column, _calendar_date)
        values = self.numbers(column)
        remedy = f"name its scale in the header: {name}_bkjd, _btjd, _mjd or {name} (BJD - 2450000)"
        if not label.is_in_days:
            raise column.fault(0, f"in a unit that is not known; give days, and {remedy}")
        if label.time_zero is not None:
            values = values + label.time_zero
        elif any_scale:
            return values
        is_date = (values > FULL_DATE) & (values < FULL_DATE + 100_000)
        if label.time_zero is not None:
            column.refuse(~is_date & ~np.isnan(values), f"which is not on that scale; {remedy}")
        else:
            # The mission is not known yet, and TESS's days go furthest.
            unclear = ~is_date & (np.abs(values) > TESS.last_day)
            column.refuse(unclear, f"neither a full Julian date nor the mission's days; {remedy}")
        return values

    def _parse(self, column: Column, cells: list[str]) -> Array:
        if not self._has_commas and "_" not in "".join(cells):  # Python reads 1_0 as ten
            with suppress(ValueError):
                return np.array(cells, np.float64)
        return _each(column, self._number)

    def _number(self, column: Column, row: int) -> float:
        text = self._spelling(column, row)
        try:
            return float(text)
        except ValueError:
            raise column.fault(row, "which is not a number; correct or remove it") from None

    def _spelling(self, column: Column, row: int) -> str:
        """The cell as Python writes numbers."""
        text = _plain(column.cells[row])
        if text.lower() in _MISSING:
            return "nan"
        if _EITHER_WAY.fullmatch(text):
            if text[-4] != self._decimal_mark:
                raise column.fault(
                    row,
                    f"where {text[-4]!r} could mark decimals or thousands; write all numbers"
                    " with a decimal point and no thousands separator",
                )
        elif _GROUPED["."].fullmatch(text) and (text.count(",") > 1 or "." in text):
            text = text.replace(",", "")
        elif _GROUPED[","].fullmatch(text) and (text.count(".") > 1 or "," in text):
            text = text.replace(".", "")
        return re.sub("(?<=[0-9])[dD](?=[-+]?[0-9])", "e", text).translate(_FOR_FLOAT)


def is_calendar(column: Column) -> bool:
    """Whether the column holds dates such as 2011-03-21."""
    return isinstance(column.cells, list) and any(
        re.match(r"[0-9]{4}-[0-9]{2}-", cell) for cell in column.cells[:100]
    )


def is_text(column: Column) -> bool:
    """Whether no cell of the column so much as begins like a number."""
    return isinstance(column.cells, list) and not any(
        re.match(r"\W*\d", cell) for cell in column.cells
    )


def _each(column: Column, convert: Callable[[Column, int], float]) -> Array:
    values = np.full(len(column.cells), np.nan)
    for row in range(len(values)):
        try:
            values[row] = convert(column, row)
        except InputError as error:
            column.report(row, str(error))
    return values


def _plain(cell: str) -> str:
    return _GROUP_MARK.sub("", unicodedata.normalize("NFKC", cell).replace("\u2212", "-"))


def _calendar_date(column: Column, row: int) -> float:
    text = column.cells[row]
    if text.lower() in _MISSING:
        return np.nan
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise column.fault(row, "which is not a date; write it as 2011-03-21T14:30:00") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400 + _UNIX_EPOCH_JD
