"""Grouping by choices: spectral clustering of who chose what, checked on held-out pairs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, softmax
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.extmath import randomized_svd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.clustering_result import (
    MOST_CLASSES,
    ClusteringResult,
    Given,
    evidence_table,
    profile_table,
)
from recsys_dpmcpm.classes.fitting import clustering
from recsys_dpmcpm.classes.fitting.clustering import FINAL_STARTS, FOLD_STARTS, Fold, partition
from recsys_dpmcpm.classes.residuals import class_sums
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.subset import of_users
from recsys_dpmcpm.inference.partitions import are_apart, closeness, largest_first
from recsys_dpmcpm.randomness import derive_seed

_SPARE_DIMENSIONS = 2  # k classes are cut from k + 2 singular vectors
_ITEM_SMOOTHING = 2  # in mean counts; without it the vectors describe small cliques of rare items
_TRUST = 0.8  # a held-out choice is predicted by its class, and for the rest by everyone
# Users with one or two choices sit on the items' own points, and k-means takes those for classes.
_USER_THRESHOLDS = (5, 3, 2)
_LEAST_BITS = 0.02  # keen users reach rarer items, which alone can gain about a hundredth


class ChoiceAssigner(NamedTuple):
    item_vectors: Array  # (n_items, n_dimensions)
    centres: Array
    variance: Array  # along one dimension of a user's point about their centre
    usual_count: Array  # of a user's choices

    def place(self, given: Given, train: Ratings) -> Array:
        shape = (given.n_people, train.n_items)
        return self.memberships(_matrix(given.people, given.items, shape))

    def memberships(self, chosen: sparse.csr_array) -> Array:
        """As in a mixture of round clouds, in which a user with few choices strays further."""
        noise = self.variance * np.maximum(self.usual_count / np.diff(chosen.indptr), 1)
        scores = closeness(_on_sphere(chosen @ self.item_vectors), self.centres)
        return np.asarray(softmax(scores / (2 * noise[:, None]), axis=1))

    def arrays(self) -> dict[str, Array]:
        return self._asdict()


def _matrix(users: Array, items: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(users), np.float32), (users, items)), shape)


def _chosen(log: Ratings) -> sparse.csr_array:
    return _matrix(log.user_codes, log.item_codes, (log.n_users, log.n_items))


def _on_sphere(points: Array) -> Array:
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return np.asarray(points / np.maximum(lengths, 1e-12), float)


def _item_vectors(chosen: sparse.csr_array, most: int, seed: int) -> Array:
    """A user's point is the sum of their items' vectors, scaled to length 1."""
    of_users, of_items = np.diff(chosen.indptr), chosen.sum(axis=0)
    item_weights = (of_items + _ITEM_SMOOTHING * of_items[of_items > 0].mean()) ** -0.5
    scaled = chosen.copy()
    scaled.data = np.repeat(np.float32(np.maximum(of_users, 1) ** -0.5), of_users)
    scaled.data *= item_weights[chosen.indices]
    rank = min(most + _SPARE_DIMENSIONS, *chosen.shape)
    _, values, right = randomized_svd(scaled, rank, n_iter=7, random_state=seed)
    is_real = values > 1e-4 * values[0]
    return np.asarray(right[is_real].T / values[is_real] * item_weights[:, None])


def _points(sums: Array, k: int) -> Array:
    return _on_sphere(sums[:, : k + _SPARE_DIMENSIONS])


def bits_gained(train: Ratings, test: Ratings, labels: Array) -> Array:
    """For each test pair, how much likelier its class makes the item than everyone's choices do.

    It is NaN if the user or the item has no training pair.
    """
    counts = class_sums(train, labels)
    overall = counts.sum(axis=0)[test.item_codes] / len(train)
    own = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    is_known = np.bincount(train.user_codes, minlength=train.n_users)[test.user_codes] > 0
    overall[(overall == 0) | ~is_known] = np.nan
    ratios = own[labels[test.user_codes], test.item_codes] / overall
    return np.asarray(np.log2(1 - _TRUST + _TRUST * ratios))


def _cross_validate(log: Ratings, most: int, seed: int) -> tuple[list[Fold], Array, int]:
    """The folds, each user's held-out bits by number of classes, and the pairs that were scored."""
    folds = []
    bits = np.zeros((most, log.n_users))
    n_scored = 0
    for train, test in clustering.splits(log, seed):
        chosen = _chosen(train)
        sums = chosen @ _item_vectors(chosen, most, seed)
        is_known = np.diff(chosen.indptr) > 0
        partitions = []
        for k in range(1, most + 1):
            points = _points(sums, k)
            centres = clustering.centres_of(points[is_known], min(k, is_known.sum()), FOLD_STARTS)
            partitions.append(clustering.nearest_centres(points, centres))
            gained = bits_gained(train, test, partitions[-1])
            bits[k - 1] += np.bincount(test.user_codes, np.nan_to_num(gained), log.n_users)
        n_scored += int(np.isfinite(gained).sum())
        folds.append(Fold(train, test, sums, partitions))
    return folds, bits - bits[0], n_scored


def _prior_strength(counts: Array, shares: Array) -> float:
    """Of the Dirichlet prior on how an item's choosers fall into the classes."""
    counts = counts[:, counts.sum(axis=0) > 1]

    def loss(log_strength: float) -> float:
        strength = np.exp(log_strength)
        prior = strength * shares[:, None]
        of_classes = (gammaln(counts + prior) - gammaln(prior)).sum()
        return float(
            (gammaln(counts.sum(axis=0) + strength) - gammaln(strength)).sum() - of_classes
        )

    return float(np.exp(minimize_scalar(loss, bounds=(-1, 9), options={"xatol": 0.05}).x))


def choice_profiles(log: Ratings, labels: Array, held_out: Array) -> pd.DataFrame:
    """`held_out` counts each item's choosers by the class that they get without that choice."""
    shares = (held_out.sum(axis=1) + 1) / (held_out.sum() + len(held_out))
    strength = _prior_strength(held_out, shares)
    own = held_out + strength * shares[:, None]
    others = np.maximum(own.sum(axis=0) - own, 1e-9)
    # Most items are rare, so few pairs of counts differ, and quantiles are slow.
    pairs, places = np.unique(own + 1j * others, return_inverse=True)
    low, high = (
        stats.beta.ppf(end, pairs.real, pairs.imag)[places].reshape(own.shape) / shares[:, None]
        for end in (0.025, 0.975)
    )
    ratio = own / (own + others) / shares[:, None]
    expected = held_out.sum(axis=0) * shares[:, None]
    counts = class_sums(log, labels)
    columns = {
        "n": counts,
        "share": counts / np.bincount(labels)[:, None],
        "ratio": ratio,
        "low": np.minimum(low, ratio),
        "high": np.maximum(high, ratio),
        "strength": np.log(ratio) * np.sqrt(np.maximum(ratio, 1) * expected),
    }
    return profile_table(log, np.arange(log.n_items), columns)


def n_classes_by_choices(ratings: Ratings, seed: int) -> int:
    if len(ratings) == ratings.n_users * ratings.n_items:
        return 1
    return group_by_choices(ratings, None, seed).supported


def group_by_choices(everyone: Ratings, n_classes: int | None, seed: int) -> ClusteringResult:
    is_fitted = clustering.has_enough(everyone.user_codes, everyone.n_users, _USER_THRESHOLDS)
    log = everyone if is_fitted.all() else of_users(everyone, is_fitted)
    most = max(min(MOST_CLASSES, log.n_users // 3), n_classes or 1)
    folds, bits, n_scored = _cross_validate(log, most, seed)

    chosen = _chosen(log)
    vectors = _item_vectors(chosen, most, seed)
    sums = chosen @ vectors
    supported = clustering.choose_number(bits, _LEAST_BITS * n_scored, lambda k: _points(sums, k))
    k = min(n_classes or supported, log.n_users)
    points = _points(sums, k)
    centres = clustering.centres_of(points, k, FINAL_STARTS)
    labels = clustering.nearest_centres(points, centres)
    variance = max(((points - centres[labels]) ** 2).mean(), 1e-9)
    placer = ChoiceAssigner(
        np.ascontiguousarray(vectors[:, : points.shape[1]]),
        centres[np.unique(labels)],
        np.array(variance),
        np.array(np.median(np.diff(chosen.indptr))),
    )
    is_active = np.bincount(everyone.user_codes, minlength=everyone.n_users) > 0
    placed = placer.memberships(_chosen(everyone)[is_active]).argmax(axis=1)
    order = largest_first(placed)
    placer = placer._replace(centres=placer.centres[order])
    memberships = np.tile(np.bincount(placed)[order] / len(placed), (everyone.n_users, 1))
    memberships[is_active] = placer.memberships(_chosen(everyone)[is_active])
    labels = memberships[is_fitted].argmax(axis=1)

    held_out = np.zeros((len(order), log.n_items))
    for _, test, fold_sums, _ in folds:
        own = clustering.labels_without_fold(_points(fold_sums, k), labels)
        is_placed = fold_sums[test.user_codes, 0] != 0
        held_out += class_sums(test, own, is_placed, len(order))
    again = chosen @ _item_vectors(chosen, most, derive_seed(seed, "again"))
    return ClusteringResult(
        memberships,
        evidence_table(bits, n_scored),
        supported,
        clustering.stability(labels, folds, k),
        float(adjusted_rand_score(labels, partition(_points(again, k), k, FINAL_STARTS))),
        len(order) > 1 and are_apart(points, labels),
        placer,
        "choices",
        choice_profiles(everyone, memberships.argmax(axis=1), held_out),
        is_corrected=True,
        n_placed=everyone.n_users - log.n_users,
    )
