"""One partition of the users that sums up many posterior draws of their classes.

Labels mean nothing across draws, but who shares a class does. Each user is described by their
memberships in the classes of all draws, so that the inner product of two users is the probability
that they share a class. Spectral clustering gives a candidate for each number of classes, and the
one with the highest posterior expected adjusted Rand index wins (Fritsch and Ickstadt, 2009).
Nothing needs a table of users by users.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.partitions import centre_scores, kmeans_centres, labels_by_size

MIN_SHARE = 0.02  # a smaller class is usually one of those that a Dirichlet process always adds

_MIN_MEMBERSHIP = 1e-3  # smaller ones are dropped, which keeps the matrix sparse
_MIN_CANDIDATES = 10
_SIZE_OFFSET = 5  # added to a class's size, so that a lone outlier gets no component of its own
_PATIENCE = 3  # the search stops after this many candidates that are no better
_MIN_GAIN = 0.005  # more classes must add this to the Rand index; noise gave 0.003 on planted data
_N_KMEANS_STARTS = 4
# The draws show no classes if those of their first half predict the second at an adjusted Wallace
# index below this. It was chosen on synthetic data with weak classes and with none.
_MIN_WALLACE = 0.1


class Consensus(NamedTuple):
    """The consensus classes, largest first."""

    memberships: Array  # (n_users, n_classes)
    # For each draw, the share of each of its classes that goes to each consensus class.
    transfers: list[Array]


class _Draws:
    """The classes of all draws, as the columns of one matrix."""

    def __init__(self, labels: Array) -> None:
        self.n_draws, self.n_users = labels.shape
        self.starts = np.append(0, np.cumsum(labels.max(axis=1).astype(np.int64) + 1))
        columns = (labels + self.starts[:-1, None]).T.ravel()
        indptr = np.arange(self.n_users + 1) * self.n_draws
        shape = (self.n_users, self.starts[-1])
        self._one_hot = sparse.csr_array((np.ones(len(columns)), columns, indptr), shape)
        self.sizes = np.bincount(columns)

    def cross_tabulate(self, labels: Array) -> Array:
        """Count the users in each class of each draw and in each class of `labels`."""
        return np.asarray(self._one_hot.T @ np.eye(labels.max() + 1)[labels])

    def sum_by_draw(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts[:-1])

    def agreement(self, labels: Array) -> tuple[float, float]:
        """Return the mean adjusted Rand index of `labels` with the draws, and Wallace's index.

        The second is how often two users who share a class in a draw share a label, beyond chance.
        """
        n_pairs = max(_count_pairs(self.n_users), 1)
        in_both = self.sum_by_draw(_count_pairs(self.cross_tabulate(labels)).sum(axis=1)) / n_pairs
        in_draw = self.sum_by_draw(_count_pairs(self.sizes)) / n_pairs
        in_labels = _count_pairs(np.bincount(labels)).sum() / n_pairs
        by_chance = in_draw * in_labels
        excess = in_both - by_chance
        rand_indices = excess / np.maximum((in_draw + in_labels) / 2 - by_chance, 1e-12)
        wallace_index = excess.sum() / max((in_draw - by_chance).sum(), 1e-12)
        return float(rand_indices.mean()), float(wallace_index)


def _count_pairs(n: Array | int) -> Array:
    return np.asarray(n * (n - 1.0) / 2)


def find_consensus(labels: Array, memberships: Iterable[Array]) -> Consensus:
    """Summarise draws, given their `labels`, (n_draws, n_users), and each one's `memberships`."""
    draws = _Draws(labels)
    blocks = [_sparsify(block) for block in memberships]
    stacked = _stack(blocks)
    with threadpool_limits(1):  # the order of the sums depends on the threads
        partition = _select_partition(draws, stacked)
        if partition.any() and not _is_reproducible(labels, blocks, partition.max() + 1):
            partition[:] = 0
    while True:  # matching moves some users, which may leave a class too small
        transfer = _match_classes(draws, partition)
        partition = _assign_to_sizeable(stacked @ transfer)
        if partition.max() + 1 == transfer.shape[1]:
            break
    order = labels_by_size(partition)
    transfer = transfer[:, order]
    proba = stacked @ transfer
    transfers = np.split(transfer, draws.starts[1:-1])
    return Consensus(proba / proba.sum(axis=1, keepdims=True), transfers)


def _sparsify(memberships: Array) -> sparse.csr_array:
    if sparse.issparse(memberships):
        return sparse.csr_array(memberships)
    threshold = np.minimum(_MIN_MEMBERSHIP, memberships.max(axis=1, keepdims=True))
    return sparse.csr_array(np.where(memberships < threshold, 0, memberships))


def _stack(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    return sparse.csr_array(sparse.hstack(blocks)) / len(blocks)


def _embed(draws: _Draws, memberships: sparse.csr_array, n_components: int) -> Array:
    """Return the users' spectral coordinates, the most important first."""
    # The scaling keeps the largest classes from taking every component.
    scaled = memberships @ sparse.diags_array((draws.sizes + _SIZE_OFFSET) ** -0.5)
    left, values, _ = randomized_svd(scaled, n_components, random_state=0)
    return np.asarray(left * values)


def _select_partition(draws: _Draws, memberships: sparse.csr_array) -> Array:
    """Return the spectral clustering whose number of classes agrees best with the draws."""
    is_sizeable = draws.sizes >= MIN_SHARE * draws.n_users
    max_classes = max(draws.sum_by_draw(is_sizeable.astype(int)).max(), _MIN_CANDIDATES)
    max_classes = int(min(max_classes, np.diff(draws.starts).max()))
    points = _embed(draws, memberships, max_classes)
    best, best_k, best_rand = np.zeros(draws.n_users, int), 1, 0.0
    for k in range(2, max_classes + 1):
        if k > best_k + _PATIENCE:
            break
        labels = _cluster(points[:, :k], k)
        rand, _ = draws.agreement(labels)
        if rand > best_rand + _MIN_GAIN:
            best, best_k, best_rand = labels, k, rand
    return best


def _is_reproducible(labels: Array, memberships: list[sparse.csr_array], k: int) -> bool:
    """Whether `k` classes from the first half of the draws show in the second half.

    The halves are different chains if there are several. Draws of one chain resemble each other
    even where the labels only follow the prior.
    """
    half = len(labels) // 2
    if not half:
        return True
    points = _embed(_Draws(labels[:half]), _stack(memberships[:half]), k)
    _, wallace = _Draws(labels[half:]).agreement(_cluster(points, k))
    return wallace >= _MIN_WALLACE


def _cluster(points: Array, k: int) -> Array:
    return _assign_to_sizeable(centre_scores(points, kmeans_centres(points, k, _N_KMEANS_STARTS)))


def _assign_to_sizeable(scores: Array) -> Array:
    """Give each user their best class among those that are not tiny, numbered without a gap."""
    n_users, k = scores.shape
    shares = np.bincount(scores.argmax(axis=1), minlength=k) / n_users
    is_kept = shares >= min(MIN_SHARE, 0.25 / k)  # many classes cannot all be large
    return np.unique(scores[:, is_kept].argmax(axis=1), return_inverse=True)[1]


def _match_classes(draws: _Draws, partition: Array) -> Array:
    """Return the share of each class of each draw that goes to each class of `partition`.

    A draw's class goes to the class that holds most of its members. If the draw has merged several
    classes of the partition, it is shared among them.
    """
    counts = draws.cross_tabulate(partition)
    is_matched = np.arange(counts.shape[1]) == counts.argmax(axis=1, keepdims=True)
    largest_parts = np.maximum.reduceat(counts, draws.starts[:-1])
    is_matched |= counts == np.repeat(largest_parts, np.diff(draws.starts), axis=0)
    matched = counts * is_matched
    return np.asarray(matched / matched.sum(axis=1, keepdims=True))
