"""What a picture with a row for each item and a block for each class has to show."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Cells, Layout
from recsys_dpmcpm.classes.colours import AnswerColours, Palette, Scale
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.plots.text_layout import Sheet

Spans = list[tuple[float, float]]  # each class's left and right edge


class Effect(NamedTuple):
    of_class: int
    row: int
    text: str
    colour: str | None


class Content(NamedTuple):
    title: str
    layout: Layout
    widths: Array  # of the classes, in any unit
    paint: Callable[[Sheet, Spans, float, float], None]  # between a top and a bottom
    key: Scale | AnswerColours
    caption: str  # of the key
    footnote: str
    effects: list[Effect]
    row: float = 1.45  # its height in ems, where the size is free
    labels_beside: bool = True  # if there is room; or else below


def clear_effects(method: Method, layout: Layout, cells: Cells) -> list[Effect]:
    """Those that are clearly not everyone's, coloured on the scale of the cells."""
    if not isinstance(key := cells.key, Scale):
        return []
    values, signs = (method.stats.by_class(name)[:, layout.items] for name in ("effect", "sign"))
    colours = None if cells.of_classes is None else key.colours(key.norm(cells.of_classes))
    return [
        Effect(
            int(at),
            int(row),
            method.effect_wording.format_effect(values[at, row]),
            None if colours is None else to_hex(colours[at, row]),
        )
        for at, row in np.argwhere(signs)
    ]


def effects_caption(method: Method) -> str:
    if method.stats.result.is_corrected:
        return f"Numbers: {method.effect_wording.effect_name}, where held-out data confirms it."
    return (
        f"Numbers: {method.effect_wording.effect_name}, overstated if this data made the classes."
    )


def rows_note(method: Method, layout: Layout, are_chosen: bool) -> str:
    stats = method.stats
    if len(layout.items) == stats.ratings.n_items:
        return ""
    which = "most distinctive" if stats.n_classes > 1 else "most rated"
    rows = f"{len(layout.items)} chosen" if are_chosen else f"the {len(layout.items)} {which}"
    return f" Rows: {rows} of {stats.ratings.n_items:,} items."


def map_content(method: Method, palette: Palette, are_chosen: bool, layout: Layout) -> Content:
    stats = method.stats
    cells = method.heatmap.cells(layout, palette)
    if isinstance(cells.key, Scale):
        users = f"the mean of about {cells.band:,} users" if cells.band > 1 else "one user"
        caption, note = cells.key.label, f"Colour: {cells.key.meaning}. A column is {users}"
    else:
        caption = ""
        note = "A column is one user" + f"; one in {cells.band:,} is drawn" * (cells.band > 1)
    is_ranked = stats.n_classes > 1 and not stats.result.is_given
    note += ", the surest on the left." if is_ranked else "."
    classes = "class" + "es" * (stats.n_classes > 1)
    how = f"given {classes}" if stats.result.is_given else f"{classes} by {stats.result.by}"
    return Content(
        f"{stats.ratings.name}: {stats.ratings.n_users:,} users in {stats.n_classes} {how}",
        layout,
        stats.sizes,
        partial(_paint_cells, cells),
        cells.key,
        caption,
        note + rows_note(method, layout, are_chosen),
        clear_effects(method, layout, cells),
    )


def _paint_cells(cells: Cells, sheet: Sheet, spans: Spans, top: float, bottom: float) -> None:
    # With "nearest", a pixel shows one cell. Smoothing would blend gaps into false ratings.
    style: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "origin": "upper"}
    if isinstance(cells.key, Scale):
        style |= {"cmap": cells.key.colours, "norm": cells.key.norm}
    for image, (start, stop) in zip(cells.images, spans, strict=True):
        sheet.axes.imshow(image, extent=(start, stop, bottom, top), **style)
