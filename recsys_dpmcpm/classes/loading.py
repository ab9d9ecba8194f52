"""`load_classes`, which reads the file that `storage.py` writes."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm import compat
from recsys_dpmcpm.arrays import check_shape
from recsys_dpmcpm.classes.clustering_result import Assigner, ClusteringResult, profile_table
from recsys_dpmcpm.classes.fitting.answers import AnswerAssigner
from recsys_dpmcpm.classes.fitting.choices import ChoiceAssigner
from recsys_dpmcpm.classes.fitting.from_labels import CountAssigner, EffectAssigner
from recsys_dpmcpm.classes.fitting.from_model import LevelAssigner
from recsys_dpmcpm.classes.fitting.sampler_starts import LatentClasses
from recsys_dpmcpm.classes.fitting.taste_assigner import TasteAssigner
from recsys_dpmcpm.classes.input_data import Answers
from recsys_dpmcpm.classes.result import Classes
from recsys_dpmcpm.classes.storage import SCALAR_KEYS
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.archive import CLASSES_FILE, Archive, read_archive


def load_classes(path: PathLike) -> Classes:
    """Open a file of classes. It runs no code from the file.

    Parameters
    ----------
    path : str or Path
        What `Classes.save` wrote, such as the classes.npz of an output folder.

    Returns
    -------
    Classes

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.find_classes(rd.load_dataset("synthetic"), 2, "choices").save("classes.npz")
    >>> rd.load_classes("classes.npz")
    <Classes by choices: 900 users in 2>
    """
    return read_archive(path, ["Classes"], _restore_classes, CLASSES_FILE)


def _restore_classes(archive: Archive) -> Classes:
    archive = compat.classes.upgrade_archive(archive)
    params, ratings = archive.params, archive.ratings
    data = _restore_answers(archive) if params["by"] == "answers" else ratings
    result = _restore_result(archive, data)
    covariates = pd.DataFrame(params["facts"], ratings.users)
    for name, (categories, ordered) in params["fact_categories"].items():
        covariates[name] = pd.Categorical(params["facts"][name], categories, ordered)
    fit_wording = compat.classes.fit_wording_for(result)
    classes = Classes(data, result, covariates, params["random_state"], fit_wording)
    # Assign a user, so that whatever else is wrong with the file shows now and not later.
    classes.assign({ratings.items[-1]: None if params["by"] == "answers" else ratings.levels[-1]})
    return classes


def _restore_answers(archive: Archive) -> Answers:
    params, weights = archive.params, None
    if "sampling" in archive.groups:
        weights = archive.groups["sampling"]["weights"]
        check_shape(weights, (archive.ratings.n_users,))
    return Answers(
        archive.ratings,
        params["choices"],
        params["are_ordered"],
        params["ordered_items"],
        weights,
        params["ignores_gaps"],
    )


def _restore_assigner(archive: Archive, data: Ratings | Answers) -> Assigner:
    state, is_given = archive.groups["state"], archive.params["is_given"]
    if isinstance(data, Answers):
        return AnswerAssigner(LatentClasses(**state), data)
    if archive.params["by"] == "choices":
        return CountAssigner(**state) if is_given else ChoiceAssigner.from_arrays(state)
    if "log_proba" in state:
        return LevelAssigner(**state)
    return EffectAssigner(**state) if is_given else TasteAssigner.from_arrays(state)


def _restore_result(archive: Archive, data: Ratings | Answers) -> ClusteringResult:
    params, ratings, groups = archive.params, archive.ratings, archive.groups
    fields: dict[str, Any] = {field: params[key] for field, key in SCALAR_KEYS.items()}
    fields |= groups["grouping"]
    if fields["agreement"] is None:  # JSON has no NaN
        fields["agreement"] = np.nan
    n_classes = len(fields["stability"])
    check_shape(fields["memberships"], (ratings.n_users, n_classes))

    columns = {name: array.reshape(n_classes, -1) for name, array in groups["profiles"].items()}
    if isinstance(data, Answers):
        columns = {"answer": np.tile(np.array(params["answers"], object), (n_classes, 1))} | columns
    evidence = pd.DataFrame(groups["evidence"])
    first_k = n_classes if params["is_given"] else 1  # given classes have only their own row
    evidence.index = pd.RangeIndex(first_k, first_k + len(evidence), name="classes")
    return ClusteringResult(
        evidence=evidence,
        assigner=_restore_assigner(archive, data),
        profiles=profile_table(ratings, groups["profiled"]["items"], columns),
        names=tuple(params["names"]),
        **fields,
    )
