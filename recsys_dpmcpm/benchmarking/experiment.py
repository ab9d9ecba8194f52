"""The settings of a benchmark, from keyword arguments or from a TOML file."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypedDict

import pandas as pd

from recsys_dpmcpm.checks import check_choice, check_count, check_number, check_positive
from recsys_dpmcpm.data.discretize import PLANS
from recsys_dpmcpm.data.masks import MECHANISMS
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import KFold, LeaveOut, Masked, PerUser, Split
from recsys_dpmcpm.data.tables.options import ReadKeywords
from recsys_dpmcpm.data.time_splits import ByTime, Given, LastBasket, Latest, Rolling
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.tuning import DEFAULT_TOP_N, check_objective
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.catalog import DATASETS
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.text import iter_text_blocks
from recsys_dpmcpm.recommending.query import RANKINGS

SplitName = Literal[
    "kfold",
    "holdout",
    "per-user",
    "leave-out",
    "latest",
    "last-basket",
    "time",
    "rolling",
    "mcar",
    "mar",
    "mnar",
    "given",
]

# Each split, with the settings that it takes and their defaults.
SPLITS: dict[str, dict[str, Any]] = {
    "kfold": {"folds": 5},
    "holdout": {"fraction": 0.2, "repeats": 5},
    "per-user": {"fraction": 0.2, "repeats": 5},
    "leave-out": {"leave_out": 1, "repeats": 5},
    "latest": {"leave_out": 1},
    "last-basket": {},
    "time": {"fraction": 0.2},
    "rolling": {"windows": 4, "period": "7d"},
    **{mechanism: {"fraction": 0.4, "repeats": 5} for mechanism in MECHANISMS},
    "given": {},
}
_SPLITTERS: dict[str, Any] = {
    "kfold": KFold,
    "per-user": PerUser,
    "leave-out": LeaveOut,
    "latest": Latest,
    "last-basket": LastBasket,
    "time": ByTime,
    "rolling": Rolling,
}
SPLIT_SETTINGS = ("folds", "repeats", "fraction", "leave_out", "windows", "period")


SAVED_PREFIX = "saved:"  # precedes the path of a file of precomputed lists or predictions


def make_splitter(name: str, **settings: Any) -> Split:
    """Build the splitter of this name, with `settings` in place of its defaults."""
    values = (SPLITS[name] | settings).values()
    return _SPLITTERS[name](*values) if name in _SPLITTERS else Masked(name, *values)


DataSpec: TypeAlias = Ratings | pd.DataFrame | PathLike  # text may also be a data set's name
ModelLike = str | type | object  # a name, a class or an instance


class Settings(TypedDict, total=False):
    """The fields of `Experiment` as keywords, for editors and type checkers."""

    test: DataSpec | None
    calibrate: DataSpec | float | None
    split: SplitName | None
    folds: int | None
    repeats: int | None
    fraction: float | None
    leave_out: int | None
    windows: int | None
    period: str | float | timedelta | None
    plan: str
    bins: int | None
    implicit_at: float | None
    core: int | None
    user_features: pd.DataFrame | PathLike | None
    item_features: pd.DataFrame | PathLike | None
    baseline: str | None
    top_n: int | Sequence[int]
    new_items: bool
    include_seen: bool
    rank_by: Literal["liking", "rating"] | None
    like_at: float | None
    tune: int
    tune_for: str | None
    seed: int
    refits: bool
    timeout: float | None
    export: bool
    out: PathLike | None
    params: Mapping[str, Mapping[str, object]]
    spaces: Mapping[str, Mapping[str, object]]
    read: ReadKeywords


@dataclass(frozen=True)
class Experiment:
    """The keys of an experiment file, which docs/reference.md describes."""

    data: DataSpec
    models: Any
    test: DataSpec | None = None
    calibrate: Any = None
    split: str | None = None
    folds: int | None = None
    repeats: int | None = None
    fraction: float | None = None
    leave_out: int | None = None
    windows: int | None = None
    period: str | float | timedelta | None = None
    plan: str = "raw"
    bins: int | None = None
    implicit_at: float | None = None
    core: int | None = None
    user_features: pd.DataFrame | PathLike | None = None
    item_features: pd.DataFrame | PathLike | None = None
    baseline: str | None = None
    top_n: int | Sequence[int] = DEFAULT_TOP_N
    new_items: bool = False
    include_seen: bool = False
    rank_by: str | None = None
    like_at: float | None = None
    tune: int = 0
    tune_for: str | None = None
    seed: int = 0
    refits: bool = True
    timeout: float | None = None
    export: bool = False
    out: PathLike | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    spaces: Mapping[str, Any] = field(default_factory=dict)
    read: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("plan", self.plan, PLANS)
        if self.rank_by is not None:
            check_choice("rank_by", self.rank_by, RANKINGS)
        for name in ("export", "new_items", "include_seen", "refits"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false; got {getattr(self, name)!r}.")
        for name in ("tune", "seed"):
            check_count(name, getattr(self, name), min_value=0)
        for name, check in (
            ("like_at", check_number),
            ("implicit_at", check_number),
            ("core", check_count),
            ("timeout", check_positive),
        ):
            if getattr(self, name) is not None:
                check(name, getattr(self, name))
        if self.implicit_at is not None and (self.like_at is not None or self.plan != "raw"):
            raise InputError("implicit_at already says what is liked, so drop like_at and plan.")
        if self.tune_for is not None:
            check_objective(self.tune_for)
            if not self.tune:
                raise InputError("tune_for needs tune, the number of trials for each model.")
        _ = self.lengths  # validates top_n
        for name in ("params", "spaces", "read"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a table of keys and values.")

    @property
    def lengths(self) -> tuple[int, ...]:
        """The lengths of the top-N lists, ascending. There are none if `top_n` is 0."""
        values: Any = self.top_n if isinstance(self.top_n, list | tuple | range) else [self.top_n]
        return tuple(sorted({check_count("top_n", k, min_value=0) for k in values} - {0}))

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Experiment":
        """Build an experiment from its settings, and reject unknown or missing keys."""
        for key in settings:
            check_choice("A benchmark's setting", key, [entry.name for entry in fields(cls)])
        for key in ("data", "models"):
            if settings.get(key) is None:
                raise InputError(f"A benchmark needs {key}.")
        return cls(**settings)

    def make_split(self, dataset: str) -> Split:
        """Build the splitter. `dataset` is the data's name, since some have an official split."""
        default = "kfold" if self.test is None else "given"
        name = check_choice("split", self.split or default, SPLITS)
        settings = {key: getattr(self, key) for key in SPLIT_SETTINGS}
        settings = {key: value for key, value in settings.items() if value is not None}
        unused = [key for key in settings if key not in SPLITS[name]]
        if unused or (self.test is not None and name != "given"):
            raise InputError(f"The split {name} takes no {(unused or ['test'])[0]}.")
        if name != "given":
            return make_splitter(name, **settings)
        if self.test is not None or dataset == "coat":
            return Given()
        if dataset == "ml-100k":
            return KFold(5, shuffle=False)
        raise InputError("The split given needs a test file (--test), or the name ml-100k or coat.")


def read_experiment(path: PathLike) -> dict[str, Any]:
    """Read the settings of an experiment file. Its paths are relative to the file's folder."""
    source = Source.from_path(path)
    try:
        settings = tomllib.loads(
            b"".join(block.data for block in iter_text_blocks(source)).decode()
        )
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}.") from None

    return _resolve_paths(settings, source)


def _resolve_paths(settings: dict[str, Any], source: Source) -> dict[str, Any]:
    """Return `settings` with every path resolved against the folder of `source`."""

    def resolve_path(text: Any, key: str) -> str:
        if not isinstance(text, str) or not text:
            raise InputError(f"{source}: {key} must be a name or a path; got {text!r}.")
        return str(source.path.parent / Path(text).expanduser())

    def resolve_data(value: Any) -> Any:
        if isinstance(value, dict) and "data" in value:
            return _resolve_paths(value, source)
        if isinstance(value, dict):
            return {label: resolve_data(entry) for label, entry in value.items()}
        if isinstance(value, list):
            return list(map(resolve_data, value))
        return (
            value if isinstance(value, str) and value in DATASETS else resolve_path(value, "data")
        )

    def resolve_model(model: Any) -> Any:
        if isinstance(model, str) and model.startswith(SAVED_PREFIX):
            return SAVED_PREFIX + resolve_path(model.removeprefix(SAVED_PREFIX), "models")
        return (
            resolve_path(model, "models") if isinstance(model, str) and ".py:" in model else model
        )

    path_keys = {"test", "out", "user_features", "item_features"} & set(settings)
    if isinstance(settings.get("calibrate"), str):
        path_keys.add("calibrate")
    resolved = settings | {key: resolve_path(settings[key], key) for key in path_keys}
    if "data" in settings:
        resolved["data"] = resolve_data(settings["data"])
    models = settings.get("models")
    if isinstance(models, dict):
        resolved["models"] = {label: resolve_model(model) for label, model in models.items()}
    elif isinstance(models, list):
        resolved["models"] = list(map(resolve_model, models))
    return resolved


def merge_settings(settings: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply `overrides` to `settings`.

    Tables of parameters and options are merged key by key. Models and data are replaced whole.
    """
    result = dict(settings)
    for key, value in overrides.items():
        are_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        if are_tables and key not in ("models", "data"):
            result[key] = merge_settings(result[key], value)
        else:
            result[key] = value
    return result
