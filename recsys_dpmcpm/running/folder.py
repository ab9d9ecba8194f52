"""The output folder of a run: its settings in run.json, and its completed tasks for resuming.

cells.jsonl is an append-only journal with one line for each completed task.
"""

import hashlib
import json
import os
import platform
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import pandas as pd

from recsys_dpmcpm import __version__, compat
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, unescape_formula, write_text
from recsys_dpmcpm.folders import lock_folder, replace_files
from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.running.tasks import COLUMNS, Score, Task, TaskResult

FORMAT, FORMAT_VERSION = "recsys-dpmcpm results", 4

_LIBRARIES = (
    *("numpy", "scipy", "pandas", "numba", "scikit-learn", "scikit-surprise", "optuna"),
    *("implicit", "myfm", "cornac"),
)
_OUTPUTS = ("results.csv", "report.html", "cells.jsonl")
_EXPORT_KINDS = ("predictions", "lists")
_PACKAGE = Path(__file__).parents[1]
_UNHASHED_MODULES = ("classes", "cli", "demo.py", "integrations", "plots")  # they change no score


def installed_versions() -> dict[str, str]:
    """Return the versions of Python, this package and the libraries that may change a score."""
    installed = {"recsys-dpmcpm": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            installed[library] = version(library)
    return installed


@cache
def source_digest() -> str:
    """Hash this package's code that fits and scores, which can change within one version."""
    digest = hashlib.sha256(__version__.encode())
    for file in sorted(_PACKAGE.rglob("*.py")):
        if file.relative_to(_PACKAGE).parts[0] not in _UNHASHED_MODULES:
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def settings_tag(settings: Mapping[str, Any]) -> str:
    """Return a short hash of the settings, so that default folders never clash."""
    hashed = {name: value for name, value in settings.items() if name != "dataset"}
    return hashlib.sha256(json.dumps(hashed, sort_keys=True).encode()).hexdigest()[:8]


def _read_manifest(folder: Path) -> dict[str, Any]:
    """Read and validate a folder's run.json."""
    path = folder / "run.json"
    try:
        manifest = json.loads(path.read_text("utf-8"))
        if manifest["format"] != FORMAT or not isinstance(manifest["settings"], dict):
            raise KeyError("format")
        is_newer = manifest["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is missing, damaged, or not from recsys-dpmcpm.") from None
    if is_newer:
        raise InputError(f"{folder} was written by a newer recsys-dpmcpm. Upgrade to open it.")
    return dict(manifest)


def write_manifest(folder: Path, manifest: Mapping[str, Any]) -> None:
    write_text(folder / "run.json", json.dumps(manifest, indent=2) + "\n")


def _parse_float(text: str) -> float:
    return float(text or "nan")


def load_results(folder: PathLike) -> pd.DataFrame:
    """Read the scores in an output folder, of this release or an earlier one.

    Parameters
    ----------
    folder : str or Path
        What `benchmark` or the command `reproduce` wrote.

    Returns
    -------
    DataFrame
        It has one value in each row, as `benchmark` returns, and the run's settings as `attrs`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> _ = rd.benchmark("synthetic", ["popular"], folds=2, n_jobs=1, out="run")
    >>> set(rd.load_results("run")["model"])
    {'popular'}
    """
    folder = Path(folder).expanduser()
    manifest = _read_manifest(folder)
    if not (folder / "results.csv").is_file():
        raise InputError(f"The run in {folder} has not finished. Run the same command again.")
    results = pd.read_csv(folder / "results.csv", dtype=str, keep_default_na=False)
    parsers = {"fraction": _parse_float, "value": _parse_float, "repeat": int}
    for name in COLUMNS:
        results[name] = results[name].map(parsers.get(name, unescape_formula))
    results.attrs = manifest
    return results


class RunFolder:
    """A context manager that locks `path` for a run, unless its run has other settings or data.

    `studies` are added to those of earlier runs, and the settings named in `mutable_settings` are
    replaced. `outputs` names the files that the run may write besides the standard ones. `ratings`
    are the data that the settings describe. Data is identified by its digest, so `dataset` is the
    name that it first had.
    """

    def __init__(
        self,
        path: PathLike,
        settings: Mapping[str, Any],
        studies: Sequence[str] = (),
        mutable_settings: Collection[str] = (),
        outputs: Iterable[str] = (),
        ratings: Ratings | None = None,
    ) -> None:
        self._ratings = ratings
        self.path, self.studies = Path(path).expanduser(), list(studies)
        self._journal = self.path / "cells.jsonl"
        self._settings, self._mutable_settings = json.loads(json.dumps(settings)), mutable_settings
        self._outputs, self._files = [*_OUTPUTS, *outputs], set[str]()

    def __enter__(self) -> Self:
        self._read_matching_manifest()  # so that a folder which is refused gets no lock file
        with ExitStack() as stack:
            stack.enter_context(lock_folder(self.path))
            self._start_run(self._read_matching_manifest())
            self._lock = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    @property
    def dataset(self) -> str:
        return str(self._settings["dataset"])

    @staticmethod
    def stored_studies(path: Path) -> list[str]:
        """Return the studies that have been run into the folder at `path`."""
        if not (path / "run.json").exists():
            return []
        return list(compat.output_folders.add_missing_keys(_read_manifest(path))["parts"])

    def _read_matching_manifest(self) -> dict[str, Any] | None:
        """Return the stored manifest, if there is one. Raise if its settings differ from ours."""
        if not (self.path / "run.json").exists():
            self._check_no_overwrite(self._outputs)
            return None
        manifest = compat.output_folders.add_missing_keys(_read_manifest(self.path))
        stored = compat.output_folders.migrate_settings(manifest, self._settings, self._ratings)
        for name in dict.fromkeys([*self._settings, *stored]):
            old, new = stored.get(name), self._settings.get(name)
            if old != new and name not in ("dataset", *self._mutable_settings):
                raise InputError(
                    f"{self.path} holds a run with other settings or data: {name} was "
                    f"{old}, and is now {new}. Choose another folder, or delete that one."
                )
        return manifest

    def _start_run(self, manifest: dict[str, Any] | None) -> None:
        """Take over what the stored `manifest` lists, and write the new one."""
        if manifest is not None:
            self.studies = list(dict.fromkeys([*manifest["parts"], *self.studies]))
            if "dataset" in manifest["settings"]:
                self._settings["dataset"] = manifest["settings"]["dataset"]
            manifest = compat.output_folders.migrate_folder(self.path, manifest, self._manifest())
            self._files = set(manifest["files"])
            if manifest.get("versions") != installed_versions():
                warn(
                    f"{self.path} was begun with other library versions; its stored fits are kept."
                )
        self._files |= set(_OUTPUTS)
        write_manifest(self.path, self._manifest())

    def _manifest(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "settings": self._settings,
            "parts": self.studies,
            "versions": installed_versions(),
            "files": sorted(self._files),
        }

    def _check_no_overwrite(self, names: Iterable[str]) -> None:
        """Raise if one of these files exists, and no run in this folder wrote it."""
        for name in names:
            if name not in self._files and (self.path / name).exists():
                raise InputError(
                    f"{self.path} holds a {name} that this run would overwrite. Move it, or choose "
                    "another folder."
                )

    def register(self, names: Collection[str]) -> None:
        """List files in the manifest before writing them, or raise if one is somebody else's."""
        self._check_no_overwrite(names)
        if not self._files.issuperset(names):
            self._files |= set(names)
            write_manifest(self.path, self._manifest())

    @contextmanager
    def replacing(self, names: Collection[str], outdated: Iterable[str] = ()) -> Iterator[Path]:
        """Yield a staging folder for the files in `names`, which are then moved in together.

        Those of the `outdated` files that an earlier run wrote are deleted in the same step.
        """
        self.register(names)
        with replace_files(self.path, self._files.intersection(outdated)) as staging:
            yield staging

    def load_scores(self, tasks: Sequence[Task]) -> dict[str, list[Score]]:
        """Return the stored scores that are still valid, by task key.

        A line that was cut short by a kill or a full disk is skipped.
        """
        content = self._journal.read_bytes() if self._journal.exists() else b""
        stored = {}
        for line in content.splitlines():
            with suppress(ValueError, TypeError):
                key, cache_key, exports, scores = json.loads(line)
                stored[key] = (cache_key, exports, [Score(*score) for score in scores])
        reusable = {}
        for task in tasks:
            if task.key not in stored or task.fingerprint is None:
                continue
            cache_key, exports, scores = stored[task.key]
            has_exports = exports and all((self.path / name).exists() for name in exports)
            if cache_key == _cache_key(task) and (has_exports or not task.has_exports):
                reusable[task.key] = scores
        return reusable

    def write_export(self, name: str, table: pd.DataFrame) -> None:
        self.register([name])
        write_table(table, self.path / name)

    def store(self, task: Task, result: TaskResult) -> None:
        """Write a completed task's exports, and append its scores to the journal."""
        exports = {_export_name(task, kind): table for kind, table in result.exports}
        outdated = self._files.intersection(_export_name(task, kind) for kind in _EXPORT_KINDS)
        if exports or outdated:
            with self.replacing(exports, outdated) as staging:
                for name, table in exports.items():
                    write_table(table, staging / name)
        entry = [task.key, _cache_key(task), list(exports), result.scores]
        try:
            with self._journal.open("ab") as journal:
                # The line end comes first, so that a broken line never spoils the next.
                journal.write(b"\n" + json.dumps(entry).encode())
                journal.flush()
                os.fsync(journal.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {self._journal}: {error.strerror}. The fits finished so far are "
                "kept: mend this and run the same command again."
            ) from error


def _cache_key(task: Task) -> str:
    return f"{task.fingerprint}@{source_digest()}"


def _export_name(task: Task, kind: str) -> str:
    return f"{kind}/{quote(task.labels['model'], safe='+')}-{task.labels['repeat']}.csv"


def data_settings(ratings: Ratings) -> dict[str, Any]:
    """Return the settings that identify a run's data: its name, size and digest."""
    n_rows = len(ratings.events)
    unit = "events" if ratings.implicit else "ratings"
    size = f"{n_rows:,} {unit}, {ratings.n_users:,} users, {ratings.n_items:,} items"
    return {"dataset": ratings.name, "size": size, "data_digest": ratings.digest()}
