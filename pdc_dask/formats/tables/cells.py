"""Read a table's cells as numbers, dates and targets. What is ambiguous is refused."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from pdc_dask.formats.limits import LARGEST_MISSION_DAY
from pdc_dask.formats.tables.labels import DAYS
from pdc_dask.formats.tables.user_table import Column, UserTable
from pdc_dask.model.arrays import Array
from pdc_dask.model.missions import FULL_DATE

_UNIX_EPOCH_JD = 2440587.5
_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", "-", "--", "\u2014"}
_TARGET = re.compile(r"(?i)(?:KIC|EPIC|TIC|kplr|ktwo)?[ _-]*([0-9]{1,15})(?:[.,]00?)?")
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
    """Converts the columns of one table, all of whose cells tell its decimal mark."""

    def __init__(self, table: UserTable) -> None:
        texts = [column.cells for column in table.columns if isinstance(column.cells, list)]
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
        return values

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
        if isinstance(column.cells, list) and any(
            re.match(r"[0-9]{4}-[0-9]{2}-", cell) for cell in column.cells[:100]
        ):
            return np.array([_calendar_date(column, row) for row in range(len(column.cells))])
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
            unclear = ~is_date & (np.abs(values) > LARGEST_MISSION_DAY)
            column.refuse(unclear, f"neither a full Julian date nor the mission's days; {remedy}")
        return values

    def _parse(self, column: Column, cells: list[str]) -> Array:
        if not self._has_commas and "_" not in "".join(cells):  # Python reads 1_0 as ten
            with suppress(ValueError):
                return np.array(cells, np.float64)
        return np.array([self._number(column, row) for row in range(len(cells))])

    def _number(self, column: Column, row: int) -> float:
        text = _plain(column.cells[row])
        if text.lower() in _MISSING:
            return np.nan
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
        try:
            return float(re.sub("(?<=[0-9])[dD](?=[-+]?[0-9])", "e", text).translate(_FOR_FLOAT))
        except ValueError:
            raise column.fault(row, "which is not a number; correct or remove it") from None


def targets(column: Column) -> Array:
    """Catalogue numbers as int64, from cells such as 757450 or `KIC 757450`."""
    problem = "which is not a catalogue number; give the star's KIC, EPIC or TIC number"
    if not isinstance(column.cells, list):
        values = column.cells
        column.refuse(~((values >= 0) & (values < 2**53) & (values == np.floor(values))), problem)
        return values.astype(np.int64)
    numbers = {}
    for cell in dict.fromkeys(column.cells):
        found = _TARGET.fullmatch(re.sub(r",(?=[0-9]{3}(?![0-9]))", "", _plain(cell)))
        if not found:
            raise column.fault(column.cells.index(cell), problem)
        numbers[cell] = int(found[1])
    return np.array([numbers[cell] for cell in column.cells], np.int64)


def is_text(column: Column) -> bool:
    """Whether no cell of the column so much as begins like a number."""
    return isinstance(column.cells, list) and not any(
        re.match(r"\W*\d", cell) for cell in column.cells
    )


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
