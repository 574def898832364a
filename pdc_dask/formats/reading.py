"""Read any file within a limit, and say why that failed. Imports nothing heavy."""

import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdc_dask.datamodels.errors import InputError

GZIP_MAGIC = b"\x1f\x8b"

StrPath = str | os.PathLike[str]


def read_limited(path: StrPath, limit: int) -> bytes:
    """A file's bytes, less any gzip; an InputError beyond `limit`."""
    file = Path(os.path.expanduser(path))  # noqa: PTH111 - Path's raises on "~x"
    if file.stat().st_size <= limit:
        with file.open("rb") as stream:
            data = unpack(stream.read(file.stat().st_size or limit + 1), limit + 1)
        if len(data) <= limit:
            return data
    raise InputError(f"larger than the limit of {limit // 10**6} MB; keep only what the run needs")


def unpack(stored: bytes, limit: int) -> bytes:
    """Undo gzip, if there is any, stopping after `limit` bytes."""
    if not stored.startswith(GZIP_MAGIC):
        return stored
    parts = []
    with gzip.GzipFile(fileobj=io.BytesIO(stored)) as file:
        while part := file.read(min(limit, 1 << 20)):
            parts.append(part)
            limit -= len(part)
    return b"".join(parts)


@contextmanager
def blaming(culprit: object) -> Iterator[None]:
    """Turn any failure to read into an InputError that begins with the culprit's name."""
    try:
        yield
    except (InputError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"{culprit}: {explain(error)}") from error


def explain(error: Exception) -> str:
    """The cause of a failure to read, and its remedy."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, FileNotFoundError):
        return "the file does not exist, or is a link to one that does not; check the path"
    if isinstance(error, OSError) and error.strerror:
        return f"cannot be read ({error.strerror}); check the path and its permissions"
    if isinstance(error, EOFError):
        return "the compressed file is truncated; download it again"
    return f"the file is damaged ({error}); download it again"
