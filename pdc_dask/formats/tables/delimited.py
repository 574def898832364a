"""Split a text table into cells, whatever its delimiter, comments, titles and empty rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.tables.labels import Label, Role

_DELIMITERS = ",;\t| "
_LINES_SEARCHED = 1000  # for the header, comments aside
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")
_NUMERIC = re.compile(r"\s*[-+\u2212]?[.,]?[0-9]")


@dataclass(frozen=True)
class Delimited:
    """The rows below a header, each with a cell for every label."""

    labels: list[Label]
    rows: list[list[str]]
    line_numbers: list[int]
    delimiter: str


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]


def split_table(text: str, roles: Sequence[Role]) -> Delimited:
    """Find the line that names a column for each role, and split the rows below it.

    Raises
    ------
    InputError
        If there is no such line, or a row has too many or too few cells.
    """
    lines = text.split("\n")
    header = _find_header(lines, roles)
    width, units = len(header.names), [""] * len(header.names)
    rows: list[list[str]] = []
    numbers = []
    for number, cells in _rows(lines, header.line + 1, header.delimiter):
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"line {number} has {len(cells)} cells where the header has {width}:"
                f" {lines[number - 1][:80]!r}; give each column one value, write decimals with a"
                " point, and start any remark with #"
            )
        if cells[:width] == header.names:  # tables joined end to end
            continue
        if not rows and _is_row_of_units(cells):
            units = cells[:width]
            continue
        rows.append(cells[:width])
        numbers.append(number)
    labels = [Label.parse(name, unit) for name, unit in zip(header.names, units, strict=True)]
    return Delimited(labels, rows, numbers, header.delimiter)


def missing_columns(labels: Sequence[Label], roles: Sequence[Role]) -> InputError:
    """The error for a table that lacks a column."""
    missing = " or ".join(role.names[0] for role in roles if not role.find(labels))
    found = ", ".join(label.text for label in labels)[:120]
    return InputError(
        f"no column named {missing} among {found!r}; give a CSV, ECSV or FITS table whose header"
        f" names {', '.join(role.names[0] for role in roles)}"
    )


def _find_header(lines: list[str], roles: Sequence[Role]) -> _Header:
    candidates = [index for index, line in enumerate(lines) if _has_content(line)][:_LINES_SEARCHED]
    if not candidates:
        raise InputError("the table is empty; give a header line and at least one row")
    # numpy.savetxt writes the header as the last comment.
    candidates += [index for index in range(candidates[0]) if lines[index].strip()][-1:]
    fallback, nearest, most = None, [Label.parse(lines[candidates[0]])], 0
    for index in candidates:
        for delimiter in _DELIMITERS:
            names = _split_header(lines[index], delimiter)
            labels = [Label.parse(name) for name in names]
            present = sum(bool(role.find(labels)) for role in roles)
            if present > most:
                nearest, most = labels, present
            if present == len(roles):
                header = _Header(index, delimiter, names)
                if _data_follow(lines, header):
                    return header
                fallback = fallback or header
    if fallback is None:
        raise missing_columns(nearest, roles)
    return fallback


def _split_header(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ").removeprefix("#")[:100_000]
    if delimiter == " ":
        return re.findall(r"\S+(?: *[(\[][^)\]]*[)\]])?", line.replace('"', ""))
    names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    names = [_clean(name) for name in names]
    while names and not names[-1]:
        names.pop()
    return names


def _data_follow(lines: list[str], header: _Header) -> bool:
    """Tells a header from a title that happens to hold the word "time"."""
    for _, cells in _rows(lines, header.line + 1, header.delimiter):
        if not _is_row_of_units(cells):
            fits = len(cells) >= len(header.names) > 1 and not any(cells[len(header.names) :])
            return fits and any(map(_NUMERIC.match, cells))
    return False


def _rows(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    def prepared() -> Iterator[str]:
        for index in range(start, len(lines)):
            line = lines[index] if _has_content(lines[index]) else ""
            if delimiter == " ":  # "KIC 757450" is one cell
                line = re.sub(r"(?i)\b(KIC|EPIC|TIC) (?=[0-9])", r"\1", " ".join(line.split()))
            yield line + "\n"

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    first = start + 1
    try:
        for cells in reader:
            if start + reader.line_num > first and "\n".join(cells).count(delimiter) >= len(cells):
                raise csv.Error("a quotation mark is not closed")  # it would swallow later rows
            cells = [_clean(cell) for cell in cells]
            if any(cells):
                yield first, cells
            first = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {first}: {error}; correct it") from error


def _clean(cell: str) -> str:
    return cell.replace("\u200b", "").strip()


def _has_content(line: str) -> bool:
    # Spreadsheets quote a comment that holds the delimiter; their errors begin with # too.
    start = line.lstrip().removeprefix('"')
    is_comment = start.startswith("#") and not _SPREADSHEET_ERROR.match(start)
    return not is_comment and bool(line.strip(' \t,;|-="\xa0'))


def _is_row_of_units(cells: list[str]) -> bool:
    labels = [Label.parse(cell) for cell in cells if not _NUMERIC.match(cell)]
    is_unit = [bool(label.unit) and label.name in ("", "time") for label in labels]
    return len(labels) == len(cells) and any(is_unit)
