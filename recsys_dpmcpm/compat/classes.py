"""Migrations of the `Classes` that earlier releases stored: pickles, files and folders.

Release ddaff4a had pickles and version 1 of the folder. efd8435 had version 1 of the file and
version 2 of the folder, and 48b91ae had version 2 of the file and version 3 of the folder.
"""

import base64
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.classes.clustering_result import ClusteringResult
from recsys_dpmcpm.classes.fitting import taste_assigner
from recsys_dpmcpm.classes.fitting.taste_space import Projection
from recsys_dpmcpm.classes.input_files import find_classes_file
from recsys_dpmcpm.classes.methods.fit_wording import (
    AnswerFitWording,
    FitWording,
    format_fit_statistics,
)
from recsys_dpmcpm.classes.plotting.manifest import file_digest
from recsys_dpmcpm.classes.result import Classes
from recsys_dpmcpm.io.archive import Archive
from recsys_dpmcpm.models.ordinal_mf.base import make_fold_in_sampler

# The parameters that version 1 of the file lacks, with the values that describe its classes.
_PARAMS_SINCE_VERSION_2: dict[str, Any] = {
    "n_placed": 0,
    "is_given": False,
    "n_by_chains": 0,
    "names": [],
    "ignores_gaps": False,
    "fact_categories": {},
}


class Grouping(tuple[Any, ...]):
    """The fields of a pickled result, by position. Each release added some at the end."""

    def __new__(cls, *fields: Any) -> "Grouping":
        return super().__new__(cls, fields)


class TasteAssigner:
    """ddaff4a's assigner, which held the whole model. Unpickling one gives today's."""

    def __new__(cls, model: Any, space: Any, centres: Any, ratings: Any) -> Any:
        projection = Projection(vars(space)["_loadings"], vars(space)["_origins"])
        edges = taste_assigner.bin_edges(ratings)
        return taste_assigner.TasteAssigner(
            make_fold_in_sampler(model), projection, centres, np.arange(ratings.n_items), edges
        )


class TasteSpace:
    """ddaff4a's projection. `TasteAssigner` reads only its attributes."""


class WordingWithoutStarts(AnswerFitWording):
    """efd8435's latent classes. It recorded neither EM's starts nor its convergence, and it let
    the sampler overrule BIC, so today's account of the search would be untrue of them."""

    def describe_selection(self) -> list[str]:
        return []

    def _search_notes(self) -> list[str]:
        return []

    def fit_table(self) -> pd.DataFrame | None:
        return format_fit_statistics(self.result.evidence)


class WordingWithoutLikelihood(WordingWithoutStarts):
    """ddaff4a's latent classes, which came from the sampler and have no BIC and no entropy."""

    describe_separation = FitWording.describe_separation
    explain_one_class = FitWording.explain_one_class
    fit_table = FitWording.fit_table


def fit_wording_for(result: ClusteringResult) -> type[FitWording] | None:
    """Return the wording for classes that an earlier algorithm fitted, or None for today's.

    This goes by the evidence and not by a version, since any later release can save them again.
    """
    if result.by != "answers" or result.is_given or "starts" in result.evidence:
        return None
    return WordingWithoutStarts if "bic" in result.evidence else WordingWithoutLikelihood


def upgrade_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return today's attributes of a pickled `Classes`."""
    if not isinstance(state["_grouping"], Grouping):
        return state
    fields = tuple(state["_grouping"])
    if len(fields) == ClusteringResult._fields.index("by"):  # ddaff4a's profiles are uncorrected
        fields += (state["by"], state["profiles"], False)
    result = ClusteringResult(*fields)
    fit_wording = fit_wording_for(result)
    state = state | {"_grouping": result, "_fit_wording": fit_wording}
    if "names" not in state:  # before 48b91ae, which also added notes and columns of the profiles
        classes = Classes(
            state["_data"], result, state["facts"], state["random_state"], fit_wording
        )
        state |= {"names": classes.names, "profiles": classes.profiles, "notes": classes.notes}
    return state


def upgrade_archive(archive: Archive) -> Archive:
    """Return the contents of a classes file with the parameters of today's version."""
    if archive.version == 1:
        archive = archive._replace(params=_PARAMS_SINCE_VERSION_2 | archive.params)
    if archive.version < 3:
        archive = archive._replace(params={"model": ""} | archive.params)
    return archive


def upgrade_manifest(manifest: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a folder's classes.json with `files`, which versions 1 to 3 did not record.

    The version and the settings tell which files were written. Whether a table or the page has
    been edited since cannot be told, but a picture that was saved over ours can.
    """
    version = manifest.get("format_version", 1)
    if version not in (1, 2, 3):
        return manifest
    names = ["users.csv", "classes.csv", "profiles.csv", "evidence.csv", "report.html"]
    if version >= 2:
        names.append("classes.npz")
    figures = ["heatmap"]
    if version >= 2 and manifest.get("by") == "answers":
        figures.append("profiles")
    suffixes = ["png", "pdf", "svg"] if version == 3 else ["png", "pdf"]
    names += [f"{figure}.{suffix}" for figure in figures for suffix in suffixes]
    if manifest.get("labels") != "given":
        names.append("evidence.png")
    paths = [folder / name for name in names if (folder / name).is_file()]
    return manifest | {"files": {path.name: file_digest(path) for path in paths if _is_ours(path)}}


def _is_ours(path: Path) -> bool:
    """Return whether a file looks as versions 1 to 3 wrote it."""
    if path.suffix == ".npz":  # it was left out if the ids could not be saved
        return find_classes_file(str(path)) is not None
    if path.suffix not in (".png", ".pdf", ".svg"):
        return True
    content = path.read_bytes()
    page = path.with_name("report.html")
    if path.suffix == ".png" and page.is_file():  # the page embeds each of our PNG files
        return bool(content) and b"base64," + base64.b64encode(content) in page.read_bytes()
    # We left out the date, which matplotlib's savefig writes by default.
    is_dated = b"/CreationDate" in content or b"<dc:date>" in content
    return b"Matplotlib" in content and not is_dated
