"""Refitting any kind of model with another seed, which measures its seed variance."""

import copy
import inspect

from sklearn.base import clone

from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.custom import CustomBase
from recsys_dpmcpm.models.global_seed import drew_from_numpy
from recsys_dpmcpm.models.third_party.surprise import SurpriseModel
from recsys_dpmcpm.models.third_party.surprise_library import surprise

_SEED_PARAMETERS = ("random_state", "seed")


def has_fixed_seed(model: Model) -> bool:
    """Whether the caller has fixed the model's seed, so that all splits share it."""
    if isinstance(model, CustomBase):
        is_class = isinstance(model.model, type)
        params = (model.params or {}) if is_class else getattr(model.model, "__dict__", {})
        return any(params.get(name) is not None for name in _SEED_PARAMETERS)
    if isinstance(model, SurpriseModel):
        instance_seed = getattr(model.algorithm, "random_state", None)
        if (model.params or {}).get("random_state", instance_seed) is not None:
            return True
    return getattr(model, "random_state", None) is not None


def clone_with_seed(model: Model, seed: int) -> Model | None:
    """Return an unfitted copy of a fitted model with this seed, or None if it is deterministic."""
    if isinstance(model, CustomBase):
        return _clone_custom(model, seed)
    if isinstance(model, SurpriseModel):
        return _clone_surprise(model, seed)
    return clone(model).set_params(random_state=seed) if hasattr(model, "random_state") else None


def _clone_custom(model: CustomBase, seed: int) -> Model | None:
    is_class = isinstance(model.model, type)
    accepted = inspect.signature(model.model).parameters if is_class else dir(model.model)
    seeds = {name: seed for name in _SEED_PARAMETERS if name in accepted}
    if not seeds and not drew_from_numpy(model):
        return None
    if is_class:
        return type(model)(model.model, (model.params or {}) | seeds, seed, model.like_at)
    instance = copy.deepcopy(model.model)
    for name in seeds:
        setattr(instance, name, seed)
    return type(model)(instance, None, seed, model.like_at)


def _clone_surprise(model: SurpriseModel, seed: int) -> Model | None:
    if not drew_from_numpy(model) and not hasattr(model.algorithm_, "random_state"):
        return None
    cloned = SurpriseModel(copy.deepcopy(model.algorithm), copy.deepcopy(model.params), seed)
    if isinstance(cloned.algorithm, surprise.AlgoBase):
        cloned.algorithm.random_state = seed
    elif cloned.params and "random_state" in cloned.params:
        cloned.params["random_state"] = seed
    return cloned
