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
from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.data.events import EventKinds, Events
from recsys_dpmcpm.data.features import aligned
from recsys_dpmcpm.data.ids import as_index, id_text, ids_from_text
from recsys_dpmcpm.data.ratings import Ratings, from_events
from recsys_dpmcpm.data.rows import has_repeated_pairs
from recsys_dpmcpm.errors import InputError, ModelFileError
from recsys_dpmcpm.files import PathLike, atomic_path


class Format(NamedTuple):
    name: str
    version: int
    opener: str


MODEL_FILE = Format("recsys-dpmcpm model", 5, "load_model")
CLASSES_FILE = Format("recsys-dpmcpm classes", 3, "load_classes")

_FEATURES = ("user_features", "item_features")
_CODES = ("user_codes", "item_codes", "level_codes")


Built = TypeVar("Built")


class Archive(NamedTuple):
    model: str  # the class's name
    params: dict[str, Any]
    seed: int
    ratings: Ratings
    groups: dict[str, dict[str, Array]]  # an array is stored as GROUP_NAME
    version: int = 0  # the format version of the file that it was read from


def _plain(value: Any) -> Any:
    """As JSON holds it. A mapping becomes pairs, since its keys need not be text."""
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key), _plain(part)] for key, part in value.items()]}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(part) for part in value]
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Decimal | UUID | bytes):  # as databases have them
        value = ids_from_text([id_text(value)]).tolist()[0]
    if not isinstance(value, str | int | float | None):
        raise InputError(f"A model file cannot hold {value!r}: only numbers and text.")
    return value


def _original(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _original(part) for key, part in value["pairs"]}
    return value


def _plain_ids(ids: pd.Index) -> list[Any]:
    plain = _plain(ids.tolist())
    if any(isinstance(value, list) for value in plain):
        raise InputError("A model file cannot hold ids that are tuples: only numbers and text.")
    return list(plain)


def _plain_table(frame: pd.DataFrame | None) -> dict[str, list[Any]] | None:
    if frame is None or not frame.shape[1]:
        return None
    return {
        name: [None if pd.isna(c) is True else c for c in column] for name, column in frame.items()
    }


def _table(columns: dict[str, list[Any]] | None, ids: pd.Index, role: str) -> pd.DataFrame | None:
    frame = pd.DataFrame(columns, ids.rename(role), dtype=object)
    return None if columns is None else aligned(frame, ids, role, add_new=False)


def write_archive(archive: Archive, path: PathLike, kind: Format = MODEL_FILE) -> None:
    train, groups = archive.ratings, archive.groups
    arrays = {f"{group}_{name}": part for group in groups for name, part in groups[group].items()}
    events = train.events
    if not events.implicit and has_repeated_pairs(events):
        raise InputError(f"{train.name} rates some pairs twice, which a file cannot hold.")
    for name in _CODES:
        codes = getattr(events, name)
        arrays[name] = codes.astype(np.min_scalar_type(codes.max()))
    if events.timestamps is not None:
        arrays["timestamps"] = events.timestamps
    header = {
        "format": kind.name,
        "format_version": kind.version,
        "written_by": __version__,
        "model": archive.model,
        "params": _plain(archive.params),
        "seed": archive.seed,
        "name": train.name,
        "implicit": train.implicit,
        "users": _plain_ids(train.users),
        "items": _plain_ids(train.items),
        "levels": train.levels.tolist(),
        "event_levels": events.levels.tolist(),
        "kinds": events.kinds and events.kinds._asdict(),
        "titles": _plain(train.titles),
        **{name: _plain_table(getattr(train, name)) for name in _FEATURES},
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_archive(
    path: PathLike,
    known: Collection[str],
    build: Callable[[Archive], Built],
    kind: Format = MODEL_FILE,
) -> Built:
    """What `build` makes of a file of a `known` model. If that fails, the file is damaged."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            if file.read(4) != b"PK\x03\x04":
                raise ModelFileError(f"{path} is not a {kind.name} file.")
            if (
                sum(part.file_size for part in zipfile.ZipFile(file).filelist)
                > 4 * limits.MAX_UNPACKED_BYTES
            ):
                raise ModelFileError(f"{path} unpacks to more than any model file holds.")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                header = _read_header(archive, path, known, kind)
                arrays = {name: archive[name] for name in archive.files}
            if header["format_version"] < kind.version:
                compat.data.migrate_archive(header, arrays)
            return build(_unpack(header, arrays))
    except ModelFileError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ModelFileError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # an edited file can fail in any way
        raise ModelFileError(f"{path} is damaged or cut short: {error}") from error


def _read_header(archive: Any, path: Path, known: Collection[str], kind: Format) -> dict[str, Any]:
    header = json.loads(archive["header"].tobytes()) if "header" in archive.files else None
    name = header.get("format") if isinstance(header, dict) else None
    if header is None or name != kind.name:
        hints = [f" Open it with {f.opener}." for f in (MODEL_FILE, CLASSES_FILE) if f.name == name]
        raise ModelFileError(f"{path} is not a {kind.name} file." + "".join(hints))
    if header["format_version"] < 1:
        raise ValueError("its format has no such version")
    if header["format_version"] > kind.version or header["model"] not in known:
        raise ModelFileError(
            f"{path} was written by a newer recsys-dpmcpm ({header.get('written_by')}, format "
            f"{header['format_version']}); this one reads up to format {kind.version}. Upgrade."
        )
    return header


def _unpack(header: dict[str, Any], arrays: dict[str, Array]) -> Archive:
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
    for name, part in arrays.items():
        if part.dtype.kind not in ("iu" if name in _CODES else "biuf"):
            raise ValueError(f"{name} has the type {part.dtype}")
        if (
            name.startswith(("state", "exposure", "calibration"))
            and "Surprise" not in header["model"]
            and not np.isfinite(part).all()
        ):
            raise ValueError(f"{name} is not finite")
    if "timestamps" in arrays:
        expect_shape(arrays["timestamps"], arrays[_CODES[0]].shape)
    for name, known in zip(_CODES, (users, items, event_levels), strict=True):
        expect_shape(arrays[name], (len(arrays[_CODES[0]]),))
        if arrays[name].min() < 0 or arrays[name].max() >= len(known):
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
        titles=_original(header["titles"]),
        name=header["name"],
        user_features=_table(header["user_features"], users, "user"),
        item_features=_table(header["item_features"], items, "item"),
    )
    if len(train.levels) != len(levels):
        raise ValueError("its events do not match its levels")
    groups: dict[str, dict[str, Array]] = {}
    for key, part in arrays.items():
        group, _, name = key.partition("_")
        groups.setdefault(group, {})[name] = part
    params = _original(header["params"])
    return Archive(header["model"], params, header["seed"], train, groups, header["format_version"])
