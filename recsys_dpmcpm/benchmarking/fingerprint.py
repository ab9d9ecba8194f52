"""A hash of a model's parameters, source and libraries, by which a resumed run notices an edit.

A library counts by its version, and the user's modules by their files. A notebook has no file, and
a file may have changed since it was imported, so the user's functions also count as they were
loaded. Any other object counts by what pickle would store. The output folder hashes our own source.
"""

import copyreg
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from recsys_dpmcpm.benchmarking.user_modules import (
    find_dependencies,
    is_library,
    is_user_package,
)
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.registry import library_versions

DIGEST_LENGTH = 12  # hexadecimal digits

# Python's own attributes of a class, and parameters that change no score.
_IGNORED_KEYS = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("_abc_impl", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__dataclass_fields__", "__dataclass_params__", "n_jobs", "num_threads"),
}
_HEAP_TYPE = 1 << 9  # Py_TPFLAGS_HEAPTYPE, which every class written in Python has


class Fingerprint(NamedTuple):
    digest: str | None  # None if an edit could go unnoticed, so that no stored fit may be reused
    sources: dict[str, bytes]  # the user's files that Dask's workers need, by relative path


def compute_fingerprint(value: Any) -> Fingerprint:
    """Hash a model or any other object, in the same way in every process and folder."""
    hasher = _Hasher()
    try:
        digest = hasher.hash(value)
        sources, versions = find_dependencies(hasher.modules)
        digest = _combine([digest, hasher.hash(sources | versions)])
    except Exception:  # an object that cannot be pickled may raise anything
        return Fingerprint(None, _loaded_sources())
    return Fingerprint(digest[:DIGEST_LENGTH], sources)


def _loaded_sources() -> dict[str, bytes]:
    """Return all the user's imported files, for a model whose own imports are not known."""
    try:
        return find_dependencies(list(sys.modules)).sources
    except Exception:  # a local run does not need them
        return {}


def _combine(digests: list[str]) -> str:
    return hashlib.sha256(repr(digests).encode()).hexdigest()


def _name_and_version(module: str) -> list[str]:
    package = sys.modules.get(module.partition(".")[0])
    return [module, str(getattr(package, "__version__", ""))]


def _names_in(code: CodeType) -> set[str]:
    """Return the names of the globals, attributes and modules that a function mentions."""
    nested = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*nested)


class _Hasher:
    """Hashes objects recursively, and collects the `modules` that their code comes from."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._memo: dict[int, tuple[str, Any]] = {}  # it holds each object, so ids stay unique

    def hash(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, str | bytes | int | float | complex | None):
            return repr(value)
        if id(value) not in self._memo:
            self._memo[id(value)] = ("cycle", value)
            digests = [self.hash(part) for part in self._contents(value)]
            if isinstance(value, set | frozenset):
                digests.sort()
            self._memo[id(value)] = (_combine(digests), value)
        return self._memo[id(value)][0]

    def _contents(self, value: Any) -> list[Any]:
        """Return the objects that `value` counts by."""
        if isinstance(value, Mapping):
            items = [item for item in value.items() if item[0] not in _IGNORED_KEYS]
            return sorted(items, key=lambda item: self.hash(item[0]))
        if type(value) in (list, tuple, set, frozenset):
            return list(value)
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return [pd.DataFrame(value).to_csv()]  # its pickle differs with its layout in memory
        if isinstance(value, np.ndarray):
            return value.tolist() if value.dtype == object and value.ndim else [joblib.hash(value)]
        if isinstance(value, Model):
            return [type(value), value.get_params(deep=False), library_versions(value)]
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return _name_and_version(value.__name__)
        if isinstance(value, type):
            return self._class_contents(value)
        if isinstance(value, FunctionType):
            return self._function_contents(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if callable(getattr(value, "__wrapped__", None)) and not inspect.ismethod(value):
            return [type(value), value.__wrapped__]  # a static, cached or compiled function
        if value is check_random_state(None):  # NumPy's global generator, which each fit seeds
            return []
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # the name of a global, such as a compiled function
            return [getattr(value, "__module__", None), reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _class_contents(self, cls: type) -> list[Any]:
        module = cls.__module__
        self.modules.add(module)
        # A class made by `exec` or `type` may claim a module such as builtins, which lacks it.
        is_in_module = getattr(sys.modules.get(module), cls.__name__, None) is cls
        if not cls.__flags__ & _HEAP_TYPE or (is_in_module and is_library(module)):
            return [*_name_and_version(module), cls.__qualname__]
        return [cls.__qualname__, cls.__bases__, dict(vars(cls))]

    def _function_contents(self, function: FunctionType) -> list[Any]:
        code, namespace = function.__code__, function.__globals__
        module = namespace.get("__name__", "")
        self.modules.add(module)
        contents = [function.__qualname__, *(function.__defaults__ or ())]
        contents += (function.__kwdefaults__ or {}).items()
        contents += [cell.cell_contents for cell in function.__closure__ or ()]
        if is_library(module):
            return [*_name_and_version(module), *contents]

        names = _names_in(code)
        # The names include the modules that it imports when it runs, and those of their packages.
        packages = [name for name in names if is_user_package(name)]
        self.modules.update(names, (f"{package}.{name}" for package in packages for name in names))
        variables = {name: namespace[name] for name in names if name in namespace}
        # What it takes from a user's module counts as loaded, which the file may no longer say.
        attributes = {
            (name, attribute): vars(imported).get(attribute)
            for name, imported in variables.items()
            if isinstance(imported, ModuleType) and not is_library(imported.__name__)
            for attribute in names
        }
        return [*contents, code, vars(function), variables, attributes]
