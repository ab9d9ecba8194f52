"""Migrations of the output folders that earlier releases wrote.

Formats 1 to 3 define some scores differently, so their fits are never reused. Resuming such a
folder copies its run to a subfolder such as `format-3`, and starts a new one.
"""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.files import atomic_path
from recsys_dpmcpm.folders import replace_files
from recsys_dpmcpm.running.folder import FORMAT_VERSION, write_manifest

_RESULT_FILES = ("results.csv", "report.html", "cells.jsonl")
_RUN_FILE_PATTERNS = (
    *("run.json", *_RESULT_FILES, "tables/*", "*.png", "*.pdf", "*.svg"),
    *("predictions/*.csv", "lists/*.csv", "splits/*.csv"),
)
_REDEFINED_SETTINGS = ("features", "events", "size", "test_digest")  # of a benchmark
_DEMO_MODELS = ["dpmcpm", "dpmcpm-centred", "svd", "item-mode"]
_DEMO_STUDIES = ["accuracy", "heatmap"]


def add_missing_keys(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Return the content of run.json with the lists that format 1 may lack."""
    return {"parts": [], "files": [], **manifest}


def migrate_settings(
    manifest: Mapping[str, Any], settings: Mapping[str, Any], ratings: Ratings | None
) -> dict[str, Any]:
    """Return the stored settings in a form that can be compared with a new run's `settings`.

    A setting that an earlier format lacks, or recorded differently, takes the new run's value.
    `ratings` are the new run's data.
    """
    stored = dict(manifest["settings"])
    if manifest["format_version"] == FORMAT_VERSION:
        return stored
    if stored.get("command") == "benchmark":
        stored = {**settings, **stored, **{key: settings.get(key) for key in _REDEFINED_SETTINGS}}
        # The digest left out a log's repeated events.
        if ratings is not None and stored["data_digest"] == replace(ratings, events=None).digest():  # type: ignore[arg-type]
            stored["data_digest"] = settings["data_digest"]
    elif stored.get("models") == _DEMO_MODELS and manifest["parts"] == _DEMO_STUDIES:
        # The demo ran more repeats and plans, into the same default folder.
        stored |= {key: settings.get(key) for key in ("repeats", "plans")}
    return stored


def migrate_folder(
    folder: Path, manifest: Mapping[str, Any], new_manifest: Mapping[str, Any]
) -> dict[str, Any]:
    """Move a run of an earlier format to a subfolder, and put `new_manifest` in its place.

    The folder must be locked. Return the manifest that it has afterwards.
    """
    version = manifest["format_version"]
    if version == FORMAT_VERSION:
        return dict(manifest)
    backup = f"format-{version}"
    files = [file for pattern in _RUN_FILE_PATTERNS for file in folder.glob(pattern)]
    names = [file.relative_to(folder).as_posix() for file in files if file.is_file()]
    run_files = names if version == 1 else manifest["files"]  # format 1 did not list its files
    migrated = {**new_manifest, "files": sorted(run_files)}
    with replace_files(folder, outdated=_RESULT_FILES) as staging:
        for name in names:
            with atomic_path(staging / backup / name) as copy:
                shutil.copyfile(folder / name, copy)
        write_manifest(staging, migrated)
    warn(
        f"{folder} was written by an earlier release, which defined some scores otherwise. "
        f"That run is kept in {folder / backup}, and every fit is made again."
    )
    return migrated
