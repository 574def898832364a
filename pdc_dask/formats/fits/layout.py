"""Find headers, cards and table columns directly in the bytes of a FITS file.

Building astropy's header and column objects costs many times more than reading the bytes.
Errors raised here give the cause and the remedy; the caller adds the file's name.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.limits import MAX_EXTENSIONS, MAX_FILE_BYTES, MAX_HEADER_CARDS, MAX_ROWS

CARD = 80
BLOCK = 2880

Value = str | bool | int | float | None

_STRING = re.compile(r"'((?:[^']|'')*)'")
_FORM = re.compile(r"([0-9]{0,6})([LABIJKED])")
_TYPES = dict(zip("LABIJKED", ("S1", "S1", "u1", ">i2", ">i4", ">i8", ">f4", ">f8"), strict=True))


class Header:
    """The cards of one header, up to but without END. Values are parsed when asked for."""

    def __init__(self, cards: bytes) -> None:
        self.cards = cards
        self._keywords = np.ndarray(len(cards) // CARD, "S9", cards, strides=(CARD,)).tobytes()
        self._offsets = _offsets(self._keywords)

    def find(self, keyword: str) -> int:
        """Offset of the keyword's first card, or -1."""
        return self._offsets.get(keyword, -1)

    def mentions(self, stem: str) -> bool:
        """Whether any keyword may hold `stem`, as TSCAL3 holds TSCAL."""
        return stem.encode() in self._keywords

    def get(self, keyword: str) -> Value:
        """The keyword's value; None if it is absent, blank or unreadable."""
        at = self._offsets.get(keyword)
        return None if at is None else _parse_value(self.cards[at + 9 : at + CARD])

    def text(self, keyword: str) -> str:
        """The value as text; empty if there is none."""
        value = self.get(keyword)
        return "" if value is None else str(value).strip()

    def number(self, keyword: str) -> float:
        """The value as a finite number, even if it is written in quotes; otherwise NaN."""
        value = self.get(keyword)
        try:
            number = math.nan if value is None or isinstance(value, bool) else float(value)
        except ValueError:
            return math.nan
        return number if math.isfinite(number) else math.nan

    def column_number(self, name: str) -> int:
        """Which of a table's columns has this name, counted from 1; 0 if none has."""
        numbers = range(1, min(self.count("TFIELDS", 0), MAX_HEADER_CARDS) + 1)
        return next((n for n in numbers if self.text(f"TTYPE{n}").upper() == name), 0)

    def count(self, keyword: str, default: int | None = None) -> int:
        """A keyword that gives the file its structure, so must be a whole number."""
        value = self.get(keyword)
        if value is None and default is not None:
            return default
        if type(value) is not int or value < 0:
            raise InputError(f"a header is damaged ({keyword} is {value!r}); download it again")
        return value


@dataclass(frozen=True, slots=True)
class Hdu:
    """One header, and where it and its data lie in the file."""

    header: Header
    start: int
    data_start: int
    data_size: int  # without padding

    @property
    def end(self) -> int:
        """Where the next header starts."""
        return self.data_start + padded(self.data_size)


def padded(size: int) -> int:
    """`size` rounded up to whole FITS blocks."""
    return size + -size % BLOCK


def iter_hdus(data: bytes, *, partial: bool = False) -> Iterator[Hdu]:
    """Walk through a FITS file.

    Parameters
    ----------
    data
        The file's bytes.
    partial
        `data` is only the file's beginning, so running out of it is no error.

    Raises
    ------
    InputError
        If the file is cut short, damaged or beyond a limit.
    """
    start = 0
    for _ in range(MAX_EXTENSIONS + 1):
        limit = start + (MAX_HEADER_CARDS + 1) * CARD
        end = _find_end(data, start, limit)
        if end < 0 and len(data) >= limit:
            raise InputError(
                f"a header has no end within the limit of {MAX_HEADER_CARDS:,} cards;"
                " download the file again"
            )
        if end < 0 and partial:
            return
        if end < 0:
            raise InputError("the file is truncated inside a header; download it again")
        header = Header(data[start:end])
        hdu = Hdu(header, start, padded(end + CARD), _data_size(header))
        needed = hdu.data_start + hdu.data_size
        if needed > MAX_FILE_BYTES:
            raise too_large()
        if needed > len(data) and not partial:
            raise InputError(
                f"the file is truncated: it has {len(data):,} bytes where its headers promise"
                f" {needed:,}; download it again"
            )
        yield hdu
        start = hdu.end
        if not data.startswith(b"XTENSION", start):
            return
    raise InputError(f"more extensions than the limit of {MAX_EXTENSIONS:,}; not a light curve")


def too_large() -> InputError:
    """The error for a file that unpacks to more than the limit."""
    return InputError(
        f"larger, unpacked, than the limit of {MAX_FILE_BYTES // 10**6} MB for a light curve;"
        " give the archive's light curve files"
    )


def table_dtype(header: Header) -> np.dtype | None:
    """The big-endian row type of a plain binary table, with names in upper case.

    None for any other layout (a text table; scaled, bit or variable-length columns), which is
    astropy's to read.
    """
    if header.get("XTENSION") != "BINTABLE" or header.mentions("TSCAL") or header.mentions("TZERO"):
        return None
    columns = header.count("TFIELDS")
    # This stretch is the same in every file of a unit, so it is parsed once.
    cards = header.cards[max(header.find("TTYPE1"), 0) : header.find(f"TFORM{columns}") + CARD]
    dtype = _row_type(cards, columns)
    return dtype if dtype is not None and dtype.itemsize == header.count("NAXIS1") > 0 else None


def table_rows(data: bytes | bytearray, hdu: Hdu) -> np.ndarray | None:
    """A view of a plain binary table's rows, writable if `data` is; None for other layouts."""
    dtype = table_dtype(hdu.header)
    if dtype is None:
        return None
    rows = hdu.header.count("NAXIS2")
    if rows * dtype.itemsize > hdu.data_size:
        raise InputError("a table's header contradicts itself; download the file again")
    return np.frombuffer(data, dtype, rows, hdu.data_start)


@lru_cache(maxsize=64)  # the files of a unit have the same keywords
def _offsets(keywords: bytes) -> dict[str, int]:
    """Where each keyword's first value card is, from the first nine bytes of every card."""
    names = keywords.decode("latin-1")
    places = range(len(names) - 9, -1, -9)
    return {names[at : at + 8].rstrip(" "): at // 9 * CARD for at in places if names[at + 8] == "="}


@lru_cache(maxsize=64)
def _row_type(cards: bytes, columns: int) -> np.dtype | None:
    header = Header(cards)
    fields: dict[str, np.dtype] = {}
    for column in range(1, columns + 1):
        name = header.text(f"TTYPE{column}").upper()
        form = _FORM.fullmatch(header.text(f"TFORM{column}"))
        if not form or not name or name in fields:
            return None
        repeat = int(form[1] or 1)
        fields[name] = np.dtype((_TYPES[form[2]], () if repeat == 1 else (repeat,)))
    return np.dtype(list(fields.items()))


def _data_size(header: Header) -> int:
    axes = [header.count(f"NAXIS{axis + 1}") for axis in range(header.count("NAXIS"))]
    if not axes:
        return 0
    if len(axes) == 2 and axes[1] > MAX_ROWS:
        raise InputError(
            f"{axes[1]:,} rows, beyond the limit of {MAX_ROWS:,};"
            " give one file for each quarter, campaign or sector"
        )
    bits = header.get("BITPIX")
    if bits not in (8, 16, 32, 64, -32, -64):
        raise InputError(f"a header is damaged (BITPIX is {bits!r}); download it again")
    values = header.count("GCOUNT", 1) * (header.count("PCOUNT", 0) + math.prod(axes))
    return abs(int(bits)) // 8 * values


def _find_end(data: bytes, start: int, stop: int) -> int:
    at = data.find(b"END", start, stop)  # with its spaces, the search is far slower
    while at >= 0 and (at % CARD or not data.startswith(b"END     ", at)):
        at = data.find(b"END", at + CARD - at % CARD, stop)
    return at


@lru_cache(maxsize=1024)  # most cards are the same in every file of a unit
def _parse_value(field: bytes) -> Value:
    text = field.decode("ascii", "replace").lstrip()
    if quoted := _STRING.match(text):
        return quoted[1].replace("''", "'").rstrip()
    text = text.partition("/")[0].strip()
    if text in ("T", "F"):
        return text == "T"
    try:
        return int(text) if text.lstrip("+-").isdigit() else float(text.upper().replace("D", "E"))
    except ValueError:
        return None
