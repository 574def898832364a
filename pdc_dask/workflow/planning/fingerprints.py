"""Digests of all that a result depends on, which tell whether a store is current."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from pdc_dask.datamodels.units import FileRecord


def digest(*values: Any) -> str:
    """A short name for plain values, the same in every process."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def digest_of_files(files: Sequence[FileRecord]) -> str:
    """A name for the content of a unit's files; empty if some are yet to be read."""
    if not all(file.source.digest for file in files):
        return ""
    # Somebody's own file may take its star from its name.
    return digest([f.source.digest + f" {f.target}" * (f.product == "own") for f in files])


def fingerprint_of(run: str, files: str, model: str | None) -> str:
    """What identifies a result, from the digests of all it depends on; empty if one of them is."""
    return "" if "" in (files, model) else digest(run, files, model)
