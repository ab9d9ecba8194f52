"""`plot_classes`: users across, in blocks by class, and the telling items down."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_positive
from recsys_dpmcpm.classes.cells import Cells, Scale
from recsys_dpmcpm.classes.colours import GAP_COLOUR, AnswerColours
from recsys_dpmcpm.classes.facts import describing
from recsys_dpmcpm.classes.layout import N_ITEMS, Layout
from recsys_dpmcpm.classes.margins import (
    Spans,
    class_labels,
    draw_class_labels,
    draw_class_strip,
    draw_fact,
    draw_key,
    key_width,
    text_width,
)
from recsys_dpmcpm.classes.result import Classes, cells_of, headline, layout_of, ratings_of
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_MAP_ITEMS
from recsys_dpmcpm.plots.style import item_ticks, literal

MOST_STRIPS = 4

# In inches, on a figure whose text is of the usual size.
_WIDTH, _LABELS, _MARGIN, _HEADING, _FOOT = 13.0, 3.3, 0.2, 0.75, 0.85
_ROW, _TALLEST_ROW, _STRIP, _LINE = 0.165, 0.5, 0.25, 0.15
_FONT = 8.5
_THINNEST_CLASS = 0.025


def plot_classes(
    classes: Classes,
    *,
    title: str | None = None,
    size: Sequence[float] | None = None,
    n_items: int = N_ITEMS,
    raw: bool = False,
) -> Figure:
    """The map of what `find_classes` returns.

    Parameters
    ----------
    title : str, optional
        "" leaves out the heading, as a paper with a caption would.
    size : (width, height), optional
        In inches. The text shrinks or grows to fit.
    n_items : int
        How many of the most telling items are drawn.
    raw : bool
        By taste, draw the ratings themselves, and not their difference from what was expected.
    """
    layout, ratings = layout_of(classes, n_items), ratings_of(classes)
    check_map(size, len(layout.items))
    cells, facts = cells_of(classes, layout, raw), describing(classes.facts).iloc[:, :MOST_STRIPS]
    row_keys = cells.key.row_keys if isinstance(cells.key, AnswerColours) else []
    names = item_ticks(ratings.item_labels(), layout.items, 44)
    top = _MARGIN if title == "" else _HEADING
    strips = (1.5 + facts.shape[1]) * _STRIP
    rows = max(
        len(names) * _ROW, min(len(names) * _TALLEST_ROW, 3.6), 4.5 * _LINE * classes.n_classes
    )
    left = _MARGIN + max(
        text_width(name, _FONT) for name in [*names, *(fact[:24] for fact in facts), "class"]
    )
    keys = max((key_width(key, _FONT) for key in row_keys), default=0.0)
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
    spans = _class_spans(np.bincount(classes.labels)[1:], across)
    _draw_cells(axes, cells, spans, rows, layout, zoom)
    for place, name in enumerate(names):
        axes.text(-0.06, (place + 0.5) * row, name, ha="right", va="center", size=font)
    for place, key in enumerate(row_keys):
        axes.hlines(place * row, 0, across, color="white", linewidth=1.5 * zoom)
        draw_key(axes, key, across + 0.1, (place + 0.5) * row, font)
    draw_class_strip(axes, classes, spans, -1.5 * _STRIP, font)
    for place, (_, column) in enumerate(facts.items()):
        draw_fact(
            axes, column, classes.labels, spans, place * _STRIP - strips, keys + _LABELS, font
        )
    lines = int(rows / _LINE / classes.n_classes - 1.5)
    draw_class_labels(axes, class_labels(classes, lines), layout.blocks, across + keys, rows, font)
    axes.set(xlim=(-left, width - left), ylim=(rows + _FOOT, -top - strips))
    _draw_foot(axes, cells, classes, rows, font)
    if title != "":
        number = f"{classes.n_classes} class{'es' * (classes.n_classes > 1)}"
        usual = f"{ratings.name}: {ratings.n_users:,} users in {number} by {classes.by}"
        heading = literal(textwrap.shorten(title or usual, 200, placeholder="…"))
        fit = min(1.0, (width - 2 * _MARGIN) / text_width(heading, 1.75 * _FONT))
        axes.text(_MARGIN - left, -strips - 0.42, heading, size=1.6 * font * fit, weight="bold")
        axes.text(
            _MARGIN - left, -strips - 0.19, headline(classes) + ".", size=1.15 * font, color="#444"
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


def _draw_foot(axes: Axes, cells: Cells, classes: Classes, rows: float, font: float) -> None:
    ratings = ratings_of(classes)
    if isinstance(cells.key, Scale):
        bar = axes.inset_axes((0, rows + 0.16, 3.0, 0.12), transform=axes.transData)
        drawn = axes.figure.colorbar(
            ScalarMappable(cells.key.norm, cells.key.colours), cax=bar, orientation="horizontal"
        )
        low, high = bar.get_xlim()
        if cells.key.label != "rating":
            names = [f"{low:g}: less", "as expected", f"+{high:g}: more"]
            drawn.set_ticks([low, 0, high], labels=names)
        bar.tick_params(labelsize=font, length=2, pad=2)
        bar.spines["outline"].set_linewidth(0.4)
        draw_key(axes, [("not rated", GAP_COLOUR)], 3.5, rows + 0.22, font)
        columns = f"the mean of about {cells.band:,} users" if cells.band > 1 else "one user"
        text = f"Colour: {cells.key.label}. A column is {columns}"
    else:
        draw_key(axes, [*cells.key.shared_key, ("missing", GAP_COLOUR)], 0, rows + 0.3, font)
        text = "A column is one user" + (
            f"; one in {cells.band:,} is drawn" if cells.band > 1 else ""
        )
    text += ", with the surest members on the left." if classes.n_classes > 1 else "."
    if len(cells.images[0]) < ratings.n_items:
        which = "most telling" if classes.n_classes > 1 else "most rated"
        text += f" Rows: the {len(cells.images[0])} {which} of {ratings.n_items:,} items."
    x, stop = axes.get_xlim()
    size = font * min(1.0, (stop - x - 2 * _MARGIN) / text_width(text, _FONT))
    axes.text(x + _MARGIN, rows + 0.7, text, size=size, color="#444")
