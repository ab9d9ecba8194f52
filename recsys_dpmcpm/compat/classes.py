"""Migrations of the `Classes` that earlier releases stored."""

import base64
from pathlib import Path
from typing import Any

import numpy as np

from recsys_dpmcpm.classes.fitting import taste_assigner
from recsys_dpmcpm.classes.fitting.taste_space import Projection
from recsys_dpmcpm.classes.inputs import saved_classes
from recsys_dpmcpm.classes.plotting.manifest import file_digest
from recsys_dpmcpm.models.ordinal_mf.model import fold_in_sampler_of


class TasteAssigner:
    """It held the whole model. Unpickling one gives today's placer."""

    def __new__(cls, model: Any, space: Any, centres: Any, ratings: Any) -> Any:
        projection = Projection(vars(space)["_loadings"], vars(space)["_origins"])
        edges = taste_assigner.bin_edges(ratings)
        return taste_assigner.TasteAssigner(
            fold_in_sampler_of(model), projection, centres, np.arange(ratings.n_items), edges
        )


class TasteSpace:
    """Only its attributes are read."""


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
        return saved_classes(str(path)) is not None
    if path.suffix not in (".png", ".pdf", ".svg"):
        return True
    content = path.read_bytes()
    page = path.with_name("report.html")
    if path.suffix == ".png" and page.is_file():  # the page embeds each of our PNG files
        return bool(content) and b"base64," + base64.b64encode(content) in page.read_bytes()
    # We left out the date, which matplotlib's savefig writes by default.
    is_dated = b"/CreationDate" in content or b"<dc:date>" in content
    return b"Matplotlib" in content and not is_dated
