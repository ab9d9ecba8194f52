"""Orders of items: the caller's, or one that brings like together by the training ratings."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed
from recsys_dpmcpm.data.ids import as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.titles import ItemFinder
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import InputError

_MOST_FOR_OPTIMAL_ORDER = 500  # its cost is cubic


def chosen_items(named: Any, ratings: Ratings) -> Array:
    """The codes of the items that the caller names for a picture, by id or title, in that order."""
    if not len(ids := as_index(named)):
        raise InputError("items is empty. Name at least one, or leave it out.")
    codes = find_codes(ids, ratings.items)
    if (codes < 0).any() and ratings.titles:
        finder = ItemFinder(ratings)
        for place in np.flatnonzero(codes < 0):
            try:
                codes[place] = finder(str(ids[place]))
            except BadValueError as error:
                cause = str(error).replace("that the model knows", "in the data")
                hint = finder.hint(str(ids[place]))
                raise InputError(f"The item {listed([ids[place]])} {cause}.{hint}") from None
    if (codes < 0).any():
        raise InputError(f"These items are not in the data: {listed(ids[codes < 0])}.")
    if (is_twice := pd.Index(codes).duplicated()).any():
        raise InputError(f"items names {listed(ids[is_twice])} twice.")
    return codes


def cluster(distances: Array) -> tuple[Array, Array]:
    """By average linkage: the leaves' order, in which neighbours are close, and SciPy's tree."""
    condensed = np.maximum(squareform(distances, checks=False), 0)
    is_small = len(distances) <= _MOST_FOR_OPTIMAL_ORDER
    tree = hierarchy.linkage(condensed, "average", optimal_ordering=is_small)
    return hierarchy.leaves_list(tree), tree


def seriate(distances: Array) -> Array:
    """An order in which neighbours are close."""
    return np.arange(len(distances)) if len(distances) < 3 else cluster(distances)[0]


def order_items(train: Ratings) -> Array:
    """Items that the same users like more than usual sit together; the best liked come first."""

    def group_means(codes: Array, values: Array, size: int) -> Array:
        return np.bincount(codes, values, size) / np.maximum(np.bincount(codes, minlength=size), 1)

    item_means = group_means(train.item_codes, train.values, train.n_items)
    residuals = train.values - item_means[train.item_codes]
    residuals -= group_means(train.user_codes, residuals, train.n_users)[train.user_codes]
    shape = (train.n_users, train.n_items)
    matrix = sparse.csr_array((residuals, (train.user_codes, train.item_codes)), shape)
    products = (matrix.T @ matrix).toarray()
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-12))
    order = seriate(1 - products / np.outer(lengths, lengths))
    trend = (np.arange(len(order)) - (len(order) - 1) / 2) @ item_means[order]
    return order[::-1] if trend > 0 else order
