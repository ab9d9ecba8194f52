"""Converting a fitted model to the archive that a model file holds, and back."""

import copy
from typing import Any, Protocol, TypeVar

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.archive import Archive, write_archive

StateGroups = dict[str, dict[str, Array]]


class Storable(Protocol):
    """The attributes and methods that saving and restoring a model need."""

    ratings_: Ratings
    _seed: int
    _fitted_params: dict[str, Any]

    def get_params(self, deep: bool = True) -> dict[str, Any]: ...
    def _set_training_data(self, ratings: Ratings, seed: int) -> None: ...
    def _get_state_groups(self) -> StateGroups: ...
    def _set_state_groups(self, groups: StateGroups) -> None: ...


StorableT = TypeVar("StorableT", bound=Storable)


def save_model(model: Storable, path: PathLike) -> None:
    """Write a fitted model, with the parameters that it was fitted with."""
    if not type(model).__module__.startswith("recsys_dpmcpm."):
        raise InputError(f"{model!r} cannot be saved: a model file holds no code.")
    as_fitted = copy.copy(model)
    vars(as_fitted).update(model._fitted_params)
    params, groups = as_fitted.get_params(deep=False), as_fitted._get_state_groups()
    write_archive(Archive(type(model).__name__, params, model._seed, model.ratings_, groups), path)


def restore_model(model_class: type[StorableT], archive: Archive) -> StorableT:
    """Build a fitted model from an archive that is in the current format."""
    model = model_class(**archive.params)
    model._set_training_data(archive.ratings, archive.seed)
    model._set_state_groups(archive.groups)
    return model
