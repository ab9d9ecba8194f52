"""The map's cells: bands of users by taste or choices, and single users by answers."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import Colormap, Normalize, to_rgba_array

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.layout import Layout, drawn_cells
from recsys_dpmcpm.classes.residuals import fit_biases
from recsys_dpmcpm.classes.showing.colours import (
    GAP_COLOUR,
    AnswerColours,
    answer_colours,
    blues,
    diverging,
    sequential,
)
from recsys_dpmcpm.classes.table import Answers
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import item_level_counts

_MOST_BANDS, _FEWEST_BANDS = 150, 50
_RATINGS_IN_A_CELL = 4  # wanted on average, or a sparse map is mostly gaps and noise
_MOST_SINGLE_USERS = 600


class Scale(NamedTuple):
    colours: Colormap
    norm: Normalize
    label: str
    ticks: dict[float, str]  # empty for plain numbers


class Cells(NamedTuple):
    images: list[Array]  # for each class: (n_items, n_columns) of values, or of colours by answers
    key: Scale | AnswerColours
    band: int  # the users that a column stands for


def cells_of(found: Findings, layout: Layout, raw: bool) -> Cells:
    if isinstance(found.data, Answers):
        return _answer_cells(found.data, layout, found.sizes)
    ratings = found.ratings
    if found.by == "choices":
        return _choice_cells(ratings, layout, found.sizes)
    values = ratings.values if raw else fit_biases(ratings).residuals(ratings)
    bands = _bands(ratings, layout, found.sizes, values)
    means = bands.sums / np.where(bands.counts, bands.counts, np.nan)
    if raw:
        scale = Scale(sequential(), Normalize(*ratings.levels[[0, -1]]), "rating", {})
    else:
        # In wide bands the noise averages out, and a scale fitted to what is left would magnify it.
        reach = float(f"{max(np.nanquantile(np.abs(means), 0.9), values.std() / 2, 1e-9):.2g}")
        label = "rating minus what the user's generosity and the item's quality predict"
        ticks = {-reach: f"{-reach:g}: less", 0: "as expected", reach: f"+{reach:g}: more"}
        scale = Scale(diverging(), Normalize(-reach, reach), label, ticks)
    return Cells(np.split(means, bands.firsts[1:], axis=1), scale, bands.width)


def _choice_cells(log: Ratings, layout: Layout, sizes: Array) -> Cells:
    bands = _bands(log, layout, sizes, np.ones(len(log)))
    shares = bands.counts / bands.sizes
    top = float(f"{np.quantile(shares[shares > 0], 0.95):.1g}")
    ticks = {0: "none", top: f"{top:.1%}".replace(".0%", "%") + " or more" * (top < 1)}
    scale = Scale(blues(), Normalize(0, top), "the share of the users who chose the item", ticks)
    return Cells(np.split(shares, bands.firsts[1:], axis=1), scale, bands.width)


class _Bands(NamedTuple):
    sums: Array  # (n_items drawn, n_bands)
    counts: Array
    sizes: Array  # (n_bands,), in users
    firsts: Array  # each class's first band
    width: int  # the usual size


def _bands(ratings: Ratings, layout: Layout, sizes: Array, values: Array) -> _Bands:
    kept, rows, places = drawn_cells(ratings, layout)
    n_users, n_rows = ratings.n_users, len(layout.items)
    dense_enough = min(
        _RATINGS_IN_A_CELL * n_users * n_rows // max(len(kept), 1), n_users // _FEWEST_BANDS
    )
    band = max(-(-n_users // _MOST_BANDS), dense_enough if n_users > _MOST_BANDS else 1)
    widths = np.maximum(np.round(sizes / band), 1).astype(int)
    firsts = np.cumsum(widths) - widths
    columns = np.concatenate(
        [
            first + np.arange(n) * width // n
            for first, width, n in zip(firsts, widths, sizes, strict=True)
        ]
    )
    cells, size = rows * widths.sum() + columns[places], n_rows * widths.sum()
    sums, counts = (
        np.bincount(cells, each, size).reshape(n_rows, -1) for each in (values[kept], None)
    )
    return _Bands(sums, counts, np.bincount(columns), firsts, band)


def _answer_cells(answers: Answers, layout: Layout, sizes: Array) -> Cells:
    """Answers cannot be averaged, so of many users an even sample is drawn."""
    ratings, step = answers.ratings, -(-answers.ratings.n_users // _MOST_SINGLE_USERS)
    key = answer_colours(answers, layout.items, item_level_counts(ratings)[layout.items])
    codes = level_grid(ratings, layout)
    images = []
    for first, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        rows = zip(key.by_item, codes[:, first : first + size : step], strict=True)
        images.append(np.array([to_rgba_array([GAP_COLOUR, *own])[row] for own, row in rows]))
    return Cells(images, key, step)


def level_grid(ratings: Ratings, layout: Layout) -> Array:
    """Level codes plus 1, with 0 for a gap. (n_items drawn, n_users)"""
    kept, rows, places = drawn_cells(ratings, layout)
    grid = np.zeros((len(layout.items), ratings.n_users), np.min_scalar_type(len(ratings.levels)))
    grid[rows, places] = ratings.level_codes[kept] + 1
    return grid
