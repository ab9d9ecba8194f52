"""The registry of built-in models, and the functions that make or load a model by name."""

import copy
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from recsys_dpmcpm import compat
from recsys_dpmcpm.checks import check_choice, import_extra
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.archive import Archive, read_archive
from recsys_dpmcpm.models.base import Model, SearchSpace
from recsys_dpmcpm.models.baselines import EASE, ItemMode, PersonalTop, Popular, Trending
from recsys_dpmcpm.models.blend.model import Blend
from recsys_dpmcpm.models.bpr import BPR
from recsys_dpmcpm.models.custom import wrap_custom_model
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, DPMPM
from recsys_dpmcpm.models.mice.model import MICE
from recsys_dpmcpm.models.neighbours import RP3beta, UserKNN
from recsys_dpmcpm.models.ordinal_dpm.model import OrdinalDPM
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF
from recsys_dpmcpm.models.persistence import restore_model
from recsys_dpmcpm.models.predictor import Predictor, estimates_by_code
from recsys_dpmcpm.models.third_party.implicit import ALS, ItemKNN
from recsys_dpmcpm.models.third_party.myfm import MyFM
from recsys_dpmcpm.models.third_party.surprise import (
    ALGORITHMS,
    SEARCH_SPACES,
    SurpriseModel,
    algorithm_class,
    normalise_name,
)
from recsys_dpmcpm.models.third_party.surprise_library import surprise


class RegistryEntry(NamedTuple):
    """The class and the parameters that a model's name stands for."""

    model_class: type[Model]
    fixed_params: Mapping[str, Any] = {}  # left out of the default search space
    default_params: Mapping[str, Any] = {}  # which tuning may change
    extra: str = ""  # the optional library that the model needs


MODELS = {
    "dpmcpm": RegistryEntry(DPMCPM),
    "dpmcpm-pattern": RegistryEntry(DPMCPM, {"use_pattern": True}),
    "dpmcpm-centred": RegistryEntry(DPMCPM, {"prior": "centred"}),
    "dpmpm": RegistryEntry(DPMPM),
    "mice": RegistryEntry(MICE),
    "mice-ridge": RegistryEntry(MICE, {"augment": False}, {"prior_scale": 0.2}),
    "ordinal-mf": RegistryEntry(OrdinalMF),
    "ordinal-mf-full": RegistryEntry(OrdinalMF, {"use_features": "auto", "use_time": "auto"}),
    "ordinal-dpm": RegistryEntry(OrdinalDPM),
    "blend": RegistryEntry(Blend),
    "item-mode": RegistryEntry(ItemMode),
    "popular": RegistryEntry(Popular),
    "trending": RegistryEntry(Trending),
    "personal-top": RegistryEntry(PersonalTop),
    "ease": RegistryEntry(EASE),
    "rp3beta": RegistryEntry(RP3beta),
    "user-knn": RegistryEntry(UserKNN),
    "als": RegistryEntry(ALS, extra="implicit"),
    "bpr": RegistryEntry(BPR),
    "item-knn": RegistryEntry(ItemKNN, extra="implicit"),
    "myfm": RegistryEntry(MyFM, extra="myfm"),
}
MODEL_NAMES = (*MODELS, *ALGORITHMS)


def canonical_model_name(name: str) -> str:
    """Return the canonical spelling of a built-in model's name: KNNBasic gives knn-basic."""
    spellings = {normalise_name(canonical): canonical for canonical in MODEL_NAMES}
    return spellings.get(normalise_name(name)) or check_choice("The model", name, MODEL_NAMES)


def default_search_space(name: str) -> SearchSpace:
    """Return the default search space of the built-in model `name`."""
    if name not in MODELS:
        return SEARCH_SPACES.get(name, {})
    model_class, fixed_params, *_ = MODELS[name]
    return {
        key: choices for key, choices in model_class.search_space.items() if key not in fixed_params
    }


def library_versions(model: Model) -> list[str]:
    """Return the versions of the third-party libraries that fit a built-in model."""
    libraries = {entry.extra for entry in MODELS.values() if entry.model_class is type(model)}
    libraries |= {"scikit-surprise"} if isinstance(model, SurpriseModel) else set()
    return [version(library) for library in sorted(libraries) if library]


def load_model(path: PathLike) -> Predictor | Any:
    """Open a model file. It runs no code from the file.

    Parameters
    ----------
    path : str or Path
        What a model's `save` or the command `fit` wrote, in this release or an earlier one.

    Returns
    -------
    Model
        It is of the class that was saved.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.Popular().fit(rd.load_dataset("synthetic")).save("model.npz")
    >>> rd.load_model("model.npz")
    Popular()
    """
    model_classes = {entry.model_class.__name__: entry.model_class for entry in MODELS.values()}
    model_classes["SurpriseModel"] = SurpriseModel

    def restore(archive: Archive) -> Model:
        model_class = compat.models.migrate_archive(model_classes[archive.model], archive)
        model = restore_model(model_class, archive)
        if isinstance(model, Predictor):
            _check_predictions(model)
        return model

    return read_archive(path, model_classes, restore)


def _check_predictions(model: Predictor) -> None:
    """Predict the matrix's corners, so that a damaged file fails now and not at some later call."""
    train = model.ratings_
    users, items = np.array([0, train.n_users - 1]), np.array([0, train.n_items - 1])
    if not np.isfinite(estimates_by_code(model, users, items)).all():
        raise ValueError("it predicts nothing")


def make_model(spec: Any, params: Mapping[str, Any] | None = None, /, **keywords: Any) -> Any:
    """Make an unfitted model, as a benchmark or the command `fit` would.

    Parameters
    ----------
    spec : str, class or instance
        A name from docs/reference.md, such as "trending" or "svd", or "module:Class" or
        "file.py:Class". A Surprise or Cornac model, or your own class, gets our interface.
    params : mapping, optional
    **keywords
        The model's parameters, in either form.

    Returns
    -------
    Model

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.make_model("trending", half_life=0.1)
    Trending(half_life=0.1)
    """
    params = {**(params or {}), **keywords}
    if isinstance(spec, str) and ":" in spec:
        spec = _import_class(spec)
    if isinstance(spec, str):
        name = canonical_model_name(spec)
        if name in ALGORITHMS:
            # An algorithm without a seed of its own is still given one, through NumPy.
            is_seeded = "random_state" in inspect.signature(algorithm_class(name)).parameters
            seed = None if is_seeded else params.pop("random_state", None)
            model = SurpriseModel(ALGORITHMS[name], params or None, seed)
            model.new_algorithm(0)  # a misspelt parameter is refused now, not at the first fit
            return model
        spec, fixed_params, default_params, extra = MODELS[name]
        if extra:
            import_extra(extra, extra)
        params = {**fixed_params, **default_params, **params}
    model_class = spec if isinstance(spec, type) else type(spec)
    if issubclass(model_class, surprise.AlgoBase):
        return SurpriseModel(spec, params or None)
    if not issubclass(model_class, Model):
        return wrap_custom_model(spec, params)
    if spec is not model_class:
        params = spec.get_params(deep=False) | params
    accepted = list(inspect.signature(model_class).parameters)
    for name in params:
        check_choice(f"A parameter of {model_class.__name__}", name, accepted)
    return model_class(**params)


def _import_class(spec: str) -> Any:
    """Import the class that "module:Class" or "file.py:Class" names."""
    location, _, name = spec.rpartition(":")
    # Put its folder on the path, as Python does for a script. Local workers inherit the path.
    folder = str((Path(location).parent if location.endswith(".py") else Path()).resolve())
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        if not location.endswith(".py"):
            return getattr(importlib.import_module(location), name)
        module_spec = importlib.util.spec_from_file_location(
            f"user_model_{Path(location).stem}", location
        )
        assert module_spec is not None and module_spec.loader is not None
        module = sys.modules[module_spec.name] = importlib.util.module_from_spec(module_spec)
        # Compile the source, since Python's cache misses an edit made within the same second.
        exec(compile(Path(location).read_bytes(), location, "exec"), vars(module))
        cloudpickle.register_pickle_by_value(module)  # workers may not see the file
        return getattr(module, name)
    except Exception as error:  # the user's module may raise anything
        raise InputError(f"Cannot load the model {spec}: {error}") from error


def seeded_copy(template: Model, seed: int, n_jobs: int = 1) -> Model:
    """Copy an unfitted model, and set its `n_jobs`, and its `random_state` if that is None."""
    model = copy.deepcopy(template)
    params = model.get_params(deep=False)
    if "n_jobs" in params:
        model.set_params(n_jobs=n_jobs)
    if params.get("random_state", 0) is None:
        model.set_params(random_state=seed)
    return model
