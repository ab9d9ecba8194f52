"""A file of classes: the archive that a model file is, under another name. It holds no code."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.classes.clustering_result import ClusteringResult
from recsys_dpmcpm.classes.input_data import Answers, ratings_of
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.archive import CLASSES_FILE, Archive, write_archive

SCALARS = (
    *("supported", "agreement", "are_distinct", "by", "is_corrected", "n_by_choices"),
    *("n_placed", "is_given", "n_by_chains"),
)
ARRAYS = ("memberships", "stability", "shares")


def _cell(value: Any) -> Any:
    """As JSON can hold it. A date or the like becomes text."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if pd.isna(value) is True:
        return None
    return value if isinstance(value, str | int | float) else str(value)


def save_classes(
    data: Ratings | Answers,
    grouping: ClusteringResult,
    facts: pd.DataFrame,
    random_state: int | None,
    path: PathLike,
) -> None:
    ratings, profiles = ratings_of(data), grouping.profiles
    params = {name: _cell(getattr(grouping, name)) for name in SCALARS}
    params["random_state"] = random_state
    params["names"] = grouping.names
    params["facts"] = {name: list(map(_cell, column)) for name, column in facts.items()}
    params["fact_categories"] = {
        name: [list(map(_cell, kind.categories)), bool(kind.ordered)]
        for name, kind in facts.dtypes.items()
        if isinstance(kind, pd.CategoricalDtype)
    }
    first_class = profiles[profiles["class"] == 1]
    if isinstance(data, Answers):
        params["choices"] = [list(map(_cell, each)) for each in data.choices]
        params["are_ordered"] = data.are_ordered
        params["ordered_items"] = list(data.ordered_items)
        params["ignores_gaps"] = data.ignores_gaps
        params["answers"] = list(map(_cell, first_class["answer"]))
    numbers = profiles.drop(columns=["class", "item", "title", "answer"], errors="ignore")
    groups = {
        "grouping": {name: getattr(grouping, name) for name in ARRAYS},
        "evidence": {name: column.to_numpy() for name, column in grouping.evidence.items()},
        "profiles": {name: column.to_numpy() for name, column in numbers.items()},
        "profiled": {"items": find_codes(first_class["item"], ratings.items)},
        "state": grouping.placer.arrays(),
    }
    if isinstance(data, Answers) and data.weights is not None:
        groups["sampling"] = {"weights": data.weights}
    write_archive(Archive("Classes", params, 0, ratings, groups), path, CLASSES_FILE)
