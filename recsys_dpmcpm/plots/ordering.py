"""Orders of items that bring like together. They use the training ratings only."""

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings


def seriate(distances: Array) -> Array:
    """An order in which neighbours are close."""
    if len(distances) < 3:
        return np.arange(len(distances))
    condensed = np.maximum(squareform(distances, checks=False), 0)
    tree = hierarchy.linkage(condensed, "average", optimal_ordering=len(distances) <= 500)
    return np.asarray(hierarchy.leaves_list(tree))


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
