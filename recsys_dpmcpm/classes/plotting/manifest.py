"""classes.json, the manifest of a classes folder: its settings, and the files that we wrote.

The folder may also hold the user's files, even under our names. A file is overwritten or deleted
only if the manifest lists it with the digest that it still has.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from recsys_dpmcpm import compat
from recsys_dpmcpm.classes.input_files import find_classes_file
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, write_text
from recsys_dpmcpm.folders import lock_folder

MANIFEST, CLASSES_ARCHIVE = "classes.json", "classes.npz"

_FORMAT, _FORMAT_VERSION = "recsys-dpmcpm classes", 4
_COMMON_FILES = (
    *(MANIFEST, "users.csv", "classes.csv", "profiles.csv", "evidence.csv"),
    *("heatmap.png", "heatmap.pdf", "heatmap.svg", "report.html", CLASSES_ARCHIVE),
)
_EVIDENCE_PLOT = ("evidence.png",)
_PROFILE_PLOT = ("profiles.png", "profiles.pdf", "profiles.svg")
ALL_FILES = _COMMON_FILES + _EVIDENCE_PLOT + _PROFILE_PLOT


def output_files(by: str, is_given: bool) -> tuple[str, ...]:
    """Return the names of the files that are written for such classes."""
    names: tuple[str, ...] = _COMMON_FILES
    if not is_given:
        names += _EVIDENCE_PLOT
    if by == "answers":
        names += _PROFILE_PLOT
    return names


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_manifest(folder: Path, settings: Mapping[str, Any]) -> None:
    """Record the settings, and the digest of each file that was just written to a new `folder`."""
    digests = {name: file_digest(folder / name) for name in ALL_FILES if (folder / name).exists()}
    manifest = {"format": _FORMAT, "format_version": _FORMAT_VERSION, **settings, "files": digests}
    write_text(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    """Return the folder's manifest, or None if it has no readable one of ours."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("format") == _FORMAT else None


def replaceable_files(folder: Path) -> list[str]:
    """Return the names of the files that we wrote to `folder` and that nobody has changed."""
    manifest = _read_manifest(folder)
    if manifest is None:
        return []
    digests = compat.classes.upgrade_manifest(manifest, folder).get("files")
    names = [MANIFEST]
    for name in ALL_FILES:
        path = folder / name
        if not isinstance(digests, dict) or name not in digests or not path.is_file():
            continue
        # Classes may be loaded, renamed and saved back, and the folder then drawn again from them.
        is_saved_again = name == CLASSES_ARCHIVE and find_classes_file(str(path)) is not None
        if is_saved_again or file_digest(path) == digests[name]:
            names.append(name)
    return names


def check_overwrites(folder: Path, names: Sequence[str]) -> list[str]:
    """Refuse to write `names` over the user's files, and return the files that may be replaced."""
    replaceable = replaceable_files(folder)
    for name in names:
        if name not in replaceable and (folder / name).exists():
            hint = " Or move that file, which was added or edited by hand." if replaceable else ""
            raise InputError(
                f"{folder} holds a {name} that this would overwrite. Choose another folder.{hint}"
            )
    return replaceable


def check_folder(folder: PathLike, names: Sequence[str] = _COMMON_FILES) -> Path:
    """Check, before any long work, that the files `names` may be written to `folder`."""
    folder = Path(folder).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    if _read_manifest(folder) is None:
        check_overwrites(folder, names)
    else:
        with lock_folder(folder):  # this first undoes a killed run, whose files would look changed
            check_overwrites(folder, names)
    return folder
