"""The order of a figure's items: the caller's, or one that puts similar items together."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values
from recsys_dpmcpm.data.ids import as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.titles import ItemFinder
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import InputError

_MAX_OPTIMAL_ORDERING_SIZE = 500  # its cost is cubic


def resolve_item_codes(items: Any, ratings: Ratings) -> Array:
    """Return the codes of the items that the caller names, by id or title, in that order."""
    ids = as_index(items)
    if not len(ids):
        raise InputError("items is empty. Name at least one, or leave it out.")
    codes = find_codes(ids, ratings.items)
    if (codes < 0).any() and ratings.titles:
        finder = ItemFinder(ratings)
        for index in np.flatnonzero(codes < 0):
            try:
                codes[index] = finder(str(ids[index]))
            except BadValueError as error:
                cause = str(error).replace("that the model knows", "in the data")
                hint = finder.hint(str(ids[index]))
                raise InputError(f"The item {format_values([ids[index]])} {cause}.{hint}") from None
    if (codes < 0).any():
        raise InputError(f"These items are not in the data: {format_values(ids[codes < 0])}.")
    is_duplicate = pd.Index(codes).duplicated()
    if is_duplicate.any():
        raise InputError(f"items names {format_values(ids[is_duplicate])} twice.")
    return codes


def average_linkage(distances: Array) -> tuple[Array, Array]:
    """Cluster by average linkage, and return the order of the leaves and SciPy's linkage."""
    condensed = np.maximum(squareform(distances, checks=False), 0)
    is_small = len(distances) <= _MAX_OPTIMAL_ORDERING_SIZE
    tree = hierarchy.linkage(condensed, "average", optimal_ordering=is_small)
    return hierarchy.leaves_list(tree), tree


def seriate(distances: Array) -> Array:
    """Return an order in which neighbours are close."""
    return np.arange(len(distances)) if len(distances) < 3 else average_linkage(distances)[0]


def order_items(train: Ratings) -> Array:
    """Order items by the cosine similarity of their residuals, starting at the best-rated end."""

    def group_means(codes: Array, values: Array, size: int) -> Array:
        return np.bincount(codes, values, size) / np.maximum(np.bincount(codes, minlength=size), 1)

    item_means = group_means(train.item_codes, train.values, train.n_items)
    residuals = train.values - item_means[train.item_codes]
    residuals -= group_means(train.user_codes, residuals, train.n_users)[train.user_codes]
    shape = (train.n_users, train.n_items)
    matrix = sparse.csr_array((residuals, (train.user_codes, train.item_codes)), shape)
    products = (matrix.T @ matrix).toarray()
    norms = np.sqrt(np.maximum(products.diagonal(), 1e-12))
    order = seriate(1 - products / np.outer(norms, norms))
    trend = (np.arange(len(order)) - (len(order) - 1) / 2) @ item_means[order]
    return order[::-1] if trend > 0 else order
