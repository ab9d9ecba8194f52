"""The map's cells: which users and items they stand for, and the means of bands of users."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.colours import AnswerColours, Scale
from recsys_dpmcpm.data.ratings import Ratings

_MOST_BANDS, _FEWEST_BANDS = 150, 50
_RATINGS_IN_A_CELL = 4  # wanted on average, or a sparse map is mostly gaps and noise


class Layout(NamedTuple):
    users: Array  # codes: by class, and the surest members first
    items: Array  # codes of the items drawn
    blocks: Array | None = None  # the class (from 0) that each marks most, if they go by that
    tree: Array | None = None  # SciPy's linkage of the rows, if they go by a dendrogram


class Cells(NamedTuple):
    images: list[Array]  # for each class: (n_rows, n_columns) of values, or of colours by answers
    key: Scale | AnswerColours
    band: int  # the users that a column stands for
    of_classes: Array | None  # (n_classes, n_rows): each whole class's value on the same scale


def _places(ratings: Ratings, items: Array) -> tuple[Array, Array]:
    """The ratings of those items: their places in `ratings`, and their items' in `items`."""
    rows = np.full(ratings.n_items, -1)
    rows[items] = np.arange(len(items))
    kept = np.flatnonzero(rows[ratings.item_codes] >= 0)
    return kept, rows[ratings.item_codes[kept]]


def dense_columns(ratings: Ratings, items: Array, values: Array, gap: float) -> Array:
    """`values`, one for each rating, as (n_users, len(items))."""
    kept, columns = _places(ratings, items)
    matrix = np.full((ratings.n_users, len(items)), gap)
    matrix[ratings.user_codes[kept], columns] = values[kept]
    return matrix


def level_grid(ratings: Ratings, layout: Layout) -> Array:
    """Level codes plus 1, with 0 for a gap. (n_rows, n_users in the order drawn)"""
    kept, rows = _places(ratings, layout.items)
    grid = np.zeros((len(layout.items), ratings.n_users), np.min_scalar_type(len(ratings.levels)))
    grid[rows, np.argsort(layout.users)[ratings.user_codes[kept]]] = ratings.level_codes[kept] + 1
    return grid


class _Bands:
    """Each class's users, cut into bands of about `width`."""

    def __init__(self, ratings: Ratings, layout: Layout, class_sizes: Array) -> None:
        self.kept, rows = _places(ratings, layout.items)
        n_users, n_rows = ratings.n_users, len(layout.items)
        dense_enough = _RATINGS_IN_A_CELL * n_users * n_rows // max(len(self.kept), 1)
        dense_enough = min(dense_enough, n_users // _FEWEST_BANDS)
        self.width = max(-(-n_users // _MOST_BANDS), dense_enough if n_users > _MOST_BANDS else 1)
        n_bands = np.maximum(np.round(class_sizes / self.width), 1).astype(int)
        self._firsts = np.cumsum(n_bands) - n_bands
        bands = np.concatenate(
            [
                first + np.arange(size) * n // size
                for first, n, size in zip(self._firsts, n_bands, class_sizes, strict=True)
            ]
        )
        self.sizes = np.bincount(bands)
        self._shape = (n_rows, len(self.sizes))
        places = np.argsort(layout.users)[ratings.user_codes[self.kept]]
        self._cells = rows * len(self.sizes) + bands[places]

    def sums(self, values: Array | None = None) -> Array:
        """Of `values`, one for each kept rating, or else the counts. (n_rows, n_bands)"""
        return np.bincount(self._cells, values, np.prod(self._shape)).reshape(self._shape)

    def by_class(self, image: Array) -> list[Array]:
        return np.split(image, self._firsts[1:], axis=1)


def band_means(
    ratings: Ratings, layout: Layout, class_sizes: Array, values: Array
) -> tuple[list[Array], int]:
    """Each class's image of mean `values`, with NaN for a gap, and the users in a band."""
    bands = _Bands(ratings, layout, class_sizes)
    counts = bands.sums()
    means = bands.sums(values[bands.kept]) / np.where(counts, counts, np.nan)
    return bands.by_class(means), bands.width


def band_shares(log: Ratings, layout: Layout, class_sizes: Array) -> tuple[list[Array], int]:
    """Each class's image of the shares of users who chose the item, and the users in a band."""
    bands = _Bands(log, layout, class_sizes)
    return bands.by_class(bands.sums() / bands.sizes), bands.width


def uncorrelation(images: list[Array]) -> Array:
    """1 minus the correlation between the rows, with a gap counted as 0. (n_rows, n_rows)"""
    rows = np.nan_to_num(np.hstack(images))
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return np.asarray(1 - rows @ rows.T)
