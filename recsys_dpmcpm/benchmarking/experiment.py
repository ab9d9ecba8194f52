"""The description of a benchmark, from keywords or from a TOML file."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from recsys_dpmcpm.checks import check_choice, check_count, check_number
from recsys_dpmcpm.data.discretize import PLANS
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.masks import MECHANISMS
from recsys_dpmcpm.evaluation.splits import ByTime, Given, KFold, Latest, LeaveOut, Masked, Split
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.catalog import DATASETS
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.text import text_blocks
from recsys_dpmcpm.recommending.lists import RANKINGS

# Each split, with the settings that it takes and their defaults.
SPLITS: dict[str, dict[str, Any]] = {
    "kfold": {"folds": 5},
    "holdout": {"fraction": 0.2, "repeats": 5},
    "leave-out": {"leave_out": 1, "repeats": 5},
    "latest": {"leave_out": 1},
    "time": {"fraction": 0.2},
    **{mechanism: {"fraction": 0.4, "repeats": 5} for mechanism in MECHANISMS},
    "given": {},
}


@dataclass(frozen=True)
class Experiment:
    """The keys of an experiment file, which docs/reference.md describes."""

    data: Any
    models: Any
    test: Any = None
    split: str | None = None
    folds: int | None = None
    repeats: int | None = None
    fraction: float | None = None
    leave_out: int | None = None
    plan: str = "raw"
    bins: int | None = None
    user_features: Any = None
    item_features: Any = None
    baseline: str | None = None
    top_n: int = 10
    rank_by: str | None = None
    like_at: float | None = None
    tune: int = 0
    seed: int = 0
    export: bool = False
    out: PathLike | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    spaces: Mapping[str, Any] = field(default_factory=dict)
    read: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("plan", self.plan, PLANS)
        if self.rank_by is not None:
            check_choice("rank_by", self.rank_by, RANKINGS)
        if not isinstance(self.export, bool):
            raise InputError(f"export must be true or false; got {self.export!r}.")
        for name in ("top_n", "tune", "seed"):
            check_count(name, getattr(self, name), least=0)
        if self.like_at is not None:
            check_number("like_at", self.like_at)
        for name in ("params", "spaces", "read"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a table of keys and values.")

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
        given = {key: getattr(self, key) for key in ("folds", "repeats", "fraction", "leave_out")}
        given = {key: value for key, value in given.items() if value is not None}
        unused = [key for key in given if key not in SPLITS[name]]
        if unused or (self.test is not None and name != "given"):
            raise InputError(f"The split {name} takes no {(unused or ['test'])[0]}.")
        values = list((SPLITS[name] | given).values())
        if name != "given":
            kind: Any = {
                "kfold": KFold,
                "leave-out": LeaveOut,
                "latest": Latest,
                "time": ByTime,
            }.get(name)
            return kind(*values) if kind else Masked(name, *values)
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

    def located(text: Any, key: str) -> str:
        if not isinstance(text, str) or not text:
            raise InputError(f"{source}: {key} must be a name or a path; got {text!r}.")
        is_name = key == "data" and text in DATASETS
        return text if is_name else str(source.path.parent / Path(text).expanduser())

    def with_place(model: Any) -> Any:
        return located(model, "models") if isinstance(model, str) and ".py:" in model else model

    settings |= {
        key: located(settings[key], key)
        for key in ("data", "test", "out", "user_features", "item_features")
        if key in settings
    }
    models = settings.get("models")
    if isinstance(models, dict):
        settings["models"] = {label: with_place(model) for label, model in models.items()}
    elif isinstance(models, list):
        settings["models"] = [with_place(model) for model in models]
    return settings


def merged(settings: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Tables of parameters and options merge key by key; a list of models is replaced whole."""
    result = dict(settings)
    for key, value in overrides.items():
        both = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both and key != "models" else value
    return result
