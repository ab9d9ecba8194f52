"""The paper's heatmap: the masked input, the same ordered by class, and the truth in that order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_number, format_values
from recsys_dpmcpm.data.ids import Ids, find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_HEATMAP_ITEMS
from recsys_dpmcpm.models.class_models.base import ClassModel
from recsys_dpmcpm.plots.displayed_classes import (
    SMALL_CLASS_SHARE,
    DisplayedClasses,
    classes_from_model,
)
from recsys_dpmcpm.plots.fonts import add_fallback_fonts
from recsys_dpmcpm.plots.ordering import order_items, resolve_item_codes
from recsys_dpmcpm.plots.style import (
    MISSING_COLOUR,
    EditableFigure,
    check_cmap,
    check_parts,
    level_colours,
    resolve_figure_size,
    root_figure,
    with_missing_colour,
)
from recsys_dpmcpm.plots.text_layout import LITERAL_TEXT, FontMetrics

PARTS = ("heading", "labels", "footnote")

_MAX_ROWS = 2000  # more users than this are averaged in bands
_MAX_TITLES, _MAX_TITLE_LENGTH = 100, 36
_MAX_LEGEND_LEVELS = 11
_TITLE_SCALE = 0.77  # of the default font size, for the items' titles
_MIN_PANEL_WIDTH, _HEIGHT, _FULL_TEXT_WIDTH = 2.6, 7.6, 6.5  # inches
# Each panel's name, in forms from long to short.
_PANEL_HEADINGS = (
    ("(a) Input", "(b) Input, ordered by class", "(c) Truth, in the same order"),
    ("(a) Input", "(b) By class", "(c) Truth"),
    ("(a)", "(b)", "(c)"),
)


def plot_heatmap(
    model: ClassModel,
    train: Ratings | None = None,
    truth: Ratings | None = None,
    *,
    title: str | None = None,
    size: Sequence[float] | None = None,
    figure: Figure | SubFigure | None = None,
    cmap: str | Colormap | None = None,
    vmax: float | None = None,
    items: Ids | None = None,
    parts: Sequence[str] | None = None,
) -> Figure:
    """Draw the paper's Figure 2: the ratings as given, and sorted by class.

    Parameters
    ----------
    model : DPMCPM, DPMPM or OrdinalDPM
        It has been fitted. The classes are the consensus of its `posterior()`.
    train : Ratings, optional
        By default they are those that the model was fitted to.
    truth : Ratings, optional
        The full ratings, for a third panel. They play no part in the order.
    title, size, figure, cmap
        As in `plot_classes`. A small figure names only some of the items.
    vmax : float, optional
        The rating at which the palette ends.
    items : ids or titles, optional
        The columns, in this order.
    parts : list, optional
        Which of "heading", the classes' "labels" and the "footnote" on the rows are drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
    >>> model = rd.DPMCPM(random_state=0).fit(ratings)
    >>> rd.plot_heatmap(model).savefig("heatmap.png")
    """
    options: dict[str, Any] = {"size": size, "figure": figure, "cmap": cmap, "vmax": vmax}
    return draw_heatmap(
        classes_from_model(model), train, truth, title, items=items, parts=parts, **options
    )


def check_heatmap(
    fitted: Ratings,
    size: Any = None,
    figure: Any = None,
    cmap: Any = None,
    vmax: float | None = None,
    items: Ids | None = None,
    parts: Any = None,
) -> None:
    """Validate the options of `plot_heatmap`, so that a mistake shows before a long fit."""
    resolve_figure_size(size, figure)
    _colour_scale(fitted.levels, cmap, vmax)
    check_parts(parts or (), PARTS)
    n_items = fitted.n_items if items is None else len(resolve_item_codes(items, fitted))
    if n_items > MAX_HEATMAP_ITEMS:
        raise InputError(
            f"A heatmap of {n_items:,} items passes the limit of {MAX_HEATMAP_ITEMS:,}. "
            "Take a dense_subset first."
        )


def draw_heatmap(
    classes: DisplayedClasses,
    train: Ratings | None,
    truth: Ratings | None,
    title: str | None,
    *,
    size: Any = None,
    figure: Any = None,
    cmap: Any = None,
    vmax: float | None = None,
    items: Ids | None = None,
    parts: Any = None,
) -> Figure:
    """Draw the figure of `plot_heatmap` from classes that are at hand."""
    fitted = classes.ratings
    check_heatmap(fitted, size, figure, cmap, vmax, items, parts)
    parts = check_parts(PARTS if parts is None else parts, PARTS)
    train = fitted if train is None else train
    users = classes.order_users()
    columns = order_items(fitted) if items is None else resolve_item_codes(items, fitted)
    panels = [(train, np.arange(fitted.n_users), np.sort(columns)), (train, users, columns)]
    panels += [] if truth is None else [(truth, users, columns)]
    band_size = -(-fitted.n_users // _MAX_ROWS)
    images = [
        _level_image(check_ratings(ratings), fitted, rows, order, band_size)
        for ratings, rows, order in panels
    ]

    line_height = FontMetrics.default(_TITLE_SCALE).line
    natural_width = np.clip(len(columns) * line_height, _MIN_PANEL_WIDTH, _MAX_TITLES * line_height)
    width, height = resolve_figure_size(size, figure) or (
        1.6 + (natural_width + 0.1) * len(panels),
        _HEIGHT,
    )
    figure = figure or EditableFigure((width, height))
    font = FontMetrics.default(np.clip(width / _FULL_TEXT_WIDTH, 0.7, 1))
    small_font, em = font.scaled(_TITLE_SCALE), font.em
    colours, norm = _colour_scale(fitted.levels, cmap, vmax)

    top = em + 1.4 * font.line
    if title or (title is None and "heading" in parts):
        missing_share = 1 - len(train) / (fitted.n_users * fitted.n_items)
        large_font = font.scaled(1.25)
        default_title = f"{fitted.name}, {missing_share:.0%} of the input missing"
        lines = large_font.wrap(title or default_title, width - 2 * em, 2)
        figure.suptitle("\n".join(lines), y=1 - em / height, size=large_font.size, **LITERAL_TEXT)
        top += len(lines) * large_font.line + 0.3 * em
    titles = fitted.item_labels()
    names = small_font.titles([titles[item] for item in columns], 0.24 * height, _MAX_TITLE_LENGTH)
    bottom = _add_legend(figure, fitted.levels, colours, norm, font, width)
    bottom += small_font.widest(names) + em + font.line * ("footnote" in parts)
    labels = classes.labels[users] + 1
    annotations = _class_annotations(labels, small_font, width) if "labels" in parts else []
    left = em + 1.2 * font.line * ("footnote" in parts)
    right = em
    if annotations:
        right += small_font.widest(label for _, label in annotations) + 0.6 * em
    step = (width - left - right + 0.8 * em) / len(panels)
    lefts = left + step * np.arange(len(panels))
    panel_width, panel_height = max(step - 0.8 * em, em), max(height - top - bottom, em)

    tick_step = int(np.ceil(len(columns) * small_font.line / panel_width - 1e-6))
    headings = next(
        (form for form in _PANEL_HEADINGS if font.widest(form) < panel_width), _PANEL_HEADINGS[-1]
    )
    name_of = dict(zip(columns, names, strict=True))
    all_axes: list[Axes] = []
    for x, image, heading, (*_, order) in zip(lefts, images, headings, panels, strict=False):
        corner = x / width, 1 - (top + panel_height) / height
        axes = figure.add_axes((*corner, panel_width / width, panel_height / height))
        # With "nearest", a pixel shows one cell. Smoothing would blend missing into false ratings.
        extent = (-0.5, len(order) - 0.5, fitted.n_users, 0)
        axes.imshow(
            image,
            colours,
            norm,
            aspect="auto",
            interpolation="nearest",
            origin="upper",
            extent=extent,
        )
        ticks = range(tick_step // 2, len(order), tick_step)
        axes.set_xticks(
            ticks, [name_of[order[tick]] for tick in ticks], rotation=90, **LITERAL_TEXT
        )
        axes.set_yticks([])
        axes.tick_params(length=2, width=0.4, pad=1.5, labelsize=small_font.size)
        axes.grid(False)
        axes.set_title(heading, fontsize=font.size, loc="left", pad=3)
        if all_axes:
            _draw_class_boundaries(axes, labels)
        all_axes.append(axes)
    _draw_class_annotations(
        all_axes[-1], annotations, fitted.n_users * small_font.line / panel_height, fitted.n_users
    )
    if "footnote" in parts:
        rows = f"{fitted.n_users:,} users"
        if band_size > 1:
            rows += f"; a row is the mean of {band_size:,} users"
        all_axes[0].set_ylabel(font.clip(rows, panel_height), fontsize=font.size, labelpad=3)
        note = f"{len(columns):,} items"
        if tick_step > 1:
            note += f"; one in {tick_step} is named"
        y = bottom - small_font.widest(names) - em - font.line / 2
        figure.text(
            0.5,
            y / height,
            font.clip(note, width - 2 * em),
            size=font.size,
            ha="center",
            va="center",
        )
    add_fallback_fonts(figure)
    return root_figure(figure)


def _colour_scale(levels: Array, cmap: Any, vmax: float | None) -> tuple[Colormap, Normalize]:
    """Return the colormap and the norm for level codes, which count from 0."""
    cmap = check_cmap(cmap)
    colours = (
        level_colours(len(levels)) if cmap is None else with_missing_colour(cmap, MISSING_COLOUR)
    )
    upper = max(len(levels) - 1.0, 1.0)
    if vmax is not None:
        if check_number("vmax", vmax) <= levels[0]:
            raise InputError(f"vmax must be above the lowest rating, {levels[0]:g}; got {vmax:g}.")
        beyond = max(vmax - levels[-1], 0) * upper / (np.ptp(levels) or 1)
        upper = float(np.interp(vmax, levels, range(len(levels))) + beyond)
    return colours, Normalize(0, upper)


def _level_image(
    ratings: Ratings, fitted: Ratings, users: Array, items: Array, band_size: int
) -> Array:
    """Return the mean level code in each band of users, or NaN if missing. (n_bands, n_items)"""
    user_codes = find_codes(ratings.users, fitted.users)[ratings.user_codes]
    item_codes = find_codes(ratings.items, fitted.items)[ratings.item_codes]
    if (user_codes < 0).any() or (item_codes < 0).any():
        raise InputError("train and truth must hold only users and items that the model knows.")
    if not np.isin(ratings.values, fitted.levels).all():
        raise InputError(
            f"The model's levels are {format_values(fitted.levels)}, but train or truth has "
            f"{format_values(ratings.levels)}. Discretize both in the same way."
        )
    shape = (-(-len(users) // band_size), len(items))
    columns = np.full(fitted.n_items, -1)
    columns[items] = np.arange(len(items))
    is_drawn = columns[item_codes] >= 0
    bands = np.argsort(users)[user_codes] // band_size
    cells = (bands * len(items) + columns[item_codes])[is_drawn]
    level_codes = np.searchsorted(fitted.levels, ratings.values[is_drawn])
    totals = np.bincount(cells, level_codes, shape[0] * shape[1])
    counts = np.bincount(cells, minlength=shape[0] * shape[1])
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan).reshape(shape)


def _class_blocks(labels: Array) -> tuple[Array, Array]:
    """Return each class's first row and its size, given the labels in the order drawn."""
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    return starts, np.diff(starts, append=len(labels))


def _draw_class_boundaries(axes: Axes, labels: Array) -> None:
    starts, sizes = _class_blocks(labels)
    for start, size in zip(starts[1:], sizes[1:], strict=True):
        if min(size, start) > 0.01 * len(labels):  # a wide line would hide a thin class
            axes.axhline(start, color="white", linewidth=2.4)
        axes.axhline(start, color="black", linewidth=0.9 if size > 0.01 * len(labels) else 0.3)


def _class_annotations(labels: Array, font: FontMetrics, width: float) -> list[tuple[float, str]]:
    """Return the middle row and the label of each large class, and one for all the small ones."""
    starts, sizes = _class_blocks(labels)
    is_large = sizes >= SMALL_CLASS_SHARE * len(labels)
    is_wide = bool(font.width(f"small classes: {len(labels):,}") < 0.2 * width)
    prefix = "class " if is_wide else ""
    annotations = [
        (start + size / 2, f"{prefix}{labels[start]}: {size:,}")
        for start, size in zip(starts[is_large], sizes[is_large], strict=True)
    ]
    if n_small := sizes[~is_large].sum():
        name = "small classes" if is_wide else "rest"
        annotations.append((len(labels) - n_small / 2, f"{name}: {n_small:,}"))
    return annotations


def _draw_class_annotations(
    axes: Axes, annotations: list[tuple[float, str]], line_height: float, n_rows: int
) -> None:
    """Draw the labels at least `line_height` rows apart. If too many, the last are left out."""
    annotations = annotations[: int(n_rows / line_height)]
    steps = (np.arange(len(annotations)) + 0.5) * line_height
    slack = np.maximum.accumulate(np.maximum([row for row, _ in annotations] - steps, 0))
    axes.yaxis.tick_right()
    ticks = steps + np.minimum(slack, n_rows - len(annotations) * line_height)
    axes.set_yticks(ticks, [label for _, label in annotations])
    axes.yaxis.set_tick_params(labelsize=axes.get_xticklabels()[0].get_fontsize())


def _add_legend(
    figure: Figure | SubFigure,
    levels: Array,
    colours: Colormap,
    norm: Normalize,
    font: FontMetrics,
    width: float,
) -> float:
    """Add the legend of rating levels, and return the inches that it takes from the bottom."""
    level_codes = np.unique(np.linspace(0, len(levels) - 1, _MAX_LEGEND_LEVELS).round().astype(int))
    names = (
        ["0 (not liked)", "1 (liked)"] if levels.tolist() == [0, 1] else [f"{v:g}" for v in levels]
    )
    entries = [(colours(norm(code)), names[code]) for code in level_codes]
    entries.append((tuple(colours.get_bad()), "missing"))
    handles = [
        Patch(facecolor=colour, edgecolor="#555555", linewidth=0.5, label=name)
        for colour, name in entries
    ]
    entry_width = font.widest(name for _, name in entries) + 2.4 * font.em
    n_lines = -(-len(entries) // max(int((width - 2 * font.em) / entry_width), 1))
    spacing = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 1, "labelspacing": 0.3}
    spacing |= {"borderpad": 0, "borderaxespad": 1, "handleheight": 0.7}
    ncols = -(-len(entries) // n_lines)
    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=ncols,
        frameon=False,
        fontsize=font.size,
        **spacing,
    )
    return (1.3 + 1.5 * n_lines) * font.em
