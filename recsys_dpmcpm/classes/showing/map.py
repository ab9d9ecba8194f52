"""`plot_classes`: users across, in blocks by class, and the telling items down."""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_positive
from recsys_dpmcpm.classes.facts import describing
from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.grouping import MOST_CLASSES
from recsys_dpmcpm.classes.layout import N_ITEMS, Layout, arrange, row_names
from recsys_dpmcpm.classes.result import Classes, findings_of
from recsys_dpmcpm.classes.showing.bands import Cells, Scale, cells_of
from recsys_dpmcpm.classes.showing.colours import GAP_COLOUR, AnswerColours
from recsys_dpmcpm.classes.showing.margins import (
    EFFECT_WIDTH,
    Spans,
    class_labels,
    draw_class_labels,
    draw_class_strip,
    draw_effects,
    draw_fact,
    draw_key,
    key_width,
    text_width,
)
from recsys_dpmcpm.classes.showing.profile_plot import draw_profile_plot
from recsys_dpmcpm.classes.verdict import verdict
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_MAP_ITEMS
from recsys_dpmcpm.plots.fonts import with_fonts
from recsys_dpmcpm.plots.style import literal

MOST_STRIPS = 4

# In inches, on a figure whose text is of the usual size.
_WIDTH, _LABELS, _MARGIN, _HEADING, _FOOT = 13.0, 3.3, 0.2, 0.75, 0.95
_ROW, _TALLEST_ROW, _STRIP, _LINE = 0.165, 0.5, 0.25, 0.15
_FONT = 8.5
_THINNEST_CLASS = 0.025
_EFFECTS = {
    "taste": "The numbers are each class's difference from expected in held-out ratings, where its "
    "95% interval excludes 0. Believe those: the cells also show chance.",
    "choices": "The numbers say how many times as often a class chooses the item as everyone does, "
    "in held-out choices, where the 95% interval excludes 1.",
}


def plot_classes(
    classes: Classes,
    *,
    title: str | None = None,
    size: Sequence[float] | None = None,
    n_items: int = N_ITEMS,
    raw: bool = False,
    kind: Literal["map", "profiles"] = "map",
) -> Figure:
    """Draw classes of users.

    Parameters
    ----------
    classes : Classes
    title : str, optional
        "" leaves out the heading, as a paper with a caption would.
    size : (width, height), optional
        In inches. The map's text shrinks or grows to fit.
    n_items : int
        How many of the most telling items are drawn.
    raw : bool
        By taste, map the ratings themselves, and not their difference from what was expected.
    kind : "map" or "profiles"
        The map is a cluster heatmap of the users. The profile plot has a line for each class.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> classes = rd.find_classes(rd.load_dataset("synthetic"), 2, "choices")
    >>> rd.plot_classes(classes, title="Our viewers").savefig("map.png")
    """
    found = findings_of(classes)
    layout = arrange(found, n_items)
    check_map(size, len(layout.items))
    if check_choice("kind", kind, ("map", "profiles")) == "profiles":
        return with_fonts(draw_profile_plot(found, layout, title, size))
    return with_fonts(_draw_map(found, layout, title, size, raw))


def _draw_map(
    found: Findings, layout: Layout, title: str | None, size: Sequence[float] | None, raw: bool
) -> Figure:
    ratings = found.ratings
    cells, facts = cells_of(found, layout, raw), describing(found.facts).iloc[:, :MOST_STRIPS]
    row_keys = cells.key.row_keys if isinstance(cells.key, AnswerColours) else []
    names = list(map(literal, row_names(found, layout)))
    top = _MARGIN if title == "" else _HEADING
    strips = (1.5 + facts.shape[1]) * _STRIP
    rows = max(
        len(names) * _ROW, min(len(names) * _TALLEST_ROW, 3.6), 4.5 * _LINE * found.n_classes
    )
    left = _MARGIN + max(
        text_width(name, _FONT) for name in [*names, *(fact[:24] for fact in facts), "class"]
    )
    keys = max((key_width(key, _FONT) for key in row_keys), default=0.0)
    has_effects = found.by != "answers" and 1 < found.n_classes <= MOST_CLASSES
    if has_effects := has_effects and found.grouping.is_corrected:
        keys = 0.1 + EFFECT_WIDTH * found.n_classes
    width, height = max(_WIDTH, left + keys + _LABELS + 5), top + strips + rows + _FOOT
    zoom = 1.0 if size is None else min(size[0] / width, size[1] / height)
    if size is not None:
        rows += size[1] / zoom - height
        width, height = size[0] / zoom, size[1] / zoom
    figure, font = Figure((width * zoom, height * zoom)), _FONT * zoom

    # One set of axes whose unit is that inch, with the first row's top left corner as its origin.
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    across, row = width - left - keys - _LABELS, rows / len(names)
    spans = _class_spans(found.sizes, across)
    _draw_cells(axes, cells, spans, rows, layout, zoom)
    for place, name in enumerate(names):
        axes.text(-0.06, (place + 0.5) * row, name, ha="right", va="center", size=font)
    for place, key in enumerate(row_keys):
        axes.hlines(place * row, 0, across, color="white", linewidth=1.5 * zoom)
        draw_key(axes, key, across + 0.1, (place + 0.5) * row, font)
    if has_effects:
        draw_effects(axes, found, layout.items, across + 0.1, rows, font)
    draw_class_strip(axes, found, spans, -1.5 * _STRIP, font)
    for place, (_, column) in enumerate(facts.items()):
        draw_fact(axes, column, found.labels, spans, place * _STRIP - strips, keys + _LABELS, font)
    lines = int(rows / _LINE / found.n_classes - 1.5)
    draw_class_labels(axes, class_labels(found, lines), layout.blocks, across + keys, rows, font)
    axes.set(xlim=(-left, width - left), ylim=(rows + _FOOT, -top - strips))
    _draw_foot(axes, cells, found, has_effects, rows, font)
    if title != "":
        number = f"{found.n_classes} class{'es' * (found.n_classes > 1)}"
        usual = f"{ratings.name}: {ratings.n_users:,} users in {number} by {found.by}"
        heading = literal(textwrap.shorten(title or usual, 200, placeholder="…"))
        fit = min(1.0, (width - 2 * _MARGIN) / text_width(heading, 1.75 * _FONT))
        axes.text(_MARGIN - left, -strips - 0.42, heading, size=1.6 * font * fit, weight="bold")
        axes.text(
            _MARGIN - left,
            -strips - 0.19,
            verdict(found.grouping).headline + ".",
            size=1.15 * font,
            color="#444",
        )
    return figure


def check_map(size: Any, n_items: int) -> None:
    if size is not None and (not np.iterable(size) or len(list(size)) != 2):
        raise InputError(f"size must be a width and a height in inches; got {size!r}.")
    for side in () if size is None else size:
        if not 1 <= check_positive("A side of size", side) <= 60:
            raise InputError(f"size is in inches, each from 1 to 60; got {size!r}.")
    if n_items > MAX_MAP_ITEMS:
        raise InputError(f"A map names at most {MAX_MAP_ITEMS} items; got {n_items:,}.")


def _class_spans(sizes: Array, across: float) -> Spans:
    gap = min(0.07, across / len(sizes) / 8)
    widths = np.maximum(sizes / sizes.sum(), _THINNEST_CLASS)
    widths *= (across - gap * (len(sizes) - 1)) / widths.sum()
    starts = np.cumsum(widths + gap) - widths - gap
    return list(zip(starts, starts + widths, strict=True))


def _draw_cells(
    axes: Axes, cells: Cells, spans: Spans, rows: float, layout: Layout, zoom: float
) -> None:
    scale: dict[str, Any] = {}
    if isinstance(cells.key, Scale):
        scale = {"cmap": cells.key.colours, "norm": cells.key.norm}
    for image, (start, stop) in zip(cells.images, spans, strict=True):
        # With "nearest", a pixel shows one cell. Smoothing would blend gaps into false ratings.
        axes.imshow(
            image, extent=(start, stop, rows, 0), aspect="auto", interpolation="nearest", **scale
        )
    edges = (np.flatnonzero(np.diff(layout.blocks)) + 1) * rows / len(layout.blocks)
    axes.hlines(edges, 0, spans[-1][1], color="white", linewidth=3.2 * zoom)


def _draw_foot(
    axes: Axes, cells: Cells, found: Findings, has_effects: bool, rows: float, font: float
) -> None:
    ratings = found.ratings
    if isinstance(cells.key, Scale):
        bar = axes.inset_axes((0, rows + 0.16, 3.0, 0.12), transform=axes.transData)
        drawn = axes.figure.colorbar(
            ScalarMappable(cells.key.norm, cells.key.colours), cax=bar, orientation="horizontal"
        )
        if cells.key.ticks:
            drawn.set_ticks(list(cells.key.ticks), labels=list(cells.key.ticks.values()))
        bar.tick_params(labelsize=font, length=2, pad=2)
        bar.spines["outline"].set_linewidth(0.4)
        if found.by == "taste":
            draw_key(axes, [("not rated", GAP_COLOUR)], 3.5, rows + 0.22, font)
        columns = f"the mean of about {cells.band:,} users" if cells.band > 1 else "one user"
        text = f"Colour: {cells.key.label}. A column is {columns}"
    else:
        draw_key(axes, [*cells.key.shared_key, ("missing", GAP_COLOUR)], 0, rows + 0.3, font)
        text = "A column is one user" + (
            f"; one in {cells.band:,} is drawn" if cells.band > 1 else ""
        )
    text += ", with the surest members on the left." if found.n_classes > 1 else "."
    if len(cells.images[0]) < ratings.n_items:
        which = "most telling" if found.n_classes > 1 else "most rated"
        text += f" Rows: the {len(cells.images[0])} {which} of {ratings.n_items:,} items."
    x, stop = axes.get_xlim()
    for place, line in enumerate([text, _EFFECTS[found.by]] if has_effects else [text]):
        size = font * min(1.0, (stop - x - 2 * _MARGIN) / text_width(line, _FONT))
        axes.text(x + _MARGIN, rows + 0.65 + place * _LINE, line, size=size, color="#444")
