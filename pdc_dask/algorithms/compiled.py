"""Compilation of the sequential kernels."""

import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that they vectorise; NaN and infinity keep their meaning.
_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz"}
_DIGEST_BYTES = sha256().digest_size


class _KernelFiles:
    """One file for each signature and CPU, in place of numba's index of numbered files.

    numba writes that index without a lock, and before the file that it names. Two processes can
    take one number, and a failed write leaves an older file under it. Later runs then execute code
    made for another CPU, other types or an earlier source. Here a file is replaced in one step,
    and is used only if its digest shows it to be whole and made for this very request.
    """

    def __init__(self, stem: Path, source_stamp: object) -> None:
        self._stem = stem
        self._origin = (source_stamp, numba.__version__, sorted(_ARITHMETIC))

    def load(self, key: object) -> Any:
        content = self._path(key).read_bytes()
        digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        return pickle.loads(code) if digest == self._digest(key, code) else None

    def save(self, key: object, compiled: Any) -> None:
        code = dumps(compiled)
        path = self._path(key)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(self._digest(key, code) + code)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def _digest(self, key: object, code: bytes) -> bytes:
        return sha256(repr((key, self._origin)).encode() + code).digest()


class _SharedCache(FunctionCache):
    """A cache that nodes can share, and whose every fault costs a compilation, not the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        files: Any = _KernelFiles(stem, self._impl.locator.get_source_stamp())
        self._cache_file = files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result beside the source or in the user's cache."""
    compiled: Any = numba.njit(nogil=True, fastmath=_ARITHMETIC, error_model="numpy")(function)
    # numba raises RuntimeError when no folder is writable; each process then compiles anew.
    with suppress(RuntimeError):
        compiled._cache = _SharedCache(function)
    return compiled
