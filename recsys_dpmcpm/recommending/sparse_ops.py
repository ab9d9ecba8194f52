"""Operations on CSR matrices, such as top-k products that never hold all pairs in memory."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array

_MAX_BLOCK_CELLS = 2**23  # cells of a product computed at once: about 100 MB if it is dense


def take_rows(matrix: sparse.csr_array, rows: Array) -> sparse.csr_array:
    """Return `matrix[rows]`, with a fast path for a single row. The row -1 is the last."""
    if len(rows) != 1:
        return matrix[rows]
    start, stop = matrix.indptr[rows[0] % matrix.shape[0] :][:2]
    arrays = (
        matrix.data[start:stop],
        matrix.indices[start:stop],
        np.array([0, stop - start], matrix.indptr.dtype),
    )
    return sparse.csr_array(arrays, (1, matrix.shape[1]))


def scale_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors) @ matrix)


def normalise_rows(matrix: sparse.csr_array, order: int) -> sparse.csr_array:
    """Scale each row to unit L1 (`order` 1) or L2 (`order` 2) norm. An empty row stays empty."""
    norms = matrix.power(order).sum(axis=1) ** (1 / order)
    return scale_rows(matrix, 1 / np.where(norms > 0, norms, 1))


def keep_top_k(matrix: sparse.csr_array, k: int) -> sparse.csr_array:
    """Keep the `k` largest entries of each row. This modifies `matrix`."""
    for row in np.flatnonzero(np.diff(matrix.indptr) > k):
        values = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]
        values[np.argpartition(values, -k)[:-k]] = 0
    matrix.eliminate_zeros()
    return matrix.copy()  # the copy frees the memory of the dropped entries


def top_k_product(
    left: sparse.csr_array, right: sparse.csr_array, k: int, self_columns: Array
) -> sparse.csr_array:
    """Return the `k` largest entries of each row of `left @ right`.

    `self_columns` gives a column to skip for each row, so that nothing is its own neighbour.
    """
    block_size = max(_MAX_BLOCK_CELLS // right.shape[1], 1)
    blocks = []
    for start in range(0, max(left.shape[0], 1), block_size):
        block = left[start : start + block_size] @ right
        self_column = np.repeat(self_columns[start : start + block_size], np.diff(block.indptr))
        block.data[block.indices == self_column] = 0
        blocks.append(keep_top_k(block, k))
    return sparse.csr_array(sparse.vstack(blocks, "csr"))


def rp3beta_similarity(
    user_items: sparse.csr_array, k: int, alpha: float, beta: float, normalise: bool = True
) -> sparse.csr_array:
    """Compute RP3beta's item-item similarity, with `k` neighbours, from users x items weights."""
    item_users = user_items.T.tocsr().sign()
    popularity_penalty = np.maximum(item_users.sum(axis=1), 1) ** -beta
    to_users = normalise_rows(item_users, 1).power(alpha)
    to_items = normalise_rows(user_items, 1).power(alpha) @ sparse.diags_array(popularity_penalty)
    similarity = top_k_product(to_users, to_items, k, np.arange(user_items.shape[1]))
    similarity = normalise_rows(similarity, 1) if normalise else similarity
    return keep_top_k(similarity.T.tocsr(), k).T.tocsr()
