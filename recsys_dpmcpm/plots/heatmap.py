"""The paper's heatmap: the masked input, the same ordered by class, and the truth in that order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_number, listed
from recsys_dpmcpm.data.ids import Ids, find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_HEATMAP_ITEMS
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.plots.displayed_classes import SMALL_CLASS, Shown, of_model
from recsys_dpmcpm.plots.fonts import with_fonts
from recsys_dpmcpm.plots.ordering import chosen_items, order_items
from recsys_dpmcpm.plots.style import (
    MISSING_COLOUR,
    EditableFigure,
    check_parts,
    colour_map,
    level_colours,
    room_for,
    whole_figure,
    with_gap_colour,
)
from recsys_dpmcpm.plots.text_layout import PLAIN, Lettering

PARTS = ("heading", "labels", "footnote")

_MAX_ROWS = 2000  # more users than this are averaged in bands
_MAX_TITLES, _TITLE_LETTERS = 100, 36
_MAX_LEGEND_LEVELS = 11
_TITLE_SCALE = 0.77  # of the usual text, for the items' titles
_LEAST_PANEL, _HEIGHT, _FULL_TEXT_WIDTH = 2.6, 7.6, 6.5  # inches
# Each panel's name, in forms from long to short.
_PANELS = (
    ("(a) Input", "(b) Input, ordered by class", "(c) Truth, in the same order"),
    ("(a) Input", "(b) By class", "(c) Truth"),
    ("(a)", "(b)", "(c)"),
)


def plot_heatmap(
    model: DPMCPM,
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
    model : DPMCPM or DPMPM
        It has been fitted. The classes are its `labels_`, which come from one draw. For classes to
        rely on, see `find_classes`.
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
    return draw_heatmap(of_model(model), train, truth, title, items=items, parts=parts, **options)


def check_heatmap(
    known: Ratings,
    size: Any = None,
    figure: Any = None,
    cmap: Any = None,
    vmax: float | None = None,
    items: Ids | None = None,
    parts: Any = None,
) -> None:
    """So that a mistake shows before a long fit."""
    room_for(size, figure)
    _scale(known.levels, cmap, vmax)
    check_parts(parts or (), PARTS)
    n_items = known.n_items if items is None else len(chosen_items(items, known))
    if n_items > MAX_HEATMAP_ITEMS:
        raise InputError(
            f"A heatmap of {n_items:,} items passes the limit of {MAX_HEATMAP_ITEMS:,}. "
            "Take a dense_subset first."
        )


def draw_heatmap(
    shown: Shown,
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
    known = shown.ratings
    check_heatmap(known, size, figure, cmap, vmax, items, parts)
    parts = check_parts(PARTS if parts is None else parts, PARTS)
    train = known if train is None else train
    users = shown.order_users()
    columns = order_items(known) if items is None else chosen_items(items, known)
    panels = [(train, np.arange(known.n_users), np.sort(columns)), (train, users, columns)]
    panels += [] if truth is None else [(truth, users, columns)]
    band = -(-known.n_users // _MAX_ROWS)
    images = [_image(check_ratings(each), known, rows, own, band) for each, rows, own in panels]

    pitch = Lettering.usual(_TITLE_SCALE).line
    panel = np.clip(len(columns) * pitch, _LEAST_PANEL, _MAX_TITLES * pitch)
    width, height = room_for(size, figure) or (1.6 + (panel + 0.1) * len(panels), _HEIGHT)
    figure = figure or EditableFigure((width, height))
    text = Lettering.usual(np.clip(width / _FULL_TEXT_WIDTH, 0.7, 1))
    small, em = text.scaled(_TITLE_SCALE), text.em
    colours, norm = _scale(known.levels, cmap, vmax)

    top = em + 1.4 * text.line
    if title or (title is None and "heading" in parts):
        missing = 1 - len(train) / (known.n_users * known.n_items)
        large = text.scaled(1.25)
        usual = f"{known.name}, {missing:.0%} of the input missing"
        lines = large.wrap(title or usual, width - 2 * em, 2)
        figure.suptitle("\n".join(lines), y=1 - em / height, size=large.size, **PLAIN)
        top += len(lines) * large.line + 0.3 * em
    titles = known.item_labels()
    names = small.titles([titles[item] for item in columns], 0.24 * height, _TITLE_LETTERS)
    bottom = _add_legend(figure, known.levels, colours, norm, text, width)
    bottom += small.widest(names) + em + text.line * ("footnote" in parts)
    labels = shown.labels[users] + shown.first_number
    marks = _class_marks(labels, small, width) if "labels" in parts else []
    left = em + 1.2 * text.line * ("footnote" in parts)
    right = em + (small.widest(mark for _, mark in marks) + 0.6 * em if marks else 0)
    step = (width - left - right + 0.8 * em) / len(panels)
    lefts = left + step * np.arange(len(panels))
    across, tall = max(step - 0.8 * em, em), max(height - top - bottom, em)

    every = int(np.ceil(len(columns) * small.line / across - 1e-6))
    headings = next((own for own in _PANELS if text.widest(own) < across), _PANELS[-1])
    name_of = dict(zip(columns, names, strict=True))
    all_axes: list[Axes] = []
    for x, image, heading, (*_, order) in zip(lefts, images, headings, panels, strict=False):
        corner = x / width, 1 - (top + tall) / height
        axes = figure.add_axes((*corner, across / width, tall / height))
        # With "nearest", a pixel shows one cell. Smoothing would blend missing into false ratings.
        extent = (-0.5, len(order) - 0.5, known.n_users, 0)
        axes.imshow(
            image,
            colours,
            norm,
            aspect="auto",
            interpolation="nearest",
            origin="upper",
            extent=extent,
        )
        places = range(every // 2, len(order), every)
        axes.set_xticks(places, [name_of[order[at]] for at in places], rotation=90, **PLAIN)
        axes.set_yticks([])
        axes.tick_params(length=2, width=0.4, pad=1.5, labelsize=small.size)
        axes.grid(False)
        axes.set_title(heading, fontsize=text.size, loc="left", pad=3)
        if all_axes:
            _part_classes(axes, labels)
        all_axes.append(axes)
    _label_classes(all_axes[-1], marks, known.n_users * small.line / tall, known.n_users)
    if "footnote" in parts:
        rows = f"{known.n_users:,} users" + f"; a row is the mean of {band:,} users" * (band > 1)
        all_axes[0].set_ylabel(text.clip(rows, tall), fontsize=text.size, labelpad=3)
        note = f"{len(columns):,} items" + f"; one in {every} is named" * (every > 1)
        y = bottom - small.widest(names) - em - text.line / 2
        figure.text(
            0.5,
            y / height,
            text.clip(note, width - 2 * em),
            size=text.size,
            ha="center",
            va="center",
        )
    with_fonts(figure)
    return whole_figure(figure)


def _scale(levels: Array, cmap: Any, vmax: float | None) -> tuple[Colormap, Normalize]:
    """The colours of the levels' numbers, which count from 0."""
    cmap = colour_map(cmap)
    colours = level_colours(len(levels)) if cmap is None else with_gap_colour(cmap, MISSING_COLOUR)
    top = max(len(levels) - 1.0, 1.0)
    if vmax is not None:
        if check_number("vmax", vmax) <= levels[0]:
            raise InputError(f"vmax must be above the lowest rating, {levels[0]:g}; got {vmax:g}.")
        beyond = max(vmax - levels[-1], 0) * top / (np.ptp(levels) or 1)
        top = float(np.interp(vmax, levels, range(len(levels))) + beyond)
    return colours, Normalize(0, top)


def _image(ratings: Ratings, known: Ratings, users: Array, items: Array, band: int) -> Array:
    """Level numbers, with NaN for missing. (n_bands, n_items)"""
    user_codes = find_codes(ratings.users, known.users)[ratings.user_codes]
    item_codes = find_codes(ratings.items, known.items)[ratings.item_codes]
    if (user_codes < 0).any() or (item_codes < 0).any():
        raise InputError("train and truth must hold only users and items that the model knows.")
    if not np.isin(ratings.values, known.levels).all():
        raise InputError(
            f"The model's levels are {listed(known.levels)}, but train or truth has "
            f"{listed(ratings.levels)}. Discretize both in the same way."
        )
    shape = (-(-len(users) // band), len(items))
    columns = np.full(known.n_items, -1)
    columns[items] = np.arange(len(items))
    is_drawn = columns[item_codes] >= 0
    cells = (np.argsort(users)[user_codes] // band * len(items) + columns[item_codes])[is_drawn]
    places = np.searchsorted(known.levels, ratings.values[is_drawn])
    totals, counts = (np.bincount(cells, part, shape[0] * shape[1]) for part in (places, None))
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan).reshape(shape)


def _blocks(labels: Array) -> tuple[Array, Array]:
    """Each class's first row, and its size."""
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    return starts, np.diff(starts, append=len(labels))


def _part_classes(axes: Axes, labels: Array) -> None:
    starts, sizes = _blocks(labels)
    for start, size in zip(starts[1:], sizes[1:], strict=True):
        if min(size, start) > 0.01 * len(labels):  # a wide line would hide a thin class
            axes.axhline(start, color="white", linewidth=2.4)
        axes.axhline(start, color="black", linewidth=0.9 if size > 0.01 * len(labels) else 0.3)


def _class_marks(labels: Array, lettering: Lettering, width: float) -> list[tuple[float, str]]:
    """Each large class's middle row and its words, and then those of all the small ones."""
    starts, sizes = _blocks(labels)
    large = sizes >= SMALL_CLASS * len(labels)
    is_roomy = bool(lettering.width(f"small classes: {len(labels):,}") < 0.2 * width)
    marks = [
        (start + size / 2, f"{'class ' * is_roomy}{labels[start]}: {size:,}")
        for start, size in zip(starts[large], sizes[large], strict=True)
    ]
    if n_small := sizes[~large].sum():
        name = "small classes" if is_roomy else "rest"
        marks.append((len(labels) - n_small / 2, f"{name}: {n_small:,}"))
    return marks


def _label_classes(axes: Axes, marks: list[tuple[float, str]], pitch: float, n_rows: int) -> None:
    """Labels are moved apart to `pitch` rows. If there are too many, the last are left out."""
    marks = marks[: int(n_rows / pitch)]
    steps = (np.arange(len(marks)) + 0.5) * pitch
    slack = np.maximum.accumulate(np.maximum([row for row, _ in marks] - steps, 0))
    axes.yaxis.tick_right()
    places = steps + np.minimum(slack, n_rows - len(marks) * pitch)
    axes.set_yticks(places, [words for _, words in marks])
    axes.yaxis.set_tick_params(labelsize=axes.get_xticklabels()[0].get_fontsize())


def _add_legend(
    figure: Figure | SubFigure,
    levels: Array,
    colours: Colormap,
    norm: Normalize,
    lettering: Lettering,
    width: float,
) -> float:
    """Returns the inches that it takes from the bottom."""
    shown = np.unique(np.linspace(0, len(levels) - 1, _MAX_LEGEND_LEVELS).round().astype(int))
    names = (
        ["0 (not liked)", "1 (liked)"] if levels.tolist() == [0, 1] else [f"{v:g}" for v in levels]
    )
    entries = [(colours(norm(place)), names[place]) for place in shown]
    entries.append((tuple(colours.get_bad()), "missing"))
    handles = [
        Patch(facecolor=colour, edgecolor="#555555", linewidth=0.5, label=name)
        for colour, name in entries
    ]
    each = lettering.widest(name for _, name in entries) + 2.4 * lettering.em
    n_lines = -(-len(entries) // max(int((width - 2 * lettering.em) / each), 1))
    in_ems = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 1, "labelspacing": 0.3}
    in_ems |= {"borderpad": 0, "borderaxespad": 1, "handleheight": 0.7}
    ncols = -(-len(entries) // n_lines)
    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=ncols,
        frameon=False,
        fontsize=lettering.size,
        **in_ems,
    )
    return (1.3 + 1.5 * n_lines) * lettering.em
