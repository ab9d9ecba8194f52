"""An output folder: its settings in run.json, and a journal of finished cells for resuming."""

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
from recsys_dpmcpm.files import PathLike, unguard_formula, write_text
from recsys_dpmcpm.folders import locked, replacing
from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.running.cells import COLUMNS, Cell, Outcome, Score

FORMAT, FORMAT_VERSION = "recsys-dpmcpm results", 4

_LIBRARIES: tuple[str, ...] = (
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "scikit-learn",
    "scikit-surprise",
    "optuna",
)
_LIBRARIES += ("implicit", "myfm", "cornac")
_OUTPUTS = ("results.csv", "report.html", "cells.jsonl")
_EXPORTS = ("predictions", "lists")
_PACKAGE = Path(__file__).parents[1]
_NOT_SCORING = ("classes", "cli", "demo.py", "integrations", "plots")


def versions() -> dict[str, str]:
    found = {"recsys-dpmcpm": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[library] = version(library)
    return found


@cache
def source_digest() -> str:
    """Of the code that fits and scores. An upgrade may change it and keep the version's number."""
    digest = hashlib.sha256(__version__.encode())
    for file in sorted(_PACKAGE.rglob("*.py")):
        if file.relative_to(_PACKAGE).parts[0] not in _NOT_SCORING:
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def settings_tag(settings: Mapping[str, Any]) -> str:
    """A short name for these settings, so that default folders never clash."""
    telling = {name: value for name, value in settings.items() if name != "dataset"}
    return hashlib.sha256(json.dumps(telling, sort_keys=True).encode()).hexdigest()[:8]


def _read_manifest(folder: Path) -> dict[str, Any]:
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


def _number(text: str) -> float:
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
    parsers = {"fraction": _number, "value": _number, "repeat": int}
    for name in COLUMNS:
        results[name] = results[name].map(parsers.get(name, unguard_formula))
    results.attrs = manifest
    return results


class RunFolder:
    """Holds `path` for a run, or refuses if it has a run with other settings or data.

    `parts` are the run's studies. They add to those of earlier runs rather than clash with them,
    and the settings named in `may_change` are replaced. The data is known by its digest, so
    `dataset` is the name that it first had. `ratings` are the data that the settings
    describe. Use it in a `with` block, which keeps other runs out.
    """

    def __init__(
        self,
        path: PathLike,
        settings: Mapping[str, Any],
        parts: Sequence[str] = (),
        may_change: Collection[str] = (),
        outputs: Iterable[str] = (),
        ratings: Ratings | None = None,
    ) -> None:
        self._ratings = ratings
        self.path, self.parts = Path(path).expanduser(), list(parts)
        self._journal = self.path / "cells.jsonl"
        self._settings, self._may_change = json.loads(json.dumps(settings)), may_change
        self._outputs, self._files = [*_OUTPUTS, *outputs], set[str]()

    def __enter__(self) -> Self:
        self._read_earlier()  # so that a folder which is refused gets no lock file
        with ExitStack() as held:
            held.enter_context(locked(self.path))
            self._begin(self._read_earlier())
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def dataset(self) -> str:
        return str(self._settings["dataset"])

    @staticmethod
    def parts_of(path: Path) -> list[str]:
        if not (path / "run.json").exists():
            return []
        return list(compat.output_folders.add_missing_keys(_read_manifest(path))["parts"])

    def _read_earlier(self) -> dict[str, Any] | None:
        if not (self.path / "run.json").exists():
            self._refuse_foreign(self._outputs)
            return None
        earlier = compat.output_folders.add_missing_keys(_read_manifest(self.path))
        now = self._settings
        before = compat.output_folders.migrate_settings(earlier, now, self._ratings)
        for name in dict.fromkeys([*now, *before]):
            if before.get(name) != now.get(name) and name not in ("dataset", *self._may_change):
                raise InputError(
                    f"{self.path} holds a run with other settings or data: {name} was "
                    f"{before.get(name)}, and is now {now.get(name)}. Choose another folder, or "
                    "delete that one."
                )
        return earlier

    def _begin(self, earlier: dict[str, Any] | None) -> None:
        if earlier is not None:
            self.parts = list(dict.fromkeys([*earlier["parts"], *self.parts]))
            if "dataset" in earlier["settings"]:
                self._settings["dataset"] = earlier["settings"]["dataset"]
            earlier = compat.output_folders.migrate_folder(self.path, earlier, self._manifest())
            self._files = set(earlier["files"])
            if earlier.get("versions") != versions():
                warn(
                    f"{self.path} was begun with other library versions; its stored cells are kept."
                )
        self._files |= set(_OUTPUTS)
        write_manifest(self.path, self._manifest())

    def _manifest(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "settings": self._settings,
            "parts": self.parts,
            "versions": versions(),
            "files": sorted(self._files),
        }

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._files and (self.path / name).exists():
                raise InputError(
                    f"{self.path} holds a {name} that this run would overwrite. Move it, or choose "
                    "another folder."
                )

    def claim(self, names: Collection[str]) -> None:
        """Note files as this run's before writing them, or refuse if one is somebody else's."""
        self._refuse_foreign(names)
        if not self._files.issuperset(names):
            self._files |= set(names)
            write_manifest(self.path, self._manifest())

    @contextmanager
    def replacing(self, names: Collection[str], outdated: Iterable[str] = ()) -> Iterator[Path]:
        """A folder to write the files of these `names` to. They take their places together, and
        those of the `outdated` files that an earlier run wrote are deleted."""
        self.claim(names)
        with replacing(self.path, self._files.intersection(outdated)) as new:
            yield new

    def finished(self, cells: Sequence[Cell]) -> dict[str, list[Score]]:
        """The stored cells. A line cut short by a kill or a full disk is passed over."""
        content = self._journal.read_bytes() if self._journal.exists() else b""
        stored = {}
        for line in content.splitlines():
            with suppress(ValueError, TypeError):
                key, fingerprint, exports, scores = json.loads(line)
                stored[key] = (fingerprint, exports, [Score(*score) for score in scores])
        found = {}
        for cell in (cell for cell in cells if cell.key in stored and cell.fingerprint is not None):
            fingerprint, exports, scores = stored[cell.key]
            has_exports = exports and all((self.path / name).exists() for name in exports)
            if fingerprint == _stamp(cell) and (has_exports or not cell.exports):
                found[cell.key] = scores
        return found

    def write_export(self, name: str, table: pd.DataFrame) -> None:
        self.claim([name])
        write_table(table, self.path / name)

    def store(self, cell: Cell, outcome: Outcome) -> None:
        exports = {_export_name(cell, kind): table for kind, table in outcome.exports}
        outdated = self._files.intersection(_export_name(cell, kind) for kind in _EXPORTS)
        if exports or outdated:
            with self.replacing(exports, outdated) as new:
                for name, table in exports.items():
                    write_table(table, new / name)
        entry = [cell.key, _stamp(cell), list(exports), outcome.scores]
        try:
            with self._journal.open("ab") as journal:
                # The line end comes first, so that a broken line never spoils the next.
                journal.write(b"\n" + json.dumps(entry).encode())
                journal.flush()
                os.fsync(journal.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {self._journal}: {error.strerror}. The cells finished so far are "
                "kept: mend this and run the same command again."
            ) from error


def _stamp(cell: Cell) -> str:
    return f"{cell.fingerprint}@{source_digest()}"


def _export_name(cell: Cell, kind: str) -> str:
    return f"{kind}/{quote(cell.labels['model'], safe='+')}-{cell.labels['repeat']}.csv"


def data_settings(ratings: Ratings) -> dict[str, Any]:
    n_rows = len(ratings.events)
    unit = "events" if ratings.implicit else "ratings"
    size = f"{n_rows:,} {unit}, {ratings.n_users:,} users, {ratings.n_items:,} items"
    return {"dataset": ratings.name, "size": size, "data_digest": ratings.digest()}
