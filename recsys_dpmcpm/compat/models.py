"""Migrations of the models that earlier releases stored, as pickles or as model files."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.compat import blend, weighted
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.stars import Rescaling
from recsys_dpmcpm.io.archive import Archive
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.baselines import EASE, ItemMode, PersonalTop, Trending
from recsys_dpmcpm.models.blend.model import Blend
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.models.mice.model import MICE
from recsys_dpmcpm.models.neighbours import RP3beta, UserKNN
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.third_party.implicit import ItemKNN
from recsys_dpmcpm.models.third_party.myfm import MyFM
from recsys_dpmcpm.models.third_party.surprise import SurpriseModel
from recsys_dpmcpm.models.weighted import FactorRanker, WeightedRanker
from recsys_dpmcpm.recommending.exposure import ExposureModel

# From the name in released pickles to today's, for the instances of each class and its subclasses.
RENAMED_ATTRIBUTES: dict[type[Model], dict[str, str]] = {
    Model: {"_derived": "_cache"},
    ItemMode: {"_shares": "_item_proba"},
    Trending: {"_trend": "_decayed_counts"},
    PersonalTop: {"_everyones": "_global_scores"},
    WeightedRanker: {"_stored_weights": "_level_weights"},
    FactorRanker: {"_users": "_user_factors", "_items": "_item_factors"},
    EASE: {"_through": "_item_users"},
    RP3beta: {"_walks": "_similarity"},
    UserKNN: {"_histories": "_user_items", "_directions": "_normalised_item_users"},
    ItemKNN: {"_similar": "_similarity"},
    MICE: {"_chances": "_proba_sums"},
    OrdinalMF: {"_errors": "_residuals"},
    MyFM: {"_machine": "_fm"},
}

# The first OrdinalMF had no features, times or typical user. These values give its predictions.
_FIRST_ORDINAL_MF_PARAMS = {"use_features": False, "use_time": False, "newcomers": "rare"}


class Exposure:
    """Builds an `ExposureModel` from a pickled one, which at first had only three fields."""

    def __new__(cls, *fields: Array) -> Any:
        if len(fields) == len(ExposureModel._fields):
            return ExposureModel(*fields)
        return ExposureModel._make([*fields, np.empty(0), np.array(1.0)])


def migrate_pickle(model: Model) -> None:
    """Bring the attributes of a model that has just been unpickled up to date."""
    _rename_attributes(model)
    attributes = model.__dict__
    attributes["_cache"] = {}
    if isinstance(model, WeightedRanker):
        weighted.migrate_pickle(model)
    if isinstance(model, DPMCPM):
        attributes |= {"max_sweeps": None, "progress": False}
    if isinstance(model, OrdinalMF) and "newcomers" not in attributes:
        attributes |= _FIRST_ORDINAL_MF_PARAMS
        attributes |= dict.fromkeys(("_typical_user", "_time_weights", "_residuals"), np.empty(0))
    if "ratings_" not in attributes:
        return
    train = model.ratings_
    if isinstance(model, Blend):
        blend.migrate_pickle(model)
    if isinstance(model, SurpriseModel):
        attributes.setdefault("_rescaling", Rescaling())  # it was fitted on the ratings' own scale
    if isinstance(model, Predictor):
        attributes.setdefault("_calibration", None)
        exposure = attributes["_fitted_exposure"]
        if exposure is not None:
            attributes["_fitted_exposure"] = ExposureModel(
                **_complete_exposure(exposure._asdict(), train)
            )
    if "_fitted_params" not in attributes:
        model._record_fitted_params()


def _rename_attributes(model: Model) -> None:
    attributes = model.__dict__
    for model_class in type(model).__mro__:
        for old_name, new_name in RENAMED_ATTRIBUTES.get(model_class, {}).items():
            if old_name in attributes:
                attributes[new_name] = attributes.pop(old_name)


def migrate_archive(model_class: type[Model], archive: Archive) -> type[Model]:
    """Bring a model file's arrays up to date in place, and return the class that restores them."""
    if model_class is Blend:
        return blend.migrate_archive(archive)
    if issubclass(model_class, WeightedRanker):
        return weighted.migrate_archive(model_class, archive)
    groups, train = archive.groups, archive.ratings
    state = groups.setdefault("state", {})
    if archive.version < 5 and "exposure" in groups:
        groups["exposure"] = _complete_exposure(groups["exposure"], train)
    if archive.version < 4 and model_class is Trending:
        state.update(Trending(**archive.params).fit(train)._state())
    if archive.version < 3 and model_class is SurpriseModel:
        state["rescaling"] = np.array(Rescaling())
    if archive.version < 2 and model_class is OrdinalMF:
        archive.params.update(_FIRST_ORDINAL_MF_PARAMS)
        state |= dict.fromkeys(("typical_user", "time_weights", "errors"), np.empty(0))
    return model_class


def _complete_exposure(arrays: dict[str, Array], train: Ratings) -> dict[str, Array]:
    """Add the fields that the first exposure models lacked: level weights and a power of 1."""
    if len(arrays.get("weights", ())):
        return arrays
    return arrays | {"weights": np.ones(len(train.levels)), "power": np.array(1.0)}


def upgrade_distribution(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a pickled `JointDistribution`, which at first knew no titles."""
    if "_catalogue" in state:
        return state
    no_codes = np.empty(0, int)
    catalogue = Ratings(pd.Index([]), state["items"], state["levels"], no_codes, no_codes, no_codes)
    return state | {"_catalogue": catalogue}
