"""An output folder: its settings in run.json, and a journal of finished cells for resuming."""

import hashlib
import json
import os
import platform
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import pandas as pd

from recsys_dpmcpm import __version__
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, unguard_formula, write_text
from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.running.cells import COLUMNS, Score

FORMAT, FORMAT_VERSION = "recsys-dpmcpm results", 1

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "scikit-learn", "scikit-surprise", "optuna")
_OUTPUTS = ("results.csv", "report.html", "cells.jsonl")


def versions() -> dict[str, str]:
    found = {"recsys-dpmcpm": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[library] = version(library)
    return found


def settings_tag(settings: Mapping[str, Any]) -> str:
    """A short name for these settings, so that default folders never clash."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:8]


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


def _number(text: str) -> float:
    return float(text or "nan")


def load_results(folder: PathLike) -> pd.DataFrame:
    """The tidy table of an output folder, with its run.json as `attrs`."""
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
    """Opens `path` for a run, or refuses if it holds a run with other settings or data.

    `parts` are the run's studies. They add to those of earlier runs rather than clash with them,
    and so do the settings named in `may_add`.
    """

    def __init__(
        self,
        path: PathLike,
        settings: Mapping[str, Any],
        parts: Sequence[str] = (),
        may_add: Collection[str] = (),
    ) -> None:
        self.path = Path(path).expanduser()
        self._journal = self.path / "cells.jsonl"
        settings = json.loads(json.dumps(settings))
        earlier_parts: list[str] = []
        if (self.path / "run.json").exists():
            earlier = _read_manifest(self.path)
            self._check_same(earlier, {k: v for k, v in settings.items() if k not in may_add})
            earlier_parts = earlier.get("parts", [])
        elif taken := [name for name in _OUTPUTS if (self.path / name).exists()]:
            raise InputError(
                f"{self.path} holds a {taken[0]} that this run would overwrite. Choose another "
                "folder."
            )
        self.parts = list(dict.fromkeys([*earlier_parts, *parts]))
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "settings": settings}
        manifest |= {"parts": self.parts, "versions": versions()}
        write_text(self.path / "run.json", json.dumps(manifest, indent=2) + "\n")

    @staticmethod
    def parts_of(path: Path) -> list[str]:
        return list(_read_manifest(path).get("parts", [])) if (path / "run.json").exists() else []

    def _check_same(self, earlier: dict[str, Any], settings: dict[str, Any]) -> None:
        for name in dict.fromkeys([*settings, *earlier["settings"]]):
            before, now = earlier["settings"].get(name), settings.get(name)
            if before != now:
                raise InputError(
                    f"{self.path} holds a run with other settings or data: {name} was {before}, "
                    f"and is now {now}. Choose another folder, or delete that one."
                )
        if earlier.get("versions") != versions():
            warn(f"{self.path} was begun with other library versions; its stored cells are kept.")

    def finished(self) -> dict[str, list[Score]]:
        """The stored cells. A line cut short by a kill or a full disk is passed over."""
        content = self._journal.read_bytes() if self._journal.exists() else b""
        found = {}
        for line in content.splitlines():
            with suppress(ValueError, TypeError):
                key, scores = json.loads(line)
                found[key] = [Score(*score) for score in scores]
        return found

    def store(self, key: str, scores: Sequence[Score]) -> None:
        try:
            with self._journal.open("ab") as journal:
                # The line end comes first, so that a broken line never spoils the next.
                journal.write(b"\n" + json.dumps([key, scores]).encode())
                journal.flush()
                os.fsync(journal.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {self._journal}: {error.strerror}. The cells finished so far are "
                "kept: mend this and run the same command again."
            ) from error

    def write_results(self, results: pd.DataFrame) -> None:
        write_table(results, self.path / "results.csv")


def data_settings(ratings: Ratings) -> dict[str, Any]:
    size = f"{len(ratings):,} ratings, {ratings.n_users:,} users, {ratings.n_items:,} items"
    return {"dataset": ratings.name, "size": size, "data_digest": ratings.digest()}
