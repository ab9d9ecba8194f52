"""A record of what a model was, so that a resumed run can tell an edit, and its own source files.

Libraries are known by name. A user's own classes and functions are known by their compiled code and
all that it refers to, which a notebook has too, and the modules that they import by their files.
"""

import ast
import dis
import hashlib
import importlib.util
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd

from recsys_dpmcpm.models.base import Model

_LIBRARY_FOLDERS = [
    Path(folder).resolve()
    for folder in (
        *site.getsitepackages(),
        site.getusersitepackages(),
        sysconfig.get_path("stdlib"),
    )
] + [Path(__file__).resolve().parents[1]]
_BOOKKEEPING = {
    "__dict__",
    "__weakref__",
    "__doc__",
    "__module__",
    "__firstlineno__",
    "__slotnames__",
}
_BOOKKEEPING |= {"_abc_impl", "__annotations__", "__dataclass_fields__", "__dataclass_params__"}


def _own_file(module: str) -> Path | None:
    """The module's source, unless it is a library's. Nothing is imported but its parents."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None:
        with suppress(ImportError, ValueError, AttributeError):
            file = getattr(importlib.util.find_spec(module), "origin", None)
    path = Path(file or "").resolve()
    is_own = path.suffix == ".py" and not any(map(path.is_relative_to, _LIBRARY_FOLDERS))
    return path if is_own and path.is_file() else None


def _is_own(code: Any) -> bool:
    """Whether a class or function is from the user's files, or from no file, as in a notebook."""
    module = code.__module__ or "builtins"
    if module == "builtins":  # Python's own, or made by exec
        return inspect.isfunction(code) or any(map(inspect.isfunction, vars(code).values()))
    has_file = getattr(sys.modules.get(module), "__file__", None) is not None
    return _own_file(module) is not None if has_file else module not in sys.builtin_module_names


def _imports(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:8]


class Record:
    """`sources` gathers the user's modules that the described models need, by relative path."""

    def __init__(self) -> None:
        self.sources: dict[str, bytes] = {}
        self._seen: list[Any] = []

    def describe(self, value: Any) -> Any:
        """As JSON, and the same in every process and folder."""
        if isinstance(value, str | int | float | np.generic | None):
            plain = value.item() if isinstance(value, np.generic) else value
            return (
                plain if isinstance(plain, str | int | None) or np.isfinite(plain) else repr(plain)
            )
        if any(value is earlier for earlier in self._seen):
            return "..."
        self._seen.append(value)
        try:
            return self._compound(value)
        finally:
            self._seen.pop()

    def _compound(self, value: Any) -> Any:
        if isinstance(value, Mapping | list | tuple | range | set | frozenset):
            parts = self._parts(value)
            return parts if len(parts) <= 50 else _digest(parts)
        if isinstance(value, ModuleType):
            return [value.__name__, _digest(self._files_of(value.__name__))]
        if isinstance(value, staticmethod | classmethod | property) or hasattr(
            value, "__wrapped__"
        ):
            return self.describe(getattr(value, "fget", None) or value.__wrapped__)
        if isinstance(value, type) or inspect.isfunction(value):
            return self._code(value)
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return _digest(
                pd.DataFrame(value).to_csv()
            )  # its pickle differs with its layout in memory
        if isinstance(value, Model):
            state = value.get_params(deep=False)
        elif _is_own(type(value)) or type(value).__module__.startswith(("surprise.", "cornac.")):
            state = getattr(value, "__dict__", None) or {"state": value.__getstate__()}
        else:  # an array, a library's estimator and the like
            with suppress(Exception):  # whatever cannot be pickled is known by its type alone
                return f"{type(value).__qualname__} {joblib.hash(value)[:8]}"
            return type(value).__qualname__
        return {
            self._code(type(value)): self.describe({k: state[k] for k in state if k != "n_jobs"})
        }

    def _parts(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): self.describe(part) for key, part in value.items()}
        parts = [self.describe(part) for part in value]
        return sorted(parts, key=repr) if isinstance(value, set | frozenset) else parts

    def _code(self, value: Any) -> str:
        if not _is_own(value):
            return str(value.__qualname__)
        self._files_of(value.__module__ or "")  # for Dask, which may send it by name
        if isinstance(value, type):
            members = {k: part for k, part in vars(value).items() if k not in _BOOKKEEPING}
            parts = [self.describe(members), self.describe(value.__bases__)]
        else:
            parts = self._function(value)
        return f"{value.__qualname__} {_digest(parts)}"

    def _function(self, function: Any) -> list[Any]:
        parts = [self.describe([function.__defaults__, function.__kwdefaults__])]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                parts.append(self.describe(cell.cell_contents))
        for code in _nested(function.__code__):
            constants = [part for part in code.co_consts if not isinstance(part, CodeType)]
            parts += [code.co_code, code.co_names, self.describe(constants)]
            for step in dis.get_instructions(code):
                if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                    parts.append(self.describe(function.__globals__[step.argval]))
                elif step.opname == "IMPORT_NAME":
                    parts.append(self._files_of(step.argval or function.__module__))
        return parts

    def _files_of(self, module: str) -> list[tuple[str, bytes]]:
        """The sources of one of the user's modules, and of those that it imports."""
        found, waiting, tried = {}, [module], {"", "__main__"}
        while waiting:
            if (name := waiting.pop()) in tried:
                continue
            tried.add(name)
            waiting.append(parent := name.rpartition(".")[0])
            if path := _own_file(name):
                is_package = path.name == "__init__.py"
                source = found[
                    name.replace(".", "/") + ("/__init__.py" if is_package else ".py")
                ] = path.read_bytes()
                with suppress(SyntaxError, ImportError, ValueError):
                    waiting += _imports(source, name if is_package else parent)
        self.sources |= found
        return sorted(found.items())
