"""The content of a figure with a row for each item and a block for each class."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Cells, Layout
from recsys_dpmcpm.classes.colours import AnswerColours, ColourScale, Palette
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.plots.text_layout import Canvas

Spans = list[tuple[float, float]]  # each class's left and right edge


class Effect(NamedTuple):
    """A class's effect on a row's item, as it is printed beside the cells."""

    class_index: int
    row_index: int
    text: str
    colour: str | None


class Content(NamedTuple):
    """What the map or the survey's profile plot shows, apart from covariates and class labels."""

    title: str
    layout: Layout
    widths: Array  # each class's relative width
    # Draws the body between a top and a bottom.
    paint: Callable[[Canvas, Spans, float, float], None]
    legend: ColourScale | AnswerColours
    caption: str  # the legend's caption
    footnote: str
    effects: list[Effect]
    row_height: float = 1.45  # in ems, if the figure's size is free
    labels_beside: bool = True  # whether class labels go beside the body if they fit, or below


def significant_effects(method: Method, layout: Layout, cells: Cells) -> list[Effect]:
    """Return the statistically significant effects, coloured on the scale of the cells."""
    legend = cells.legend
    if not isinstance(legend, ColourScale):
        return []
    values, signs = (method.stats.by_class(name)[:, layout.items] for name in ("effect", "sign"))
    colours = None if cells.class_values is None else legend.cmap(legend.norm(cells.class_values))
    return [
        Effect(
            int(k),
            int(row_index),
            method.effect_wording.format_effect(values[k, row_index]),
            None if colours is None else to_hex(colours[k, row_index]),
        )
        for k, row_index in np.argwhere(signs)
    ]


def effects_caption(method: Method) -> str:
    if method.stats.result.is_corrected:
        return f"Numbers: {method.effect_wording.effect_name}, where held-out data confirms it."
    return (
        f"Numbers: {method.effect_wording.effect_name}, overstated if this data made the classes."
    )


def rows_note(method: Method, layout: Layout, are_user_selected: bool) -> str:
    """Return the footnote's sentence on which items are drawn, unless all are."""
    stats = method.stats
    if len(layout.items) == stats.ratings.n_items:
        return ""
    criterion = "most distinctive" if stats.n_classes > 1 else "most rated"
    rows = (
        f"{len(layout.items)} chosen"
        if are_user_selected
        else f"the {len(layout.items)} {criterion}"
    )
    return f" Rows: {rows} of {stats.ratings.n_items:,} items."


def map_content(
    method: Method, palette: Palette, are_user_selected: bool, layout: Layout
) -> Content:
    """Collect the heatmap's cells, legend, title and footnote."""
    stats = method.stats
    cells = method.heatmap.cells(layout, palette)
    if isinstance(cells.legend, ColourScale):
        users = (
            f"the mean of about {cells.band_size:,} users" if cells.band_size > 1 else "one user"
        )
        caption, note = (
            cells.legend.label,
            f"Colour: {cells.legend.description}. A column is {users}",
        )
    else:
        caption = ""
        note = "A column is one user"
        if cells.band_size > 1:
            note += f"; one in {cells.band_size:,} is drawn"
    is_users_labels = stats.result.is_given and not stats.result.model
    is_ranked = stats.n_classes > 1 and not is_users_labels
    note += ", the surest on the left." if is_ranked else "."
    classes = "classes" if stats.n_classes > 1 else "class"
    description = f"{classes} by {stats.result.model or stats.result.by}"
    if is_users_labels:
        description = f"given {classes}"
    return Content(
        f"{stats.ratings.name}: {stats.ratings.n_users:,} users in {stats.n_classes} {description}",
        layout,
        stats.sizes,
        partial(_paint_cells, cells),
        cells.legend,
        caption,
        note + rows_note(method, layout, are_user_selected),
        significant_effects(method, layout, cells),
    )


def _paint_cells(cells: Cells, sheet: Canvas, spans: Spans, top: float, bottom: float) -> None:
    # With "nearest", a pixel shows one cell. Smoothing would invent ratings for empty cells.
    style: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "origin": "upper"}
    if isinstance(cells.legend, ColourScale):
        style |= {"cmap": cells.legend.cmap, "norm": cells.legend.norm}
    for image, (start, stop) in zip(cells.images, spans, strict=True):
        sheet.axes.imshow(image, extent=(start, stop, bottom, top), **style)
