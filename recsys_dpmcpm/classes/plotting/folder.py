"""`write_classes`, which writes the tables, pictures, report and saved classes to a folder."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import Colormap

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.cells import Layout
from recsys_dpmcpm.classes.layout import DEFAULT_N_ITEMS
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.methods.heatmap import AnswerHeatmap
from recsys_dpmcpm.classes.plotting.explorer import render_explorer
from recsys_dpmcpm.classes.plotting.manifest import (
    CLASSES_ARCHIVE,
    check_folder,
    check_overwrites,
    output_files,
    write_manifest,
)
from recsys_dpmcpm.classes.plotting.map import draw_map, draw_profiles
from recsys_dpmcpm.classes.plotting.options import MapOptions
from recsys_dpmcpm.classes.plotting.report import (
    classes_report,
    distinctive_items_sections,
    plot_evidence,
)
from recsys_dpmcpm.classes.result import Classes, get_method
from recsys_dpmcpm.classes.summary import membership_table
from recsys_dpmcpm.data.ids import Ids
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, WriteError
from recsys_dpmcpm.folders import lock_folder, replace_files
from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.plots.report import Picture, Section, read_base64
from recsys_dpmcpm.plots.style import save_figure

_DPI = {"png": 200, "pdf": 300, "svg": 300}
_EXPLORER_HINT = (
    "Point at a cell, or tap it, to name it. Double-click, or Ctrl and the wheel, zooms; dragging "
    "moves."
)


def write_classes(
    classes: Classes,
    folder: PathLike,
    *,
    title: str | None = None,
    size: Sequence[float] | None = None,
    n_items: int = DEFAULT_N_ITEMS,
    raw: bool = False,
    cmap: str | Colormap | None = None,
    vmax: float | None = None,
    items: Ids | None = None,
    item_facts: pd.DataFrame | pd.Series | None = None,
    dendrogram: bool = False,
    parts: Sequence[str] | None = None,
) -> None:
    """Write what the `classes` command writes: a report, tables, pictures and the saved classes.

    Parameters
    ----------
    classes : Classes
    folder : str or Path
        Earlier classes in it are replaced, all together or not at all, but no other file is. A
        file that you added or edited is never deleted, and if it is in the way nothing is written.
    title, size, n_items, raw, cmap, vmax, items, item_facts, dendrogram, parts
        As in `plot_classes`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.write_classes(rd.find_classes(rd.load_dataset("synthetic"), 2, "choices"), "viewers")
    """
    options = MapOptions(
        title, size, n_items, raw, cmap, vmax, items, item_facts, dendrogram, parts
    )
    write_folder(classes, folder, options)


def write_folder(classes: Classes, folder: PathLike, options: MapOptions) -> None:
    """Draw the pictures, and then replace the folder's files in one step."""
    method = get_method(classes)
    names = output_files(classes.by, method.stats.result.is_given)
    folder = check_folder(folder, names)
    heatmap, layout = draw_map(method, classes.facts, options)
    printable = [Picture("heatmap", "heatmap.png", heatmap)]
    if isinstance(method.heatmap, AnswerHeatmap):
        profiles = draw_profiles(method, classes.facts, options)
        printable.insert(0, Picture("profiles", "profiles.png", profiles))
    with lock_folder(folder):
        outdated = check_overwrites(folder, names)  # again, since the drawing took a while
        with replace_files(folder, outdated) as scratch:
            _write_files(classes, scratch, options, layout, printable)


def _write_files(
    classes: Classes, folder: Path, options: MapOptions, layout: Layout, printable: list[Picture]
) -> None:
    """Write every file to the empty scratch `folder`, with the manifest last."""
    method, report = get_method(classes), classes_report(classes, options.title)
    for name, table in _make_tables(classes, method, layout).items():
        write_table(table, folder / f"{name}.csv")

    for picture in printable:
        for suffix, dpi in _DPI.items():
            save_figure(picture.figure, folder / f"{picture.name}.{suffix}", dpi)
    pictures = list(printable)
    if not method.stats.result.is_given:
        evidence = Picture("evidence", "The evidence, as a plot", plot_evidence(method))
        save_figure(evidence.figure, folder / "evidence.png", dpi=110)
        report.sections[-1].pictures.append(evidence)
        pictures.append(evidence)

    report.sections[0].paragraphs.append(_EXPLORER_HINT)
    report.sections[0].markup = render_explorer(method, layout, options.palette)
    report.sections[2:2] = distinctive_items_sections(method)
    report.sections.append(Section("To print", pictures=printable))
    images = {picture.name: read_base64(folder / f"{picture.name}.png") for picture in pictures}
    report.write_page(folder, images)
    try:
        classes.save(folder / CLASSES_ARCHIVE)
    except WriteError:
        raise
    except InputError as error:  # such as ids that are dates
        warn(f"{CLASSES_ARCHIVE} is not written. {error}")
    write_manifest(folder, report.settings)


def _make_tables(classes: Classes, method: Method, layout: Layout) -> dict[str, pd.DataFrame]:
    """Build the CSV tables. `order` is a user's column or an item's row in the map, from 1."""
    items = method.stats.ratings.items
    users = membership_table(method.stats, classes.memberships).assign(
        order=np.argsort(layout.users) + 1
    )
    covariates = classes.facts.rename(
        columns=lambda name: f"{name} (fact)" if name in [*users, "user"] else name
    )
    rows = pd.Series(range(1, len(layout.items) + 1), items[layout.items], dtype="Int64")
    return {
        "users": users.join(covariates.convert_dtypes()).rename_axis("user").reset_index(),
        "classes": classes.summary().round(4).reset_index(),
        "profiles": classes.profiles.round(4).assign(
            order=rows.reindex(classes.profiles["item"]).array
        ),
        "evidence": classes.evidence.round(5).reset_index(),
    }
