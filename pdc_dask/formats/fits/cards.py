"""FITS header cards and checksums as bytes: astropy's objects cost 20 times a whole export."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.formats.fits.layout import BLOCK, CARD, Value, padded

Keywords = dict[str, tuple[Value, str]]  # each with its comment
Buffer = bytes | bytearray | memoryview

_TEXT_ROOM = 67  # between the quotes, less the & that announces a CONTINUE card
# Quotes too: FITS doubles them, but astropy then takes a following slash for a comment.
_UNSAFE = re.compile(r"[^ -~]|'")
_FORMS = {"float64": "D", "float32": "E", "int32": "J", "uint8": "B"}
_WORD = 0xFFFFFFFF
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


@lru_cache(maxsize=256, typed=True)  # most cards are the same in every file of a unit
def card(keyword: str, value: Value, comment: str = "") -> bytes:
    """One card, or several for long text. None and NaN leave the value undefined."""
    if isinstance(value, str):
        return _text_cards(f"{keyword:8}= ", value, comment)
    if isinstance(value, bool):
        text = "T" if value else "F"
    else:
        text = str(value).upper() if value is not None and math.isfinite(value) else ""
    return _line(f"{keyword:8}= {text:>20}", comment)


def _text_cards(opening: str, text: str, comment: str) -> bytes:
    """What a header cannot hold is escaped as in JSON."""
    text, cards = _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text).ljust(8), b""
    while len(text) > _TEXT_ROOM:
        cards += _line(f"{opening}'{text[:_TEXT_ROOM]}&'", "")
        opening, text = "CONTINUE  ", text[_TEXT_ROOM:]
    return cards + _line(f"{opening}'{text}'".ljust(30), comment)


def _line(text: str, comment: str) -> bytes:
    if comment and len(text) + 3 + len(comment) <= CARD:
        text += f" / {comment}"
    return text.ljust(CARD).encode("ascii")


def as_cards(keywords: Keywords) -> bytes:
    """Keywords with their comments, as header bytes."""
    return b"".join(card(key, value, comment) for key, (value, comment) in keywords.items())


def primary_hdu(cards: bytes) -> list[Buffer]:
    """The parts of a primary HDU without data."""
    opening = card("SIMPLE", True) + card("BITPIX", 8) + card("NAXIS", 0) + card("EXTEND", True)
    return sealed_hdu(opening + cards)


def table_hdu(columns: Mapping[str, Array], units: Mapping[str, str], cards: bytes) -> list[Buffer]:
    """The parts of a binary table."""
    length = len(next(iter(columns.values())))
    layout = tuple((name, values.dtype.char, units.get(name)) for name, values in columns.items())
    row, header = _table_layout(layout, length)
    data = bytearray(padded(length * row.itemsize))
    table = np.frombuffer(data, row, length)
    for name, values in columns.items():
        table[name] = values
    return sealed_hdu(header + cards, data)


@lru_cache(maxsize=8)
def _table_layout(
    columns: tuple[tuple[str, str, str | None], ...], length: int
) -> tuple[np.dtype, bytes]:
    row = np.dtype([(name, f">{kind}") for name, kind, _ in columns])
    shape = {"BITPIX": 8, "NAXIS": 2, "NAXIS1": row.itemsize, "NAXIS2": length}
    shape |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(columns)}
    header = [card("XTENSION", "BINTABLE"), *(card(*item) for item in shape.items())]
    for number, (name, _, unit) in enumerate(columns, 1):
        header += card(f"TTYPE{number}", name), card(f"TFORM{number}", _FORMS[row[name].name])
        if unit:
            header.append(card(f"TUNIT{number}", unit))
    return row, b"".join(header)


def sealed_hdu(cards: bytes, data: Buffer = b"") -> list[Buffer]:
    """The parts of an HDU with its checksums. `data` is already padded to whole blocks."""
    datasum = _ones_complement_sum(data)
    if b"CONTINUE  '" in cards and b"LONGSTRN=" not in cards:
        cards += card("LONGSTRN", "OGIP 1.0", "long strings go on in CONTINUE cards")
    header = cards + card("DATASUM", str(datasum), "data unit checksum")
    ending = b"END".ljust(CARD) + b" " * (-(len(header) + 2 * CARD) % BLOCK)
    total = _ones_complement_sum(header + _checksum_card("0" * 16) + ending, datasum)
    return [header, _checksum_card(_encode(~total & _WORD)), ending, data]


def _checksum_card(text: str) -> bytes:
    return _line(f"CHECKSUM= '{text}'  ", "HDU checksum")


def _ones_complement_sum(data: Buffer, start: int = 0) -> int:
    total = start + int(np.frombuffer(data, ">u4").sum(dtype=np.uint64))
    while total > _WORD:
        total = (total & _WORD) + (total >> 32)
    return total


def _encode(value: int) -> str:
    """Sixteen letters and digits that add `value` to the sum (FITS standard 4.0, appendix J)."""
    text = [0] * 16
    for place, byte in enumerate(value.to_bytes(4, "big")):
        text[place::4] = _four_characters(byte)
    # The text starts on the last byte of a word.
    return bytes(text[-1:] + text[:-1]).decode("ascii")


@lru_cache(maxsize=256)
def _four_characters(byte: int) -> bytes:
    quarter, remainder = divmod(byte, 4)
    codes = [ord("0") + quarter + remainder] + [ord("0") + quarter] * 3
    for first in (0, 2):
        while codes[first] in _PUNCTUATION or codes[first + 1] in _PUNCTUATION:
            codes[first] += 1
            codes[first + 1] -= 1
    return bytes(codes)
