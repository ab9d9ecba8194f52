"""Models by name."""

import copy
import importlib
import importlib.util
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import surprise

from recsys_dpmcpm.checks import check_choice
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import RatingModel
from recsys_dpmcpm.models.baselines import EASE, ItemMode, Popular
from recsys_dpmcpm.models.custom import CustomModel
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, DPMPM
from recsys_dpmcpm.models.mice.model import MICE
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF
from recsys_dpmcpm.models.surprise_model import ALGORITHMS, SurpriseModel, plain_name

OUR_MODELS: dict[str, tuple[type[RatingModel], dict[str, Any]]] = {
    "dpmcpm": (DPMCPM, {}),
    "dpmcpm-pattern": (DPMCPM, {"use_pattern": True}),
    "dpmcpm-centred": (DPMCPM, {"prior": "centred"}),
    "dpmpm": (DPMPM, {}),
    "mice": (MICE, {}),
    "mice-ridge": (MICE, {"prior_scale": 0.2, "augment": False}),
    "ordinal-mf": (OrdinalMF, {}),
    "item-mode": (ItemMode, {}),
    "popular": (Popular, {}),
    "ease": (EASE, {}),
}
MODEL_NAMES = (*OUR_MODELS, *ALGORITHMS)


def model_name(name: str) -> str:
    """The usual spelling of a built-in model's name: KNNBasic gives knn-basic."""
    spellings = {plain_name(known): known for known in MODEL_NAMES}
    return spellings.get(plain_name(name)) or check_choice("The model", name, MODEL_NAMES)


def make_model(spec: Any, params: Mapping[str, Any] | None = None) -> RatingModel:
    """A model from a name, "module:Class" or "file.py:Class", a class, or an instance."""
    params = dict(params or {})
    if isinstance(spec, str) and ":" in spec:
        spec = _import_class(spec)
    if isinstance(spec, str):
        name = model_name(spec)
        if name in ALGORITHMS:
            model = SurpriseModel(ALGORITHMS[name], params or None)
            model.new_algorithm(0)  # a misspelt parameter is refused now, not at the first fit
            return model
        spec, params = OUR_MODELS[name][0], OUR_MODELS[name][1] | params
    kind = spec if isinstance(spec, type) else type(spec)
    if issubclass(kind, surprise.AlgoBase):
        return SurpriseModel(spec, params or None)
    if not issubclass(kind, RatingModel):
        return CustomModel.checked(spec, params)
    if spec is not kind:
        params = spec.get_params(deep=False) | params
    for name in params:
        check_choice(f"A parameter of {kind.__name__}", name, kind._get_param_names())
    return kind(**params)


def _import_class(spec: str) -> Any:
    place, _, name = spec.rpartition(":")
    # As when Python runs it as a script. It stays on the path, which local workers inherit.
    folder = str((Path(place).parent if place.endswith(".py") else Path()).resolve())
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        if not place.endswith(".py"):
            return getattr(importlib.import_module(place), name)
        found = importlib.util.spec_from_file_location(f"user_model_{Path(place).stem}", place)
        assert found is not None and found.loader is not None
        module = sys.modules[found.name] = importlib.util.module_from_spec(found)
        found.loader.exec_module(module)
        cloudpickle.register_pickle_by_value(module)  # workers may not see the file
        return getattr(module, name)
    except Exception as error:  # the user's module may raise anything
        raise InputError(f"Cannot load the model {spec}: {error}") from error


def prepared(template: RatingModel, seed: int, n_jobs: int = 1) -> RatingModel:
    """An unfitted copy on `n_jobs` threads, with `seed` unless it has its own."""
    model = copy.deepcopy(template)
    params = model.get_params(deep=False)
    if "n_jobs" in params:
        model.set_params(n_jobs=n_jobs)
    if params.get("random_state", 0) is None:
        model.set_params(random_state=seed)
    return model
