"""Files of models and of classes: a NumPy .npz with a JSON header, read with pickle off.

docs/architecture.md describes the format. A change to it needs a new version, a migration
in `compat`, and a small file of each version under tests/released/files.
"""

import json
import zipfile
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from uuid import UUID

import numpy as np
import pandas as pd

from recsys_dpmcpm import __version__, compat, limits
from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.data.events import EventKinds, Events
from recsys_dpmcpm.data.features import align_features
from recsys_dpmcpm.data.ids import as_index, id_text, ids_from_text
from recsys_dpmcpm.data.interactions import has_repeated_pairs
from recsys_dpmcpm.data.ratings import Ratings, from_events
from recsys_dpmcpm.errors import InputError, ModelFileError
from recsys_dpmcpm.files import PathLike, atomic_path


class Format(NamedTuple):
    """The name and current version of a file format."""

    name: str
    version: int
    loader: str  # the public function that opens such a file


MODEL_FILE = Format("recsys-dpmcpm model", 5, "load_model")
CLASSES_FILE = Format("recsys-dpmcpm classes", 3, "load_classes")

_FEATURES = ("user_features", "item_features")
_CODES = ("user_codes", "item_codes", "level_codes")


T = TypeVar("T")


class Archive(NamedTuple):
    """The contents of a model file or a classes file."""

    model: str  # the class's name
    params: dict[str, Any]
    seed: int
    ratings: Ratings
    groups: dict[str, dict[str, Array]]  # an array is stored as GROUP_NAME
    version: int = 0  # the format version of the file that it was read from


def _to_json(value: Any) -> Any:
    """Convert a value to JSON types. A mapping becomes pairs, since its keys need not be text."""
    if isinstance(value, Mapping):
        return {"pairs": [[_to_json(key), _to_json(element)] for key, element in value.items()]}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_to_json(element) for element in value]
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Decimal | UUID | bytes):  # as databases have them
        value = ids_from_text([id_text(value)]).tolist()[0]
    if not isinstance(value, str | int | float | None):
        raise InputError(f"A model file cannot hold {value!r}: only numbers and text.")
    return value


def _from_json(value: Any) -> Any:
    """Restore a mapping that `_to_json` stored as pairs."""
    if isinstance(value, dict):
        return {key: _from_json(element) for key, element in value["pairs"]}
    return value


def _ids_to_json(ids: pd.Index) -> list[Any]:
    values = _to_json(ids.tolist())
    if any(isinstance(value, list) for value in values):
        raise InputError("A model file cannot hold ids that are tuples: only numbers and text.")
    return list(values)


def _features_to_json(frame: pd.DataFrame | None) -> dict[str, list[Any]] | None:
    if frame is None or not frame.shape[1]:
        return None
    return {
        name: [None if pd.isna(cell) is True else cell for cell in column]
        for name, column in frame.items()
    }


def _features_from_json(
    columns: dict[str, list[Any]] | None, ids: pd.Index, role: str
) -> pd.DataFrame | None:
    frame = pd.DataFrame(columns, ids.rename(role), dtype=object)
    return None if columns is None else align_features(frame, ids, role, add_new=False)


def write_archive(archive: Archive, path: PathLike, file_format: Format = MODEL_FILE) -> None:
    """Write the archive to `path` atomically."""
    train, groups = archive.ratings, archive.groups
    arrays = {f"{group}_{name}": array for group in groups for name, array in groups[group].items()}
    events = train.events
    if not events.implicit and has_repeated_pairs(events):
        raise InputError(f"{train.name} rates some pairs twice, which a file cannot hold.")
    for name in _CODES:
        codes = getattr(events, name)
        arrays[name] = codes.astype(np.min_scalar_type(codes.max()))
    if events.timestamps is not None:
        arrays["timestamps"] = events.timestamps
    header = {
        "format": file_format.name,
        "format_version": file_format.version,
        "written_by": __version__,
        "model": archive.model,
        "params": _to_json(archive.params),
        "seed": archive.seed,
        "name": train.name,
        "implicit": train.implicit,
        "users": _ids_to_json(train.users),
        "items": _ids_to_json(train.items),
        "levels": train.levels.tolist(),
        "event_levels": events.levels.tolist(),
        "kinds": events.kinds and events.kinds._asdict(),
        "titles": _to_json(train.titles),
        **{name: _features_to_json(getattr(train, name)) for name in _FEATURES},
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic_path(path) as temp_path, temp_path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_archive(
    path: PathLike,
    known_models: Collection[str],
    build: Callable[[Archive], T],
    file_format: Format = MODEL_FILE,
) -> T:
    """Read a file that holds one of the `known_models`, and return `build(archive)`.

    Any failure, including one in `build`, raises ModelFileError.
    """
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            if file.read(4) != b"PK\x03\x04":
                raise ModelFileError(f"{path} is not a {file_format.name} file.")
            unpacked_size = sum(member.file_size for member in zipfile.ZipFile(file).filelist)
            if unpacked_size > 4 * limits.MAX_UNPACKED_BYTES:
                raise ModelFileError(f"{path} unpacks to more than any model file holds.")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                header = _read_header(archive, path, known_models, file_format)
                arrays = {name: archive[name] for name in archive.files}
            if header["format_version"] < file_format.version:
                compat.data.migrate_archive(header, arrays)
            return build(_unpack(header, arrays))
    except ModelFileError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ModelFileError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # an edited file can fail in any way
        raise ModelFileError(f"{path} is damaged or cut short: {error}") from error


def _read_header(
    archive: Any, path: Path, known_models: Collection[str], file_format: Format
) -> dict[str, Any]:
    """Return the JSON header, after checking its format, version and model class."""
    header = json.loads(archive["header"].tobytes()) if "header" in archive.files else None
    name = header.get("format") if isinstance(header, dict) else None
    if header is None or name != file_format.name:
        hints = [
            f" Open it with {other.loader}."
            for other in (MODEL_FILE, CLASSES_FILE)
            if other.name == name
        ]
        raise ModelFileError(f"{path} is not a {file_format.name} file." + "".join(hints))
    if header["format_version"] < 1:
        raise ValueError("its format has no such version")
    if header["format_version"] > file_format.version or header["model"] not in known_models:
        raise ModelFileError(
            f"{path} was written by a newer recsys-dpmcpm ({header.get('written_by')}, format "
            f"{header['format_version']}); this one reads up to format {file_format.version}. "
            "Upgrade."
        )
    return header


def _unpack(header: dict[str, Any], arrays: dict[str, Array]) -> Archive:
    """Validate the header and the arrays, and build the `Archive` from them."""
    users, items = as_index(header["users"]), as_index(header["items"])
    levels, event_levels = (np.array(header[key], float) for key in ("levels", "event_levels"))
    for scale in (levels, event_levels):
        if scale.ndim != 1 or not np.isfinite(scale).all() or (np.diff(scale) <= 0).any():
            raise ValueError("its levels do not ascend")
    if any(ids.has_duplicates or ids.hasnans for ids in (users, items)):
        raise ValueError("an id is missing or repeated")
    if (
        not isinstance(header["seed"], int)
        or header["seed"] < 0
        or not isinstance(header["name"], str)
    ):
        raise ValueError("its seed or name is wrong")
    for name, array in arrays.items():
        if array.dtype.kind not in ("iu" if name in _CODES else "biuf"):
            raise ValueError(f"{name} has the type {array.dtype}")
        if (
            name.startswith(("state", "exposure", "calibration"))
            and "Surprise" not in header["model"]
            and not np.isfinite(array).all()
        ):
            raise ValueError(f"{name} is not finite")
    if "timestamps" in arrays:
        check_shape(arrays["timestamps"], arrays[_CODES[0]].shape)
    for name, labels in zip(_CODES, (users, items, event_levels), strict=True):
        check_shape(arrays[name], (len(arrays[_CODES[0]]),))
        if arrays[name].min() < 0 or arrays[name].max() >= len(labels):
            raise ValueError(f"{name} are out of range")
    events = Events(
        users,
        items,
        event_levels,
        arrays["user_codes"],
        arrays["item_codes"],
        arrays["level_codes"],
        arrays.get("timestamps"),
        bool(header["implicit"]),
        header["kinds"] and EventKinds(**header["kinds"]),
    )
    if not events.implicit and has_repeated_pairs(events):
        raise ValueError("a pair is rated twice")
    train = from_events(
        events,
        levels,
        titles=_from_json(header["titles"]),
        name=header["name"],
        user_features=_features_from_json(header["user_features"], users, "user"),
        item_features=_features_from_json(header["item_features"], items, "item"),
    )
    if len(train.levels) != len(levels):
        raise ValueError("its events do not match its levels")
    groups: dict[str, dict[str, Array]] = {}
    for key, array in arrays.items():
        group, _, name = key.partition("_")
        groups.setdefault(group, {})[name] = array
    params = _from_json(header["params"])
    return Archive(header["model"], params, header["seed"], train, groups, header["format_version"])
