"""Read TOML files as people save them."""

import os
import re
import tomllib
from typing import Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.limits import MAX_SETTINGS_BYTES
from pdc_dask.formats.reading import blaming, read_limited
from pdc_dask.formats.text import decode

_HINT = 'TOML wants key = value, with text in "straight quotes", true or false, and decimal points'


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a TOML file, in any Unicode encoding and with any line ends.

    Raises
    ------
    InputError
        Naming the line at fault, if the file is not valid TOML.
    """
    with blaming(os.fspath(path)):
        data = read_limited(path, MAX_SETTINGS_BYTES)
        # Spaces pasted from a web page or a word processor.
        text = re.sub(r"(?m)^[^\"'\n]+", _plain_spaces, decode(data, lenient=True))
        try:
            content = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            at = re.search(r"at line (\d+)", str(error))
            line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
            raise InputError(f"{error}: {line.strip()[:80]!r}; {_HINT}") from error
        if "\ufffd" in str(content):  # a code page is harmless in comments, but not in a value
            decode(data)
        return content


def _plain_spaces(match: re.Match[str]) -> str:
    return match[0].replace("\xa0", " ").replace("\u200b", "")
