"""`write_classes`: the tables, the pictures, the page and the saved classes, as a folder."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.layout import N_ITEMS, Layout, arrange
from recsys_dpmcpm.classes.result import Classes, findings_of
from recsys_dpmcpm.classes.showing.explorer import explorer
from recsys_dpmcpm.classes.showing.map import plot_classes
from recsys_dpmcpm.classes.showing.report import classes_report, plot_evidence, what_sets_apart
from recsys_dpmcpm.classes.telling import membership_table, summary_table
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, WriteError, write_text
from recsys_dpmcpm.folders import locked, replacing
from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.plots.report import Picture, Section, embedded
from recsys_dpmcpm.plots.style import save_figure

MARKER, SAVED = "classes.json", "classes.npz"

_FORMAT, _FORMAT_VERSION = "recsys-dpmcpm classes", 2
_SINCE_VERSION_2 = (SAVED, "profiles.png", "profiles.pdf")
FILES = (
    *(MARKER, "users.csv", "classes.csv", "profiles.csv", "evidence.csv"),
    *("heatmap.png", "heatmap.pdf", "evidence.png", "report.html", *_SINCE_VERSION_2),
)
_HINT = "Point at a cell to name it. Double-click, or Ctrl and the wheel, zooms; dragging moves."


def check_folder(folder: PathLike) -> Path:
    """Earlier classes are replaced, but nobody else's files."""
    folder = Path(folder).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    marker = (folder / MARKER).read_bytes() if (folder / MARKER).is_file() else b""
    foreign: Sequence[str] = FILES
    if _FORMAT.encode() in marker:
        foreign = () if b'"format_version"' in marker else _SINCE_VERSION_2
    if taken := [name for name in foreign if (folder / name).exists()]:
        raise InputError(
            f"{folder} holds a {taken[0]} that this would overwrite. Choose another folder."
        )
    return folder


def write_classes(
    classes: Classes,
    folder: PathLike,
    *,
    title: str | None = None,
    size: Sequence[float] | None = None,
    n_items: int = N_ITEMS,
    raw: bool = False,
) -> None:
    """Write what the `classes` command writes: a report, tables, pictures and the saved classes.

    Parameters
    ----------
    classes : Classes
    folder : str or Path
        Earlier classes in it are replaced, all together or not at all, but no other file is.
    title, size, n_items, raw
        As in `plot_classes`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.write_classes(rd.find_classes(rd.load_dataset("synthetic"), 2, "choices"), "viewers")
    """
    found, folder = findings_of(classes), check_folder(folder)
    the_map = plot_classes(classes, title=title, size=size, n_items=n_items, raw=raw)
    with locked(folder), replacing(folder, outdated=FILES) as new:
        _write_files(classes, found, the_map, new, title, n_items, raw)


def _write_files(
    classes: Classes,
    found: Findings,
    the_map: Figure,
    folder: Path,
    title: str | None,
    n_items: int,
    raw: bool,
) -> None:
    layout, report = arrange(found, n_items), classes_report(found, title)
    marker = {"format": _FORMAT, "format_version": _FORMAT_VERSION, **report.settings}
    write_text(folder / MARKER, json.dumps(marker, indent=2) + "\n")
    for name, table in _tables(found, layout).items():
        write_table(table, folder / f"{name}.csv")

    to_print = [Picture("heatmap", "heatmap.png", the_map)]
    if found.by == "answers":
        lines = plot_classes(classes, title=title, n_items=n_items, kind="profiles")
        to_print.insert(0, Picture("profiles", "profiles.png", lines))
    for picture in to_print:
        save_figure(picture.figure, folder / f"{picture.name}.png")
        save_figure(picture.figure, folder / f"{picture.name}.pdf", dpi=300)
    evidence = Picture("evidence", "The evidence, as a plot", plot_evidence(found))
    save_figure(evidence.figure, folder / "evidence.png", dpi=110)

    first, *_, how_many = report.sections
    first.paragraphs.append(_HINT)
    first.markup = explorer(found, layout, raw)
    how_many.pictures.append(evidence)
    report.sections[2:2] = what_sets_apart(found)
    report.sections.append(Section("To print", pictures=to_print))
    images = {each.name: embedded(folder / f"{each.name}.png") for each in (*to_print, evidence)}
    report.write_page(folder, images)
    try:
        classes.save(folder / SAVED)
    except WriteError:
        raise
    except InputError as error:  # such as ids that are dates
        warn(f"{SAVED} is not written. {error}")


def _tables(found: Findings, layout: Layout) -> dict[str, pd.DataFrame]:
    """`order` is a user's column and an item's row in the map, from 1."""
    items = found.ratings.items
    users = membership_table(found.memberships).assign(order=np.argsort(layout.users) + 1)
    facts = found.facts.rename(columns=lambda n: f"{n} (fact)" if n in [*users, "user"] else n)
    rows = pd.Series(range(1, len(layout.items) + 1), items[layout.items], dtype="Int64")
    return {
        "users": users.join(facts.convert_dtypes()).rename_axis("user").reset_index(),
        "classes": summary_table(found).round(4).reset_index(),
        "profiles": found.profiles.round(4).assign(
            order=rows.reindex(found.profiles["item"]).array
        ),
        "evidence": found.grouping.evidence.round(5).reset_index(),
    }
