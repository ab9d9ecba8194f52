"""Model files: a NumPy .npz of plain arrays with a JSON header, read with pickle off.

docs/architecture.md describes the format. A change to it needs a new FORMAT_VERSION, a migration
here, and a small file of each version under tests/models/files.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm import __version__, limits
from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.data.ids import as_index
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError, ModelFileError
from recsys_dpmcpm.files import PathLike, atomic_path
from recsys_dpmcpm.models.base import RatingModel, fitted_ratings
from recsys_dpmcpm.models.exposure import Exposure
from recsys_dpmcpm.models.registry import OUR_MODELS
from recsys_dpmcpm.models.surprise_model import SurpriseModel

FORMAT, FORMAT_VERSION = "recsys-dpmcpm model", 1

_KINDS = {kind.__name__: kind for kind, _ in OUR_MODELS.values()} | {"SurpriseModel": SurpriseModel}
_CODES = ("user_codes", "item_codes", "level_codes")


def _plain(value: Any) -> Any:
    """As JSON holds it. A mapping becomes pairs, since its keys need not be text."""
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key), _plain(part)] for key, part in value.items()]}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(part) for part in value]
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None
    value = value.item() if isinstance(value, np.generic) else value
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


def save_model(model: RatingModel, path: PathLike) -> None:
    train = fitted_ratings(model)
    if _KINDS.get(type(model).__name__) is not type(model):
        raise InputError(f"{model!r} cannot be saved: a model file holds no code.")
    arrays = {f"state_{name}": part for name, part in model._state().items()}
    if model.predicts_ratings:
        arrays |= {f"exposure_{name}": part for name, part in model._exposure()._asdict().items()}
    for name in _CODES:
        codes = getattr(train, name)
        arrays[name] = codes.astype(np.min_scalar_type(codes.max()))
    if train.timestamps is not None:
        arrays["timestamps"] = train.timestamps
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "model": type(model).__name__,
        "params": _plain(model.get_params(deep=False)),
        "seed": model._seed,
        "name": train.name,
        "users": _plain_ids(train.users),
        "items": _plain_ids(train.items),
        "levels": train.levels.tolist(),
        "titles": _plain(train.titles),
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def load_model(path: PathLike) -> RatingModel:
    """Open a file written by a model's `save`. It runs no code from the file."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            if file.read(4) != b"PK\x03\x04":
                raise ModelFileError(f"{path} is not a recsys-dpmcpm model file.")
            if (
                sum(part.file_size for part in zipfile.ZipFile(file).filelist)
                > 4 * limits.MAX_UNPACKED_BYTES
            ):
                raise ModelFileError(f"{path} unpacks to more than any model file holds.")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                header = _read_header(archive, path)
                return _build(header, {name: archive[name] for name in archive.files})
    except ModelFileError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ModelFileError(f"Cannot read {path}: {error.strerror}.") from error
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, MemoryError, NotImplementedError),
        *(ValueError, LookupError, TypeError, AttributeError, RuntimeError),
    ) as error:
        raise ModelFileError(f"{path} is damaged or cut short: {error}") from error


def _read_header(archive: Any, path: Path) -> dict[str, Any]:
    header = json.loads(archive["header"].tobytes()) if "header" in archive.files else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ModelFileError(f"{path} is not a recsys-dpmcpm model file.")
    if header["format_version"] > FORMAT_VERSION or header["model"] not in _KINDS:
        raise ModelFileError(
            f"{path} was written by a newer recsys-dpmcpm ({header.get('written_by')}, format "
            f"{header['format_version']}); this one reads up to format {FORMAT_VERSION}. Upgrade."
        )
    return header


def _build(header: dict[str, Any], arrays: dict[str, Array]) -> RatingModel:
    users, items = as_index(header["users"]), as_index(header["items"])
    for name, known in zip(_CODES, (users, items, header["levels"]), strict=True):
        expect_shape(arrays[name], (len(arrays[_CODES[0]]),))
        if arrays[name].min() < 0 or arrays[name].max() >= len(known):
            raise ValueError(f"{name} are out of range")
    train = Ratings(
        users,
        items,
        np.array(header["levels"]),
        arrays["user_codes"],
        arrays["item_codes"],
        arrays["level_codes"],
        arrays.get("timestamps"),
        _original(header["titles"]),
        header["name"],
    )

    def prefixed(prefix: str) -> dict[str, Array]:
        return {
            name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)
        }

    model = _KINDS[header["model"]](**_original(header["params"]))
    model._attach(train, header["seed"])
    model._restore(prefixed("state_"))
    if model.predicts_ratings:
        model._fitted_exposure = Exposure(**prefixed("exposure_"))
    return model
