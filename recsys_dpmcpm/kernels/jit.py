"""Decorators that compile functions with Numba, and their options and disk cache.

Numba checks a cached kernel only against the file that defines it. After editing a helper that
kernels in other files call, delete the `*.nbi` files under `__pycache__`.
"""

import gc
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_LOGGER = logging.getLogger("recsys_dpmcpm.compiling")

# No other fast-math: infinities mark empty classes, and some sums depend on their order.
_JIT_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# Reference counting of arrays took half of a sweep's time, so helpers do without.
_HELPER_OPTIONS: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


# Casts for int32 or literal arguments, so that the helper that takes them is compiled only once.
as_int64: Callable[[Any], int] = cast(Any, np.int64)
as_bool: Callable[[bool], bool] = cast(Any, np.bool_)


class _GarbageCollectionPause(event.Listener):
    """Disables garbage collection during compilation, whose millions of objects slow it down."""

    def __init__(self) -> None:
        self._was_enabled: list[bool] = []

    def on_start(self, _: Any) -> None:
        self._was_enabled.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: Any) -> None:
        if self._was_enabled.pop():
            gc.enable()


event.register("numba:compile", _GarbageCollectionPause())


@cache
def _log_compilation(model_name: str) -> None:
    """Log that a model's kernels are being compiled, once in each process."""
    _LOGGER.info("compiling %s, which takes some seconds the first time only.", model_name)


class _FaultTolerantCache(FunctionCache):
    """A disk cache that falls back to compiling if it is damaged, full or unwritable."""

    def load_overload(self, *args: Any) -> Any:
        try:
            overload = super().load_overload(*args)
        except Exception:  # unpickling may raise anything
            overload = None
            with suppress(OSError):
                self.flush()
        if overload is None:
            module = self._py_func.__module__.removeprefix("recsys_dpmcpm.models.")
            _log_compilation(module.partition(".")[0])
        return overload

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: it is cached on disk and releases the GIL."""
    compiled = njit(nogil=True, **_JIT_OPTIONS)(function)
    with suppress(RuntimeError):  # no cache folder is writable, so compile in each process
        compiled._cache = _FaultTolerantCache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It may neither allocate nor return an array."""
    return cast(Function, njit(**_JIT_OPTIONS, **_HELPER_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a small helper of an inner loop into its caller."""
    return cast(Function, njit(forceinline=True, **_JIT_OPTIONS, **_HELPER_OPTIONS)(function))
