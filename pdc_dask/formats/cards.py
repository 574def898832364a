"""FITS header cards and checksums as bytes: astropy's objects cost 20 times a whole export."""

import math
import re
from collections.abc import Mapping

import numpy as np

from pdc_dask.formats.fits_layout import BLOCK, CARD, Value, padded
from pdc_dask.model.arrays import Array

Keywords = dict[str, tuple[Value, str]]  # each with its comment
Buffer = bytes | bytearray | memoryview

_TEXT_ROOM = 67  # between the quotes, less the & that announces a CONTINUE card
# Quotes too: FITS doubles them, but astropy then takes a following slash for a comment.
_UNSAFE = re.compile(r"[^ -~]|'")
_FORMS = {"float64": "D", "float32": "E", "int32": "J", "uint8": "B"}
_WORD = 0xFFFFFFFF
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


def card(keyword: str, value: Value, comment: str = "") -> bytes:
    """One card, or several for long text. None and NaN leave the value undefined."""
    if isinstance(value, str):
        *full, last = _pieces(value)
        texts = [f"'{piece}&'" for piece in full] + [f"'{last if full else last.ljust(8)}'"]
    elif isinstance(value, bool):
        texts = [("T" if value else "F").rjust(20)]
    elif value is None or not math.isfinite(value):
        texts = [""]
    else:
        texts = [str(value).upper().rjust(20)]
    lines = [f"{keyword:8}= {texts[0]:20}"] + [f"CONTINUE  {text}" for text in texts[1:]]
    if comment and len(lines[-1]) + 3 + len(comment) <= CARD:
        lines[-1] += f" / {comment}"
    return "".join(line.ljust(CARD) for line in lines).encode("ascii")


def _pieces(text: str) -> list[str]:
    """Text in lengths that fit a card, with what a header cannot hold escaped as in JSON."""
    text = _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
    return [text[at : at + _TEXT_ROOM] for at in range(0, len(text), _TEXT_ROOM)] or [""]


def as_cards(keywords: Keywords) -> bytes:
    """Keywords with their comments, as header bytes."""
    return b"".join(card(key, value, comment) for key, (value, comment) in keywords.items())


def primary_hdu(cards: bytes) -> list[Buffer]:
    """The parts of a primary HDU without data."""
    opening = card("SIMPLE", True) + card("BITPIX", 8) + card("NAXIS", 0) + card("EXTEND", True)
    return sealed_hdu(opening + cards)


def table_hdu(columns: Mapping[str, Array], units: Mapping[str, str], cards: bytes) -> list[Buffer]:
    """The parts of a binary table."""
    row = np.dtype([(name, values.dtype.newbyteorder(">")) for name, values in columns.items()])
    length = len(next(iter(columns.values())))
    data = bytearray(padded(length * row.itemsize))
    table = np.frombuffer(data, row, length)
    shape = {"BITPIX": 8, "NAXIS": 2, "NAXIS1": row.itemsize, "NAXIS2": length}
    shape |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(columns)}
    header = [card("XTENSION", "BINTABLE"), *(card(*item) for item in shape.items())]
    for number, (name, values) in enumerate(columns.items(), 1):
        table[name] = values
        header += card(f"TTYPE{number}", name), card(f"TFORM{number}", _FORMS[values.dtype.name])
        if name in units:
            header.append(card(f"TUNIT{number}", units[name]))
    return sealed_hdu(b"".join(header) + cards, data)


def sealed_hdu(cards: bytes, data: Buffer = b"") -> list[Buffer]:
    """The parts of an HDU with its checksums. `data` is already padded to whole blocks."""
    datasum = _ones_complement_sum(data)
    header = cards + card("DATASUM", str(datasum), "data unit checksum")
    ending = b"END".ljust(CARD) + b" " * (-(len(header) + 2 * CARD) % BLOCK)
    total = _ones_complement_sum(header + _checksum_card("0" * 16) + ending, datasum)
    return [header, _checksum_card(_encode(~total & _WORD)), ending, data]


def _checksum_card(text: str) -> bytes:
    return card("CHECKSUM", text, "HDU checksum")


def _ones_complement_sum(data: Buffer, start: int = 0) -> int:
    total = start + int(np.frombuffer(data, ">u4").sum(dtype=np.uint64))
    while total > _WORD:
        total = (total & _WORD) + (total >> 32)
    return total


def _encode(value: int) -> str:
    """Sixteen letters and digits that add `value` to the sum (FITS standard 4.0, appendix J)."""
    text = [0] * 16
    for place, byte in enumerate(value.to_bytes(4, "big")):
        quarter, remainder = divmod(byte, 4)
        codes = [ord("0") + quarter + remainder] + [ord("0") + quarter] * 3
        for first in (0, 2):
            while codes[first] in _PUNCTUATION or codes[first + 1] in _PUNCTUATION:
                codes[first] += 1
                codes[first + 1] -= 1
        text[place::4] = codes
    # The text starts on the last byte of a word.
    return bytes(text[-1:] + text[:-1]).decode("ascii")
