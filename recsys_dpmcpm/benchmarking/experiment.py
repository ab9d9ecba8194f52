"""The description of a benchmark, from keywords or from a TOML file."""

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
from recsys_dpmcpm.evaluation.tuning import USUAL_LENGTH, check_objective
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.catalog import DATASETS
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.text import text_blocks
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
_KINDS: dict[str, Any] = {
    "kfold": KFold,
    "per-user": PerUser,
    "leave-out": LeaveOut,
    "latest": Latest,
    "last-basket": LastBasket,
    "time": ByTime,
    "rolling": Rolling,
}
OF_SPLITS = ("folds", "repeats", "fraction", "leave_out", "windows", "period")


SAVED = "saved:"  # before the path of lists or predictions that were made elsewhere


def named_split(name: str, **settings: Any) -> Split:
    values = (SPLITS[name] | settings).values()
    return _KINDS[name](*values) if name in _KINDS else Masked(name, *values)


DataSpec: TypeAlias = Ratings | pd.DataFrame | PathLike  # text may also be a data set's name
ModelSpec = str | type | object  # a name, a class or an instance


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
    top_n: int | Sequence[int] = USUAL_LENGTH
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
            check_count(name, getattr(self, name), least=0)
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
        _ = self.lengths
        for name in ("params", "spaces", "read"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a table of keys and values.")

    @property
    def lengths(self) -> tuple[int, ...]:
        """Of the lists, ascending. There are none if `top_n` is 0."""
        given: Any = self.top_n if isinstance(self.top_n, list | tuple | range) else [self.top_n]
        return tuple(sorted({check_count("top_n", k, least=0) for k in given} - {0}))

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Experiment":
        for key in settings:
            check_choice("A benchmark's setting", key, [part.name for part in fields(cls)])
        for key in ("data", "models"):
            if settings.get(key) is None:
                raise InputError(f"A benchmark needs {key}.")
        return cls(**settings)

    def make_split(self, dataset: str) -> Split:
        name = check_choice(
            "split", self.split or ("kfold" if self.test is None else "given"), SPLITS
        )
        given = {key: getattr(self, key) for key in OF_SPLITS}
        given = {key: value for key, value in given.items() if value is not None}
        unused = [key for key in given if key not in SPLITS[name]]
        if unused or (self.test is not None and name != "given"):
            raise InputError(f"The split {name} takes no {(unused or ['test'])[0]}.")
        if name != "given":
            return named_split(name, **given)
        if self.test is not None or dataset == "coat":
            return Given()
        if dataset == "ml-100k":
            return KFold(5, shuffle=False)
        raise InputError("The split given needs a test file (--test), or the name ml-100k or coat.")


def read_experiment(path: PathLike) -> dict[str, Any]:
    """A file's settings, with its paths taken from the file's own folder."""
    source = Source.at(path)
    try:
        settings = tomllib.loads(b"".join(block.data for block in text_blocks(source)).decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}.") from None

    return _located(settings, source)


def _located(settings: dict[str, Any], source: Source) -> dict[str, Any]:
    def path_of(text: Any, key: str) -> str:
        if not isinstance(text, str) or not text:
            raise InputError(f"{source}: {key} must be a name or a path; got {text!r}.")
        return str(source.path.parent / Path(text).expanduser())

    def data_of(given: Any) -> Any:
        if isinstance(given, dict) and "data" in given:
            return _located(given, source)
        if isinstance(given, dict):
            return {label: data_of(each) for label, each in given.items()}
        if isinstance(given, list):
            return list(map(data_of, given))
        return given if isinstance(given, str) and given in DATASETS else path_of(given, "data")

    def model_of(model: Any) -> Any:
        if isinstance(model, str) and model.startswith(SAVED):
            return SAVED + path_of(model.removeprefix(SAVED), "models")
        return path_of(model, "models") if isinstance(model, str) and ".py:" in model else model

    paths = {"test", "out", "user_features", "item_features"} & set(settings)
    paths |= {"calibrate"} if isinstance(settings.get("calibrate"), str) else set()
    found = settings | {key: path_of(settings[key], key) for key in paths}
    if "data" in settings:
        found["data"] = data_of(settings["data"])
    models = settings.get("models")
    if isinstance(models, dict):
        found["models"] = {label: model_of(model) for label, model in models.items()}
    elif isinstance(models, list):
        found["models"] = list(map(model_of, models))
    return found


def merged(settings: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Tables of parameters and options merge key by key. Models and data are replaced whole."""
    result = dict(settings)
    for key, value in overrides.items():
        both = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = (
            merged(result[key], value) if both and key not in ("models", "data") else value
        )
    return result
