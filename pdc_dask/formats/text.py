"""Decode text files as editors and spreadsheets save them. Imports nothing heavy."""

import codecs

from pdc_dask.datamodels.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's mark, which it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(data: bytes, *, lenient: bool = False) -> str:
    """Decode UTF-8, UTF-16 or UTF-32.

    Parameters
    ----------
    data
        A whole file.
    lenient
        Replace the letters of an unknown code page instead of refusing them. This is safe
        where only ASCII carries meaning.
    """
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("a spreadsheet or zip file, not text; save it as CSV")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:  # UTF-16 without its mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, "replace" if lenient and encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not {encoding.upper()} text (byte {data[error.start]:#x});"
            " save the file as UTF-8"
        ) from error
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("not a text file; save it as plain text in UTF-8")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
