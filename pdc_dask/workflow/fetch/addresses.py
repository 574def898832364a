"""Where the archive is. These are no `Settings`: they change no result, so no run records them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from urllib.parse import urlsplit

from pdc_dask.datamodels.errors import InputError


@dataclass(frozen=True)
class Addresses:
    """The base URL of each service."""

    archive: str = "https://archive.stsci.edu"  # Kepler and K2, and the names of TESS files
    portal: str = "https://mast.stsci.edu"  # a TESS star's sectors, and TESS files
    tess_lists: str = "https://tess.mit.edu/public/target_lists"  # each star's camera and CCD
    files: str = ""  # a mirror of the files alone, in which {mission} is kepler, k2 or tess


def choose_addresses(given: Mapping[str, str] | None) -> Addresses:
    """Each address as given, or else from its variable, such as PDC_ARCHIVE_URL, or else MAST's."""
    names, given = [field.name for field in fields(Addresses)], {} if given is None else given
    if not isinstance(given, Mapping) or given.keys() - names:
        raise InputError(f"cannot use the addresses {given!r}: name any of {', '.join(names)}")
    chosen = {}
    for name in names:
        variable = f"PDC_{name.upper()}_URL"
        if name in given:
            chosen[name] = _checked(given[name], f"the address {name}")
        elif os.environ.get(variable):
            chosen[name] = _checked(os.environ[variable], variable)
    return Addresses(**chosen)


def _checked(url: object, culprit: str) -> str:
    text = str(url).strip().rstrip("/")
    try:
        parts = urlsplit(text)
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_usable = False
    if not is_usable or set(text) & set("?# "):
        raise InputError(
            f"{culprit} is {url!r}; give a URL such as https://mirror.example/mast, with no query"
        )
    return text
