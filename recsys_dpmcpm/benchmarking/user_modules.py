"""Tell the user's modules from installed libraries, and read their source without importing it."""

import ast
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import distributions
from pathlib import Path
from typing import NamedTuple

_INSTALL_FOLDER_NAMES = {"site-packages", "dist-packages"}
_LIBRARY_FOLDERS = (
    Path(sysconfig.get_path("stdlib")).resolve(),
    Path(sys.base_exec_prefix, "DLLs").resolve(),  # the rest of the standard library on Windows
    Path(__file__).parents[1].resolve(),
)


class Dependencies(NamedTuple):
    sources: dict[str, bytes]  # the user's files, by their path below the folder on sys.path
    versions: dict[str, str]  # top-level package -> its installed version


def is_library(module: str) -> bool:
    """Return whether a module is part of Python, of this package or of an installed library.

    A library counts as installed wherever pip has put it, so also on PYTHONPATH. An editable
    install counts as the user's code.
    """
    spec = _find_spec(module)
    if spec is None or spec.origin is None:
        return False
    if spec.origin in ("built-in", "frozen"):
        return True
    path = Path(spec.origin).resolve()
    return (
        not _INSTALL_FOLDER_NAMES.isdisjoint(path.parts)
        or any(path.is_relative_to(folder) for folder in _LIBRARY_FOLDERS)
        or _installed_version(module, spec) is not None
    )


def is_user_package(name: str) -> bool:
    """Return whether `name` is a package of the user's, which may hold further modules."""
    has_submodules = getattr(_find_spec(name), "submodule_search_locations", None) is not None
    return has_submodules and not is_library(name)


def find_dependencies(modules: Iterable[str]) -> Dependencies:
    """Follow the imports of `modules` through the user's files. Libraries are not read."""
    dependencies = Dependencies({}, {})
    pending, visited = list(modules), {""}
    while pending:
        module = pending.pop()
        if module in visited:
            continue
        visited.add(module)
        parent = module.rpartition(".")[0]
        pending.append(parent)
        spec = _find_spec(module)
        if spec is None or spec.origin is None:
            continue
        path = Path(spec.origin)
        if is_library(module):
            if version := _installed_version(module, spec):
                dependencies.versions[module.partition(".")[0]] = version
        elif path.is_file():
            is_package = spec.submodule_search_locations is not None
            name = module.replace(".", "/") + ("/__init__" if is_package else "") + path.suffix
            dependencies.sources[name] = path.read_bytes()
            pending += _find_imports(dependencies.sources[name], module if is_package else parent)
    return dependencies


def _find_imports(source: str | bytes, package: str) -> Iterator[str]:
    """Yield each name that `source` imports anywhere, as a dotted path that may be a module."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # a broken or compiled module
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from [f"{base}.{alias.name}" for alias in node.names]


def _find_spec(module: str) -> ModuleSpec | None:
    """Locate a module. `importlib.util.find_spec` would import its parent packages."""
    if module == "__main__":
        return None
    if module in sys.modules:
        return getattr(sys.modules[module], "__spec__", None)
    parent, _, name = module.rpartition(".")
    if not parent:
        return importlib.util.find_spec(name) if name else None
    folders = getattr(_find_spec(parent), "submodule_search_locations", None)
    return PathFinder.find_spec(name, list(folders)) if folders else None


def _installed_version(module: str, spec: ModuleSpec) -> str | None:
    """Return the version of the distribution that installed a module, if one did."""
    path = Path(spec.origin or "")
    depth = module.count(".") + (spec.submodule_search_locations is not None)
    if not path.is_file() or depth >= len(path.parents):
        return None
    folder = path.parents[depth]
    versions = _installed_files(folder, folder.stat().st_mtime_ns)
    return versions.get(path.relative_to(folder).as_posix())


@cache
def _installed_files(folder: Path, mtime: int) -> dict[str, str]:
    """Return the version of each file that pip put in `folder`. A new `mtime` reads them again."""
    versions: dict[str, str] = {}
    for distribution in distributions(path=[str(folder)]):
        if record := distribution.read_text("RECORD"):
            files = (line.partition(",")[0] for line in record.splitlines())
            versions |= dict.fromkeys(files, distribution.version)
    return versions
