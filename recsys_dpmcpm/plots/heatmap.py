"""The paper's heatmap: the masked input, the same ordered by class, and the truth in that order."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_HEATMAP_ITEMS
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.plots.ordering import order_items
from recsys_dpmcpm.plots.shown import SMALL_CLASS, Shown, of_model
from recsys_dpmcpm.plots.style import MISSING_COLOUR, item_ticks, level_colours, literal

_MAX_ROWS = 2000  # more users than this are averaged in bands
_MAX_TITLES = 100
_MAX_LEGEND_LEVELS = 11


def plot_heatmap(
    model: DPMCPM,
    train: Ratings | None = None,
    truth: Ratings | None = None,
    *,
    title: str | None = None,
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
    title : str, optional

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
    return draw_heatmap(of_model(model), train, truth, title)


def draw_heatmap(
    shown: Shown, train: Ratings | None, truth: Ratings | None, title: str | None
) -> Figure:
    known = shown.ratings
    if known.n_items > MAX_HEATMAP_ITEMS:
        raise InputError(
            f"A heatmap of {known.n_items:,} items passes the limit of {MAX_HEATMAP_ITEMS:,}. "
            "Take a dense_subset first."
        )
    train = known if train is None else train
    users, items = shown.order_users(), order_items(known)
    panels = [
        ("Input", train, np.arange(known.n_users), np.arange(known.n_items)),
        ("Input, ordered by class", train, users, items),
        *([] if truth is None else [("Truth, in the same order", truth, users, items)]),
    ]
    panel_width = float(np.clip(0.092 * known.n_items, 2.6, 0.092 * _MAX_TITLES))
    figure = Figure((1.2 + panel_width * len(panels), 7.6), layout="constrained")
    band = -(-known.n_users // _MAX_ROWS)
    all_axes = figure.subplots(1, len(panels), sharey=False)
    for index, (axes, (name, ratings, rows, columns)) in enumerate(
        zip(all_axes, panels, strict=True)
    ):
        _draw_panel(
            axes, _image(check_ratings(ratings), known, rows, columns, band), known, columns
        )
        axes.set_title(f"({'abc'[index]}) {name}", fontsize=10, loc="left")
        if index:
            _mark_classes(axes, shown.labels[users] + shown.first_number, axes is all_axes[-1])
    banded = f"; each row is the mean of the ratings of {band:,} users" if band > 1 else ""
    all_axes[0].set_ylabel(f"{known.n_users:,} users{banded}", fontsize=9)
    missing = 1 - len(train) / (known.n_users * known.n_items)
    heading = title or f"{known.name}, {missing:.0%} of the input missing"
    figure.suptitle(literal(heading), fontsize=11)
    _add_legend(figure, known.levels)
    return figure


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
    cells = np.argsort(users)[user_codes] // band * len(items) + np.argsort(items)[item_codes]
    places = np.searchsorted(known.levels, ratings.values)
    totals, counts = (np.bincount(cells, part, shape[0] * shape[1]) for part in (places, None))
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan).reshape(shape)


def _draw_panel(axes: Axes, image: Array, known: Ratings, items: Array) -> None:
    # With "nearest", a pixel shows one cell. Smoothing would blend missing into false ratings.
    axes.imshow(
        image,
        cmap=level_colours(len(known.levels)),
        vmin=0,
        vmax=max(len(known.levels) - 1, 1),
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, len(items) - 0.5, known.n_users, 0),
    )
    step = -(-len(items) // _MAX_TITLES)
    titles = item_ticks(known.item_labels(), items[::step])
    axes.set_xticks(range(0, len(items), step), titles, rotation=90, fontsize=6.5)
    if step > 1:
        axes.set_xlabel(f"{len(items):,} items; one in {step} is named", fontsize=9)
    axes.set_yticks([])
    axes.tick_params(length=2, width=0.4, pad=1.5)


def _mark_classes(axes: Axes, labels: Array, with_sizes: bool) -> None:
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    sizes = np.diff(starts, append=len(labels))
    for start, size in zip(starts[1:], sizes[1:], strict=True):
        if min(size, start) > 0.01 * len(labels):  # a wide line would hide a thin class
            axes.axhline(start, color="white", linewidth=2.4)
        axes.axhline(start, color="black", linewidth=0.9 if size > 0.01 * len(labels) else 0.3)
    if not with_sizes:
        return
    large = sizes >= SMALL_CLASS * len(labels)
    places = list(starts[large] + sizes[large] / 2)
    texts = [
        f"class {labels[at]}: {size:,}"
        for at, size in zip(starts[large], sizes[large], strict=True)
    ]
    if not large.all():
        bottom = len(labels) - sizes[~large].sum() / 2
        places = [*np.minimum(places, bottom - SMALL_CLASS * len(labels)), bottom]
        texts.append(f"small classes: {sizes[~large].sum():,}")
    axes.yaxis.tick_right()
    axes.yaxis.set_label_position("right")
    axes.set_yticks(places, texts, fontsize=7)
    axes.set_ylabel("users in each class", fontsize=9)


def _add_legend(figure: Figure, levels: Array) -> None:
    colours, top = level_colours(len(levels)), max(len(levels) - 1, 1)
    shown = np.unique(np.linspace(0, len(levels) - 1, _MAX_LEGEND_LEVELS).round().astype(int))
    names = (
        ["0 (not liked)", "1 (liked)"] if levels.tolist() == [0, 1] else [f"{v:g}" for v in levels]
    )
    entries = [(colours(place / top), names[place]) for place in shown]
    handles = [
        Patch(facecolor=colour, edgecolor="#555555", linewidth=0.5, label=name)
        for colour, name in [*entries, (MISSING_COLOUR, "missing")]
    ]
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=len(handles),
        frameon=False,
        fontsize=9,
        columnspacing=1.1,
        handletextpad=0.4,
    )
