"""Writes a classes file, which is the same kind of archive as a model file and holds no code."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.classes.clustering_result import ClusteringResult
from recsys_dpmcpm.classes.input_data import Answers, get_ratings
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.archive import CLASSES_FILE, Archive, write_archive

# The fields of `ClusteringResult` that the header holds, each with its key there.
SCALAR_KEYS = {
    "n_supported": "supported",
    "agreement": "agreement",
    "are_distinct": "are_distinct",
    "by": "by",
    "is_corrected": "is_corrected",
    "n_by_choices": "n_by_choices",
    "n_unfitted": "n_placed",
    "is_given": "is_given",
    "n_by_chains": "n_by_chains",
    "model": "model",
}
_ARRAY_FIELDS = ("memberships", "stability", "shares")


def _to_json(value: Any) -> Any:
    """Convert a value to one that JSON can hold. A date or the like becomes text."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if pd.isna(value) is True:
        return None
    return value if isinstance(value, str | int | float) else str(value)


def save_classes(
    data: Ratings | Answers,
    result: ClusteringResult,
    covariates: pd.DataFrame,
    random_state: int | None,
    path: PathLike,
) -> None:
    """Write the classes with their data and covariates, for `load_classes`."""
    ratings, profiles = get_ratings(data), result.profiles
    params = {key: _to_json(getattr(result, field)) for field, key in SCALAR_KEYS.items()}
    params["random_state"] = random_state
    params["names"] = result.names
    params["facts"] = {name: list(map(_to_json, column)) for name, column in covariates.items()}
    params["fact_categories"] = {
        name: [list(map(_to_json, dtype.categories)), bool(dtype.ordered)]
        for name, dtype in covariates.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }
    first_class = profiles[profiles["class"] == 1]
    if isinstance(data, Answers):
        params["choices"] = [list(map(_to_json, choices)) for choices in data.choices]
        params["are_ordered"] = data.are_ordered
        params["ordered_items"] = list(data.ordered_items)
        params["ignores_gaps"] = data.ignores_missing
        params["answers"] = list(map(_to_json, first_class["answer"]))
    numeric_profiles = profiles.drop(columns=["class", "item", "title", "answer"], errors="ignore")
    groups = {
        "grouping": {name: getattr(result, name) for name in _ARRAY_FIELDS},
        "evidence": {name: column.to_numpy() for name, column in result.evidence.items()},
        "profiles": {name: column.to_numpy() for name, column in numeric_profiles.items()},
        "profiled": {"items": find_codes(first_class["item"], ratings.items)},
        "state": result.assigner.to_arrays(),
    }
    if isinstance(data, Answers) and data.weights is not None:
        groups["sampling"] = {"weights": data.weights}
    write_archive(Archive("Classes", params, 0, ratings, groups), path, CLASSES_FILE)
