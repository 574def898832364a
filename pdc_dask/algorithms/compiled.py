"""Compilation of the sequential kernels."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that they vectorise; NaN and infinity keep their meaning.
_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz"}


class _KernelFiles(IndexDataCacheFile):
    """One file for each signature and CPU, in place of numba's index of numbered files.

    numba writes that index without a lock, and before the file that it names. Two processes can
    take one number, and a failed write leaves an older file under it. Later runs then execute code
    made for another CPU, other types or an earlier source. Here a file is replaced in one step,
    and is used only if its digest shows it to be whole and made for this very request.
    """

    def load(self, key: object) -> Any:
        digest, code = self._load_data(self._name(key))
        return pickle.loads(code) if digest == self._digest(key, code) else None

    def save(self, key: object, data: Any) -> None:
        code = self._dump(data)
        self._save_data(self._name(key), (self._digest(key, code), code))

    def _name(self, key: object) -> str:
        return self._data_name(int(sha256(repr(key).encode()).hexdigest()[:16], 16))

    def _digest(self, key: object, code: bytes) -> bytes:
        request = (key, self._source_stamp, numba.__version__, sorted(_ARITHMETIC))
        return sha256(repr(request).encode() + code).digest()


class _SharedCache(FunctionCache):
    """A cache that nodes can share, and whose every fault costs a compilation, not the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _KernelFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import and register all that it can compile, which takes longer than
        # correcting a small unit. Compiled code needs only its allocator.
        rtsys.initialize(target_context)
        with suppress(Exception):  # unpickling a torn file can raise anything
            return self._load_overload(sig, target_context)
        return None

    def holds(self, sig: Any, target_context: Any) -> bool:
        with suppress(Exception):
            return self._cache_file.load(self._index_key(sig, target_context.codegen())) is not None
        return False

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


def is_compiled(compiled: Any, types: str) -> bool:
    """Whether a kernel can be called with these types without compiling it."""
    if isinstance(compiled, FunctionType):  # NUMBA_DISABLE_JIT is set
        return True
    arguments, cache = normalize_signature(types)[0], compiled._cache
    is_cached = isinstance(cache, _SharedCache) and cache.holds(arguments, compiled.targetctx)
    return is_cached or arguments in compiled.signatures


def compile_for(compiled: Any, types: str) -> None:
    """Compile or load a kernel, as a call with these types would."""
    compiled.compile(normalize_signature(types)[0])
