"""Compilation of the sequential kernels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that they vectorise; NaN and infinity keep their meaning.
_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz"}


class _ForgivingCache(FunctionCache):
    """A cache that costs a compilation, not the run, when its disk is full or its file torn."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a torn file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result beside the source or in the user's cache."""
    compiled: Any = numba.njit(nogil=True, fastmath=_ARITHMETIC, error_model="numpy")(function)
    # numba raises RuntimeError when no folder is writable; each process then compiles anew.
    with suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)
    return compiled
