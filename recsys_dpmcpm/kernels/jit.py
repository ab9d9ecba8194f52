"""Compiler settings.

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

COMPILING = logging.getLogger("recsys_dpmcpm.compiling")

# No other fast-math: infinities mark empty classes, and some sums depend on their order.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# Counting references to arrays took half of a sweep's time, so helpers do without.
_HELPER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


# Widens an int32 or a constant, so that the helper that takes it is compiled only once.
widen: Callable[[Any], int] = cast(Any, np.int64)
flag: Callable[[bool], bool] = cast(Any, np.bool_)


class _CollectorPause(event.Listener):
    """Compiling makes millions of objects, which the garbage collector would keep scanning."""

    def __init__(self) -> None:
        self._were_on: list[bool] = []

    def on_start(self, _: Any) -> None:
        self._were_on.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: Any) -> None:
        if self._were_on.pop():
            gc.enable()


event.register("numba:compile", _CollectorPause())


@cache
def _announce(part: str) -> None:
    COMPILING.info("compiling %s, which takes some seconds the first time only.", part)


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, full or unwritable costs a compilation, and no more."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            found = super().load_overload(*arguments)
        except Exception:  # unpickling may raise anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _announce(
                self._py_func.__module__.removeprefix("recsys_dpmcpm.models.").partition(".")[0]
            )
        return found

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    compiled = njit(nogil=True, **_SETTINGS)(function)
    with suppress(RuntimeError):  # no cache folder is writable, so compile in each process
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It may neither allocate nor return an array."""
    return cast(Function, njit(**_SETTINGS, **_HELPER)(function))


def inline(function: Function) -> Function:
    """Compile a small helper of an inner loop into its caller."""
    return cast(Function, njit(forceinline=True, **_SETTINGS, **_HELPER)(function))
