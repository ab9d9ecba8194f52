"""A digest of a model's source and parameters, so that a resumed run can tell an edit.

A library's classes and functions count by name and version. The user's own count by their source as
Python compiled it, since a notebook has no file and a file may have changed since it was imported.
Any other object counts by the parts that pickle would store, so no kind of holder can hide a
change. This package's own source is watched by the output folder, for every model alike.
"""

import dis
import hashlib
import inspect
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from recsys_dpmcpm.benchmarking.user_modules import OwnModules
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.registry import library_versions

# Python's own notes on a class, and settings that change no score.
_IGNORED = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("_abc_impl", "__annotations__", "__dataclass_fields__", "__dataclass_params__"),
    *("n_jobs", "num_threads"),
}


def _library(module: str | None) -> list[Any]:
    top = sys.modules.get((module or "").partition(".")[0])
    return [module, str(getattr(top, "__version__", ""))]


def _digest(parts: list[str]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _named(code: CodeType, operation: str) -> set[str]:
    """The globals that it loads, or the modules that it imports."""
    inner = (_named(part, operation) for part in code.co_consts if isinstance(part, CodeType))
    return {step.argval for step in dis.Bytecode(code) if step.opname == operation}.union(*inner)


class Fingerprints:
    """`sources` gathers the user's modules that the models need, for workers on other machines."""

    def __init__(self) -> None:
        self.sources: dict[str, bytes] = {}
        self._own = OwnModules()

    def of(self, value: Any) -> str:
        """The same in every process and folder.

        Functions and classes name one another in circles. So each stands in the others as a number,
        in the order that they are met, and is taken apart once.
        """
        self._known: dict[int, tuple[str, Any]] = {}  # by id(), which holds while the object lives
        self._waiting: deque[Any] = deque()
        self._n_met = 0
        self._modules: set[str] = set()  # whose files are sent along
        self._watched: set[str] = set()  # whose files also count
        digests = [self._of(value)]
        while self._waiting:
            digests.append(
                _digest([self._of(part) for part in self._parts(self._waiting.popleft())])
            )
        watched = self._own.sources(self._watched)
        self.sources |= self._own.sources(self._modules) | watched
        return _digest([*digests, self._of(watched)])

    def _of(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, str | bytes | int | float | complex | None):
            return repr(value)
        if id(value) in self._known:
            return self._known[id(value)][0]
        if isinstance(value, FunctionType | type) and self._is_own(value):
            self._n_met += 1
            self._waiting.append(value)
            digest = f"#{self._n_met}"
        else:
            self._known[id(value)] = ("...", value)  # which ends a circle
            parts = [self._of(part) for part in self._parts(value)]
            digest = _digest(sorted(parts) if isinstance(value, set | frozenset) else parts)
        self._known[id(value)] = (digest, value)
        return digest

    def _is_own(self, code: Any) -> bool:
        module = code.__module__ or "builtins"
        if module == "builtins":  # Python's own, or made by exec
            return inspect.isfunction(code) or any(map(inspect.isfunction, vars(code).values()))
        if module == "__main__" or not hasattr(sys.modules.get(module), "__file__"):
            return module not in sys.builtin_module_names
        return self._own.holds(module)

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            pairs = [pair for pair in value.items() if pair[0] not in _IGNORED]
            return sorted(pairs, key=lambda pair: self._of(pair[0]))
        if type(value) in (list, tuple, set, frozenset):
            return list(value)
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return [pd.DataFrame(value).to_csv()]  # its pickle differs with its layout in memory
        if isinstance(value, np.ndarray):
            return value.tolist() if value.dtype == object and value.ndim else [joblib.hash(value)]
        if isinstance(value, Model):
            return [type(value), value.get_params(deep=False), library_versions(value)]
        if isinstance(value, ModuleType):
            self._watched.add(value.__name__)
            return _library(value.__name__)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            if not self._is_own(value):
                return [*_library(value.__module__), value.__qualname__]
            self._modules.add(value.__module__)
            return [value.__qualname__, value.__bases__, dict(vars(value))]
        if isinstance(value, property | cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if inspect.isfunction(getattr(value, "__wrapped__", None)):  # static, cached or compiled
            return [type(value), value.__wrapped__]
        return self._pickled_parts(value)

    def _function(self, function: FunctionType) -> list[Any]:
        parts: list[Any] = [function.__qualname__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                parts.append(cell.cell_contents)
        if not self._is_own(function):
            return [*_library(function.__module__), *parts]
        self._modules.add(function.__module__ or "")
        code = function.__code__
        scope = function.__globals__
        used = {name: scope[name] for name in _named(code, "LOAD_GLOBAL") if name in scope}
        # What it takes from a module counts as it was loaded, which the file may no longer say.
        taken = {
            (name, member): vars(module).get(member)
            for name, module in used.items()
            if isinstance(module, ModuleType) and self._own.holds(module.__name__)
            for member in code.co_names
        }
        for module in _named(code, "IMPORT_NAME"):
            members = {"", *_named(code, "IMPORT_FROM")}
            self._watched |= {f"{module or function.__module__}.{member}" for member in members}
        defaults = [function.__defaults__, function.__kwdefaults__]
        return [*parts, code, defaults, vars(function), used, taken]

    def _pickled_parts(self, value: Any) -> list[Any]:
        if value is check_random_state(None):  # NumPy's global generator, which each fit seeds
            return []
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # what cannot be pickled, such as an open file, counts by its type
            return [type(value)]
        if isinstance(recipe, str):
            return [recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]
