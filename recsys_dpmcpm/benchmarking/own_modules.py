"""The source files of the user's own modules, as opposed to those of installed libraries."""

import ast
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_LIBRARY_FOLDERS = [
    Path(folder).resolve()
    for folder in (
        *site.getsitepackages(),
        site.getusersitepackages(),
        sysconfig.get_path("stdlib"),
        str(Path(__file__).parents[1]),
    )
]


def own_file(module: str) -> Path | None:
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


def own_sources(module: str) -> dict[str, bytes]:
    """The sources of one of the user's modules and of those that it imports, by relative path."""
    found: dict[str, bytes] = {}
    waiting = [module]
    tried = {"", "__main__"}
    while waiting:
        if (name := waiting.pop()) in tried:
            continue
        tried.add(name)
        waiting.append(parent := name.rpartition(".")[0])
        if path := own_file(name):
            is_package = path.name == "__init__.py"
            source = path.read_bytes()
            found[name.replace(".", "/") + ("/__init__.py" if is_package else ".py")] = source
            with suppress(SyntaxError, ImportError, ValueError):
                waiting += _imports(source, name if is_package else parent)
    return found
