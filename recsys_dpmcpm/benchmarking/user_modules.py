"""The source files of the user's own modules, as opposed to those of installed libraries."""

import ast
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_LIBRARY_FOLDERS = [
    Path(folder).resolve()
    for folder in (
        *site.getsitepackages(),
        site.getusersitepackages(),
        sysconfig.get_path("stdlib"),
        str(Path(__file__).parents[1]),
    )
]


def _own_file(module: str) -> Path | None:
    """The module's source, unless it is a library's. Nothing is imported but its parents."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None:
        with suppress(ImportError, ValueError, AttributeError):
            file = getattr(importlib.util.find_spec(module), "origin", None)
    path = Path(file or "").resolve()
    is_own = path.suffix == ".py" and not any(map(path.is_relative_to, _LIBRARY_FOLDERS))
    return path if is_own and path.is_file() else None


def _imports(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


class _Source(NamedTuple):
    path: str  # relative to the folder that it is imported from
    content: bytes
    imports: list[str]


class OwnModules:
    """It reads each file once, so make a new one to see later edits."""

    def __init__(self) -> None:
        self._read: dict[str, _Source | None] = {}

    def holds(self, module: str) -> bool:
        return self._source(module) is not None

    def sources(self, modules: set[str]) -> dict[str, bytes]:
        """The user's own among these modules, and all that they import, by relative path."""
        found: dict[str, bytes] = {}
        waiting = list(modules)
        tried = {"", "__main__"}
        while waiting:
            if (name := waiting.pop()) in tried:
                continue
            tried.add(name)
            waiting.append(name.rpartition(".")[0])
            if source := self._source(name):
                found[source.path] = source.content
                waiting += source.imports
        return found

    def _source(self, module: str) -> _Source | None:
        if module not in self._read:
            path = _own_file(module)
            self._read[module] = None if path is None else _read_source(module, path)
        return self._read[module]


def _read_source(module: str, path: Path) -> _Source:
    is_package = path.name == "__init__.py"
    content = path.read_bytes()
    imports: list[str] = []
    with suppress(SyntaxError, ImportError, ValueError):
        imports += _imports(content, module if is_package else module.rpartition(".")[0])
    place = module.replace(".", "/") + ("/__init__.py" if is_package else ".py")
    return _Source(place, content, imports)
