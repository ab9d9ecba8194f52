"""`load_classes`."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm import compat
from recsys_dpmcpm.arrays import expect_shape
from recsys_dpmcpm.classes.clustering_result import Assigner, ClusteringResult, profile_table
from recsys_dpmcpm.classes.fitting.answers import AnswerAssigner
from recsys_dpmcpm.classes.fitting.choices import ChoiceAssigner
from recsys_dpmcpm.classes.fitting.given import CountAssigner, EffectAssigner
from recsys_dpmcpm.classes.fitting.taste_assigner import TasteAssigner
from recsys_dpmcpm.classes.input_data import Answers
from recsys_dpmcpm.classes.result import Classes
from recsys_dpmcpm.classes.storage import SCALARS
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.inference.consensus import LatentClasses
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
    return read_archive(path, ["Classes"], _restored, CLASSES_FILE)


def _restored(archive: Archive) -> Classes:
    archive = compat.classes.upgrade_archive(archive)
    params, ratings, groups = archive.params, archive.ratings, archive.groups
    n_classes = len(groups["grouping"]["stability"])
    expect_shape(groups["grouping"]["memberships"], (ratings.n_users, n_classes))
    columns = {name: part.reshape(n_classes, -1) for name, part in groups["profiles"].items()}
    data: Ratings | Answers = ratings
    placer: Assigner
    if params["by"] == "answers":
        data = Answers(ratings, params["choices"], params["are_ordered"], params["ordered_items"])
        data = data._replace(ignores_gaps=params["ignores_gaps"])
        if "sampling" in groups:
            expect_shape(groups["sampling"]["weights"], (ratings.n_users,))
            data = data._replace(weights=groups["sampling"]["weights"])
        placer = AnswerAssigner(LatentClasses(**groups["state"]), data)
        columns = {"answer": np.tile(np.array(params["answers"], object), (n_classes, 1))} | columns
    elif params["by"] == "choices":
        placer = (CountAssigner if params["is_given"] else ChoiceAssigner)(**groups["state"])
    elif params["is_given"]:
        placer = EffectAssigner(**groups["state"])
    else:
        placer = TasteAssigner.of_arrays(groups["state"])
    evidence = pd.DataFrame(groups["evidence"])
    plain: dict[str, Any] = {name: params[name] for name in SCALARS}
    plain |= groups["grouping"] | {"names": tuple(params["names"])}
    plain["agreement"] = np.nan if plain["agreement"] is None else plain["agreement"]
    first = n_classes if params["is_given"] else 1  # given classes have only their own row
    grouping = ClusteringResult(
        evidence=evidence.set_axis(pd.RangeIndex(first, first + len(evidence), name="classes")),
        placer=placer,
        profiles=profile_table(ratings, groups["profiled"]["items"], columns),
        **plain,
    )
    facts = pd.DataFrame(params["facts"], ratings.users)
    for name, (categories, ordered) in params["fact_categories"].items():
        facts[name] = pd.Categorical(params["facts"][name], categories, ordered)
    classes = Classes(
        data, grouping, facts, params["random_state"], compat.classes.fit_wording_for(grouping)
    )
    # Whatever else is wrong with the file shows now, and not at some later call.
    classes.assign({ratings.items[-1]: None if params["by"] == "answers" else ratings.levels[-1]})
    return classes
