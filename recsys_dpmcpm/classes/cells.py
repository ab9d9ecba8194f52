"""Turns ratings into the heatmap's cells. Adjacent users of a class are averaged in bands."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.colours import AnswerColours, ColourScale
from recsys_dpmcpm.data.ratings import Ratings

# Heuristics for the number of columns. With fewer ratings in a cell, a map is mostly noise.
_MAX_BANDS, _MIN_BANDS = 150, 50
_TARGET_RATINGS_PER_CELL = 4


class Layout(NamedTuple):
    """The order of the heatmap's columns (users) and rows (items)."""

    users: Array  # codes, by class and then by falling membership probability
    items: Array  # codes of the items drawn
    blocks: Array | None = None  # the class (from 0) that each row is typical of, if sorted by it
    linkage: Array | None = None  # SciPy's linkage of the rows, if a dendrogram orders them


class Cells(NamedTuple):
    """The heatmap's images, and what their colours mean."""

    images: list[Array]  # for each class: (n_rows, n_columns) of values, or of colours by answers
    legend: ColourScale | AnswerColours
    band_size: int  # the number of users that a column stands for
    class_values: Array | None  # (n_classes, n_rows): each whole class's value on the same scale


def _select_items(ratings: Ratings, items: Array) -> tuple[Array, Array]:
    """Return the indices of those items' ratings, and each such rating's position in `items`."""
    positions = np.full(ratings.n_items, -1)
    positions[items] = np.arange(len(items))
    indices = np.flatnonzero(positions[ratings.item_codes] >= 0)
    return indices, positions[ratings.item_codes[indices]]


def dense_columns(ratings: Ratings, items: Array, values: Array, fill_value: float) -> Array:
    """Scatter `values`, one for each rating, into an array of shape (n_users, len(items))."""
    indices, columns = _select_items(ratings, items)
    matrix = np.full((ratings.n_users, len(items)), fill_value)
    matrix[ratings.user_codes[indices], columns] = values[indices]
    return matrix


def level_grid(ratings: Ratings, layout: Layout) -> Array:
    """Return level codes plus 1, and 0 for a missing value, as (n_rows, n_users in drawn order)."""
    indices, rows = _select_items(ratings, layout.items)
    grid = np.zeros((len(layout.items), ratings.n_users), np.min_scalar_type(len(ratings.levels)))
    grid[rows, np.argsort(layout.users)[ratings.user_codes[indices]]] = (
        ratings.level_codes[indices] + 1
    )
    return grid


class _Bands:
    """Each class's users, cut into bands of about `width` users."""

    def __init__(self, ratings: Ratings, layout: Layout, class_sizes: Array) -> None:
        self.rating_indices, rows = _select_items(ratings, layout.items)
        n_users, n_rows = ratings.n_users, len(layout.items)
        self.width = -(-n_users // _MAX_BANDS)
        if n_users > _MAX_BANDS:  # sparse data gets wider bands
            n_ratings = max(len(self.rating_indices), 1)
            width_for_density = _TARGET_RATINGS_PER_CELL * n_users * n_rows // n_ratings
            self.width = max(self.width, min(width_for_density, n_users // _MIN_BANDS))
        n_bands = np.maximum(np.round(class_sizes / self.width), 1).astype(int)
        self._offsets = np.cumsum(n_bands) - n_bands
        user_bands = np.concatenate(
            [
                offset + np.arange(size) * n // size
                for offset, n, size in zip(self._offsets, n_bands, class_sizes, strict=True)
            ]
        )
        self.sizes = np.bincount(user_bands)
        self._shape = (n_rows, len(self.sizes))
        columns = np.argsort(layout.users)[ratings.user_codes[self.rating_indices]]
        self._cells = rows * len(self.sizes) + user_bands[columns]

    def sums(self, values: Array | None = None) -> Array:
        """Sum `values`, one for each of `rating_indices`, or else count. (n_rows, n_bands)"""
        return np.bincount(self._cells, values, np.prod(self._shape)).reshape(self._shape)

    def split_by_class(self, image: Array) -> list[Array]:
        return np.split(image, self._offsets[1:], axis=1)


def band_means(
    ratings: Ratings, layout: Layout, class_sizes: Array, values: Array
) -> tuple[list[Array], int]:
    """Return each class's image of mean `values`, with NaN if unrated, and the band size."""
    bands = _Bands(ratings, layout, class_sizes)
    counts = bands.sums()
    means = bands.sums(values[bands.rating_indices]) / np.where(counts, counts, np.nan)
    return bands.split_by_class(means), bands.width


def band_shares(log: Ratings, layout: Layout, class_sizes: Array) -> tuple[list[Array], int]:
    """Return each class's image of the share of users who chose the item, and the band size."""
    bands = _Bands(log, layout, class_sizes)
    return bands.split_by_class(bands.sums() / bands.sizes), bands.width


def correlation_distances(images: list[Array]) -> Array:
    """Return 1 minus the correlation of each pair of rows, with NaN as 0. (n_rows, n_rows)"""
    rows = np.nan_to_num(np.hstack(images))
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return np.asarray(1 - rows @ rows.T)
