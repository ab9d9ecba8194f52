"""Sparse tables of nearest neighbours, built without a table of all pairs."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array

_MAX_BLOCK_CELLS = 2**23  # of a product at a time: about 100 MB if none is 0


def take_rows(matrix: sparse.csr_array, rows: Array) -> sparse.csr_array:
    """`matrix[rows]`, and quickly for one. The row -1 is the last."""
    if len(rows) != 1:
        return matrix[rows]
    start, stop = matrix.indptr[rows[0] % matrix.shape[0] :][:2]
    parts = (
        matrix.data[start:stop],
        matrix.indices[start:stop],
        np.array([0, stop - start], matrix.indptr.dtype),
    )
    return sparse.csr_array(parts, (1, matrix.shape[1]))


def scale_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors) @ matrix)


def normalise_rows(matrix: sparse.csr_array, power: int) -> sparse.csr_array:
    """Rows that sum to 1, or with `power` 2 have the length 1. An empty row stays empty."""
    norms = matrix.power(power).sum(axis=1) ** (1 / power)
    return scale_rows(matrix, 1 / np.where(norms > 0, norms, 1))


def keep_top_k(matrix: sparse.csr_array, n: int) -> sparse.csr_array:
    """Keeps the `n` largest entries of each row. It changes `matrix`."""
    for row in np.flatnonzero(np.diff(matrix.indptr) > n):
        values = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]
        values[np.argpartition(values, -n)[:-n]] = 0
    matrix.eliminate_zeros()
    return matrix.copy()  # which frees the room of the dropped entries


def top_k_product(
    left: sparse.csr_array, right: sparse.csr_array, n: int, selves: Array
) -> sparse.csr_array:
    """The `n` largest entries in each row of `left @ right`, leaving out its column in `selves`."""
    step = max(_MAX_BLOCK_CELLS // right.shape[1], 1)
    blocks = []
    for start in range(0, max(left.shape[0], 1), step):
        block = left[start : start + step] @ right
        own_column = np.repeat(selves[start : start + step], np.diff(block.indptr))
        block.data[block.indices == own_column] = 0
        blocks.append(keep_top_k(block, n))
    return sparse.csr_array(sparse.vstack(blocks, "csr"))


def rp3beta_similarity(
    given: sparse.csr_array, n: int, alpha: float, beta: float, normalise: bool = True
) -> sparse.csr_array:
    """RP3beta's table from each item to `n` others, from users x items weights."""
    choosers = given.T.tocsr().sign()
    discounts = np.maximum(choosers.sum(axis=1), 1) ** -beta
    to_users = normalise_rows(choosers, 1).power(alpha)
    to_items = normalise_rows(given, 1).power(alpha) @ sparse.diags_array(discounts)
    walks = top_k_product(to_users, to_items, n, np.arange(given.shape[1]))
    walks = normalise_rows(walks, 1) if normalise else walks
    return keep_top_k(walks.T.tocsr(), n).T.tocsr()
