"""A file of classes: the archive that a model file is, under another name. It holds no code."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.table import Answers
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.archive import CLASSES_FILE, Archive, write_archive

SCALARS = ("supported", "agreement", "are_distinct", "by", "is_corrected", "n_by_choices")
ARRAYS = ("memberships", "stability", "shares")


def _cell(value: Any) -> Any:
    """As JSON can hold it. A date or the like becomes text."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if pd.isna(value) is True:
        return None
    return value if isinstance(value, str | int | float) else str(value)


def save_findings(found: Findings, path: PathLike) -> None:
    grouping, profiles = found.grouping, found.profiles
    params = {name: _cell(getattr(grouping, name)) for name in SCALARS}
    params["random_state"] = found.random_state
    params["facts"] = {name: list(map(_cell, column)) for name, column in found.facts.items()}
    first_class = profiles[profiles["class"] == 1]
    if isinstance(found.data, Answers):
        params["choices"] = [list(map(_cell, each)) for each in found.data.choices]
        params["are_ordered"] = found.data.are_ordered
        params["ordered_items"] = list(found.data.ordered_items)
        params["answers"] = list(map(_cell, first_class["answer"]))
    numbers = profiles.drop(columns=["class", "item", "title", "answer"], errors="ignore")
    groups = {
        "grouping": {name: getattr(grouping, name) for name in ARRAYS},
        "evidence": {name: column.to_numpy() for name, column in grouping.evidence.items()},
        "profiles": {name: column.to_numpy() for name, column in numbers.items()},
        "profiled": {"items": find_codes(first_class["item"], found.ratings.items)},
        "state": grouping.placer.arrays(),
    }
    write_archive(Archive("Classes", params, 0, found.ratings, groups), path, CLASSES_FILE)
