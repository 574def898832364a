"""Random access to a gzipped archive, without unpacking it to disk."""

import threading
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

_GZIP = 16 + zlib.MAX_WBITS
_PACKED_CHUNK = 1 << 15
_FIRST_SPACING = 1 << 19
_MAX_CHECKPOINTS = 256  # of up to 70 kB each


@dataclass(slots=True)
class _Point:
    unpacked: int
    packed: int
    state: Any  # zlib's decompressor at this point

    def copy(self) -> "_Point":
        return replace(self, state=self.state.copy())


class GzipIndex:
    """Reads any range of a gzip file's content, resuming from the nearest checkpoint.

    A gzip stream can only be read forwards, so the decompressor's state is saved on the way.
    The checkpoints thin out as the stream grows, which bounds their memory.
    """

    def __init__(self, path: str) -> None:
        self.unpacked_bytes = 0  # all the work done so far
        self._path = Path(path)
        self._lock = threading.Lock()
        self._spacing = _FIRST_SPACING
        self._checkpoints = [_Point(0, 0, zlib.decompressobj(_GZIP))]
        self._recent: list[_Point] = []  # where the last read began and ended

    def read(self, offset: int, length: int) -> bytes:
        """`length` bytes from `offset`, or fewer at the end of the stream.

        Raises
        ------
        zlib.error, EOFError
            If the stream is damaged, or cut short.
        """
        with self._lock, self._path.open("rb") as file:
            index = bisect_right(self._checkpoints, offset, key=lambda point: point.unpacked) - 1
            starts = [self._checkpoints[index], *(p for p in self._recent if p.unpacked <= offset)]
            point = max(starts, key=lambda point: point.unpacked).copy()
            for _ in self._parts(file, point, offset):
                pass
            start = point.copy()
            data = b"".join(self._parts(file, point, offset + length))
            self._recent = [start, point]
            return data

    def _parts(self, file: BinaryIO, point: _Point, stop: int) -> Iterator[bytes]:
        while point.unpacked < stop:
            file.seek(point.packed)
            wanted = min(stop - point.unpacked, _FIRST_SPACING)
            part = self._advance(point, file.read(_PACKED_CHUNK), wanted)
            if part is None:
                return
            yield part

    def _advance(self, point: _Point, packed: bytes, wanted: int) -> bytes | None:
        if point.state.eof:
            if not packed.startswith(b"\x1f\x8b"):
                return None
            point.state = zlib.decompressobj(_GZIP)  # parallel compressors join several streams
        part: bytes = point.state.decompress(packed, wanted)
        if not packed and not part:
            raise EOFError("the compressed stream ends early")
        left = point.state.unused_data if point.state.eof else point.state.unconsumed_tail
        point.packed += len(packed) - len(left)
        point.unpacked += len(part)
        self.unpacked_bytes += len(part)
        if point.unpacked >= self._checkpoints[-1].unpacked + self._spacing:
            self._checkpoints.append(point.copy())
            if len(self._checkpoints) > _MAX_CHECKPOINTS:
                self._checkpoints = self._checkpoints[::2]
                self._spacing *= 2
        return part


@lru_cache(maxsize=16)
def gzip_index(path: str, size: int, modified_ns: int) -> GzipIndex:
    """This process's index of an archive. A change of size or date starts a new one."""
    return GzipIndex(path)
