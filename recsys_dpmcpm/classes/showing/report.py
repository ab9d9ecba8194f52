"""The tables, the map and the page of a set of classes, as a folder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from recsys_dpmcpm import __version__
from recsys_dpmcpm.classes.explorer import explorer
from recsys_dpmcpm.classes.layout import N_ITEMS, Layout
from recsys_dpmcpm.classes.map import plot_classes
from recsys_dpmcpm.classes.profiles import phrase, telling_rows
from recsys_dpmcpm.classes.result import Classes, layout_of, ratings_of
from recsys_dpmcpm.classes.taste import NEAR_THE_BEST
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, write_text
from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.plots.report import Picture, Report, Section, embedded
from recsys_dpmcpm.plots.run_report import synthetic_notice
from recsys_dpmcpm.plots.style import SERIES_COLOURS, save_figure, tidy_axes
from recsys_dpmcpm.plots.tables import Table
from recsys_dpmcpm.running.folder import data_settings

FILES = (
    *("classes.json", "users.csv", "classes.csv", "profiles.csv", "evidence.csv"),
    *("heatmap.png", "heatmap.pdf", "evidence.png", "report.html"),
)

_FORMAT = "recsys-dpmcpm classes"
_HOW_CHOSEN = {
    "taste": "In turn, each fifth of the ratings is held out, and classes are found from the rest. "
    f"The data's choice is the fewest classes that explain {NEAR_THE_BEST:.0%} as much as the best "
    "number does, or more if those are distinct. It is one class if no gain is clear.",
    "answers": "The data's choice is the median of the numbers that the chains found, counting "
    "classes with over 2% of the users. It is one class if that many do not clearly predict users "
    "who were held out.",
}
_COLUMNS = (
    "'Sure' is the members' mean probability of belonging to the class. 'Stability' is its "
    "overlap, from 0 to 1, with the most similar class of refits that lack a fifth of the data."
)
_HINT = "Point at a cell to name it. Double-click, or Ctrl and the wheel, zooms; dragging moves."


def check_folder(folder: PathLike) -> Path:
    """Earlier classes are replaced, but nobody else's files."""
    folder = Path(folder).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    marker = folder / FILES[0]
    is_ours = marker.is_file() and _FORMAT.encode() in marker.read_bytes()
    if not is_ours and (taken := [name for name in FILES if (folder / name).exists()]):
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
    """Write what the `classes` command writes. The options are those of `plot_classes`."""
    folder, layout = check_folder(folder), layout_of(classes, n_items)
    picture = plot_classes(classes, title=title, size=size, n_items=n_items, raw=raw)
    report = classes_report(classes, title)
    write_text(
        folder / FILES[0], json.dumps({"format": _FORMAT, **report.settings}, indent=2) + "\n"
    )
    for name, table in _tables(classes, layout).items():
        write_table(table, folder / f"{name}.csv")
    save_figure(picture, folder / "heatmap.png")
    save_figure(picture, folder / "heatmap.pdf", dpi=300)
    save_figure(evidence := _plot_evidence(classes), folder / "evidence.png", dpi=110)
    found, *_, how_many = report.sections
    found.paragraphs.append(_HINT)
    found.markup = explorer(classes, layout, raw)
    how_many.pictures.append(Picture("evidence", "The evidence, as a plot", evidence))
    if classes.n_classes > 1:
        report.sections.insert(2, _what_sets_apart(classes))
    report.sections.append(
        Section("To print", pictures=[Picture("heatmap", "heatmap.png", picture)])
    )
    report.write_page(
        folder, {name: embedded(folder / f"{name}.png") for name in ("heatmap", "evidence")}
    )


def _tables(classes: Classes, layout: Layout) -> dict[str, pd.DataFrame]:
    """`order` is a user's column and an item's row in the map, from 1."""
    chances, items = classes.memberships, ratings_of(classes).items
    users = pd.DataFrame({"class": classes.labels, "probability": chances.max(axis=1).round(6)})
    users = users.join(chances.round(6).add_prefix("p_")).assign(order=np.argsort(layout.users) + 1)
    facts = classes.facts.rename(columns=lambda n: f"{n} (fact)" if n in [*users, "user"] else n)
    rows = pd.Series(range(1, len(layout.items) + 1), items[layout.items], dtype="Int64")
    return {
        "users": users.join(facts.convert_dtypes()).rename_axis("user").reset_index(),
        "classes": classes.summary().round(4).reset_index(),
        "profiles": classes.profiles.round(4).assign(
            order=rows.reindex(classes.profiles["item"]).array
        ),
        "evidence": classes.evidence.round(5).reset_index(),
    }


def classes_report(classes: Classes, title: str | None = None) -> Report:
    """The part that can be printed."""
    ratings, summary = ratings_of(classes), classes.summary()
    shown = summary.iloc[:, :4].assign(share=summary["share"].map("{:.0%}".format))
    shown[["sure", "stability"]] = shown[["sure", "stability"]].map("{:.2f}".format)
    words = [name for name in ("likes", "dislikes", "answers") if name in summary]
    tables = [Table("sizes", "Their sizes, and how firm they are", shown.reset_index())]
    if classes.n_classes > 1:
        apart = summary[words].stack().rename_axis(["class", ""]).reset_index(name="items")
        tables.append(Table("tastes", "What sets them apart most", apart))
    if len(facts := summary.columns[4 + len(words) :]):
        rows = {
            name: summary[name].map(
                ("{:g}" if name.endswith("(median)") else "{:.0%}").format, "ignore"
            )
            for name in facts
        }
        by_fact = pd.DataFrame(rows).T.add_prefix("class ").rename_axis("fact").reset_index()
        tables.append(
            Table("facts", "Who is in them; these facts played no part in finding them", by_fact)
        )
    evidence = classes.evidence.drop(columns=["low", "high"])
    evidence["explained"] = [
        f"{row.explained:.1%} [{row.low:.1%}, {row.high:.1%}]"
        for row in classes.evidence.itertuples()
    ]
    evidence["drawn"] = np.where(evidence.index == classes.n_classes, "yes", "")
    caption = f"The share of held-out {classes.by} explained, with a 95% interval"
    sections = [
        Section("What was found", [" ".join(classes.notes)]),
        Section("The classes", [_COLUMNS], tables),
        Section(
            "How many classes",
            [_HOW_CHOSEN[classes.by]],
            [Table("evidence", caption, evidence.reset_index())],
        ),
    ]
    settings: dict[str, Any] = {"dataset": ratings.name, "size": data_settings(ratings)["size"]}
    settings |= {"by": classes.by, "classes": classes.n_classes, "seed": classes.random_state}
    heading = title or f"Classes of users in {ratings.name}, by {classes.by}"
    return Report(
        heading, synthetic_notice(ratings.name), sections, settings | {"version": __version__}
    )


def _what_sets_apart(classes: Classes) -> Section:
    signs = (1, -1) if classes.by == "taste" else (1,)
    rows = pd.concat(telling_rows(classes.profiles, 6 // len(signs), sign) for sign in signs)
    rows = rows.sort_values("class", kind="stable")
    table = pd.DataFrame({"class": rows["class"], "item": list(map(phrase, rows.itertuples()))})
    if classes.by == "taste":
        table["ratings"], table["mean rating"] = rows["n"], rows["mean_rating"].map("{:.2f}".format)
        table["difference from expected"] = [
            f"{row.difference:+.2f} [{row.low:+.2f}, {row.high:+.2f}]" for row in rows.itertuples()
        ]
    else:
        table["share of the class"] = [
            f"{row.share:.0%} [{row.low:.0%}, {row.high:.0%}]" for row in rows.itertuples()
        ]
        table["share of all users"] = (rows["share"] - rows["difference"]).map("{:.0%}".format)
    caution = (
        "The 95% intervals take the classes as given. The same data made the classes, so the "
        "differences are larger here than new data would show. profiles.csv has every item."
    )
    return Section(
        "What sets them apart", [caution], [Table("apart", "The most telling items", table)]
    )


def _plot_evidence(classes: Classes) -> Figure:
    figure, evidence = Figure((6, 3), layout="constrained"), classes.evidence
    axes, colour = figure.subplots(), SERIES_COLOURS[0]
    axes.fill_between(
        evidence.index, evidence["low"], evidence["high"], color=colour, alpha=0.18, lw=0
    )
    axes.plot(evidence["explained"], "o-", color=colour, markersize=4)
    axes.plot(
        classes.n_classes,
        classes.explained,
        "o",
        color=SERIES_COLOURS[1],
        markersize=9,
        label="drawn",
    )
    axes.axhline(0, color="#555555", linewidth=0.8)
    axes.set(xlabel="number of classes", ylabel=f"held-out {classes.by} explained")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False)
    tidy_axes(axes)
    return figure
