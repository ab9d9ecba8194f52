"""Clustering by choices: spectral clustering of the user-item matrix, scored on held-out pairs."""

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
    MAX_AUTO_CLASSES,
    ClusteringResult,
    Responses,
    evidence_table,
    profile_table,
)
from recsys_dpmcpm.classes.fitting import kmeans
from recsys_dpmcpm.classes.fitting.kmeans import FINAL_N_INIT, FOLD_N_INIT, Fold, partition
from recsys_dpmcpm.classes.residuals import class_sums
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.subset import select_users
from recsys_dpmcpm.partitions import are_separated, centre_scores, labels_by_size
from recsys_dpmcpm.randomness import derive_seed

_N_EXTRA_COMPONENTS = 2  # k classes are fitted to k + 2 singular vectors
# Regularises item degrees, in mean counts. Without it the vectors describe cliques of rare items.
_ITEM_SMOOTHING = 2
_CLASS_WEIGHT = 0.8  # a held-out choice is predicted by its class, mixed with overall popularity
# Users with one or two choices sit on the items' own points, and k-means takes those for classes.
_USER_THRESHOLDS = (5, 3, 2)
_MIN_BITS = 0.02  # heavy users reach rarer items, which alone can gain about a hundredth
_STORED_KEYS = ("item_vectors", "centres", "variance", "usual_count")  # of `ChoiceAssigner`


class ChoiceAssigner(NamedTuple):
    """Assigns new users by their distance from the centres in the spectral embedding."""

    item_vectors: Array  # (n_items, n_components)
    centres: Array
    variance: Array  # of a user's point about their centre, along one dimension
    median_count: Array  # of a user's choices

    def predict_proba(self, responses: Responses, train: Ratings) -> Array:
        shape = (responses.n_users, train.n_items)
        return self.memberships(_binary_matrix(responses.users, responses.items, shape))

    def memberships(self, user_items: sparse.csr_array) -> Array:
        """Return the posterior of a spherical Gaussian mixture, wider for users with few items."""
        variance = self.variance * np.maximum(self.median_count / np.diff(user_items.indptr), 1)
        scores = centre_scores(_normalise_rows(user_items @ self.item_vectors), self.centres)
        return np.asarray(softmax(scores / (2 * variance[:, None]), axis=1))

    def to_arrays(self) -> dict[str, Array]:
        return dict(zip(_STORED_KEYS, self, strict=True))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "ChoiceAssigner":
        return cls(*(arrays[key] for key in _STORED_KEYS))


def _binary_matrix(users: Array, items: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(users), np.float32), (users, items)), shape)


def _user_item_matrix(log: Ratings) -> sparse.csr_array:
    return _binary_matrix(log.user_codes, log.item_codes, (log.n_users, log.n_items))


def _normalise_rows(points: Array) -> Array:
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return np.asarray(points / np.maximum(lengths, 1e-12), float)


def _item_vectors(user_items: sparse.csr_array, max_k: int, seed: int) -> Array:
    """Compute item vectors by a truncated SVD of the degree-normalised matrix.

    A user's embedding is the sum of their items' vectors, which is later scaled to length 1.
    """
    user_counts, item_counts = np.diff(user_items.indptr), user_items.sum(axis=0)
    item_weights = (item_counts + _ITEM_SMOOTHING * item_counts[item_counts > 0].mean()) ** -0.5
    scaled = user_items.copy()
    scaled.data = np.repeat(np.float32(np.maximum(user_counts, 1) ** -0.5), user_counts)
    scaled.data *= item_weights[user_items.indices]
    rank = min(max_k + _N_EXTRA_COMPONENTS, *user_items.shape)
    _, singular_values, components = randomized_svd(scaled, rank, n_iter=7, random_state=seed)
    is_nonzero = singular_values > 1e-4 * singular_values[0]
    return np.asarray(
        components[is_nonzero].T / singular_values[is_nonzero] * item_weights[:, None]
    )


def _truncate_embedding(embedding: Array, k: int) -> Array:
    """Return the users' unit vectors in the dimensions that `k` classes use."""
    return _normalise_rows(embedding[:, : k + _N_EXTRA_COMPONENTS])


def bits_gained(train: Ratings, test: Ratings, labels: Array) -> Array:
    """Return each test pair's gain in log2 likelihood from its class, over popularity alone.

    The gain is NaN if the user or the item has no training pair.
    """
    counts = class_sums(train, labels)
    popularity = counts.sum(axis=0)[test.item_codes] / len(train)
    class_proba = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    is_known = np.bincount(train.user_codes, minlength=train.n_users)[test.user_codes] > 0
    popularity[(popularity == 0) | ~is_known] = np.nan
    ratios = class_proba[labels[test.user_codes], test.item_codes] / popularity
    return np.asarray(np.log2(1 - _CLASS_WEIGHT + _CLASS_WEIGHT * ratios))


def _cross_validate(log: Ratings, max_k: int, seed: int) -> tuple[list[Fold], Array, int]:
    """Return the folds, the held-out bits as (max_k, n_users), and the number of pairs scored."""
    folds = []
    bits = np.zeros((max_k, log.n_users))
    n_scored = 0
    for train, test in kmeans.splits(log, seed):
        user_items = _user_item_matrix(train)
        embedding = user_items @ _item_vectors(user_items, max_k, seed)
        is_known = np.diff(user_items.indptr) > 0
        partitions = []
        for k in range(1, max_k + 1):
            points = _truncate_embedding(embedding, k)
            centres = kmeans.fit_centres(points[is_known], min(k, is_known.sum()), FOLD_N_INIT)
            partitions.append(kmeans.nearest_centres(points, centres))
            gained = bits_gained(train, test, partitions[-1])
            bits[k - 1] += np.bincount(test.user_codes, np.nan_to_num(gained), log.n_users)
        n_scored += int(np.isfinite(gained).sum())
        folds.append(Fold(train, test, embedding, partitions))
    return folds, bits - bits[0], n_scored


def _prior_strength(counts: Array, shares: Array) -> float:
    """Fit, by empirical Bayes, the Dirichlet prior on how an item's users fall into the classes."""
    counts = counts[:, counts.sum(axis=0) > 1]

    def negative_log_evidence(log_strength: float) -> float:
        strength = np.exp(log_strength)
        prior = strength * shares[:, None]
        class_terms = (gammaln(counts + prior) - gammaln(prior)).sum()
        return float(
            (gammaln(counts.sum(axis=0) + strength) - gammaln(strength)).sum() - class_terms
        )

    return float(
        np.exp(minimize_scalar(negative_log_evidence, bounds=(-1, 9), options={"xatol": 0.05}).x)
    )


def choice_profiles(log: Ratings, labels: Array, held_out_counts: Array) -> pd.DataFrame:
    """Build the profiles from the beta posterior of each class's share of each item's users.

    `held_out_counts` counts those users by the class that they get without that choice.
    """
    shares = (held_out_counts.sum(axis=1) + 1) / (held_out_counts.sum() + len(held_out_counts))
    strength = _prior_strength(held_out_counts, shares)
    alpha = held_out_counts + strength * shares[:, None]
    beta = np.maximum(alpha.sum(axis=0) - alpha, 1e-9)
    # Most items are rare, so few pairs of counts differ, and quantiles are slow.
    pairs, inverse = np.unique(alpha + 1j * beta, return_inverse=True)
    low, high = (
        stats.beta.ppf(quantile, pairs.real, pairs.imag)[inverse].reshape(alpha.shape)
        / shares[:, None]
        for quantile in (0.025, 0.975)
    )
    ratio = alpha / (alpha + beta) / shares[:, None]
    expected = held_out_counts.sum(axis=0) * shares[:, None]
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
    """Return the number of classes that clustering by who rated what would select."""
    if len(ratings) == ratings.n_users * ratings.n_items:
        return 1
    return fit_by_choices(ratings, None, seed).n_supported


def fit_by_choices(full_log: Ratings, n_classes: int | None, seed: int) -> ClusteringResult:
    """Cluster users by k-means in a spectral embedding, with k selected by cross-validation."""
    is_fitted = kmeans.has_enough_events(full_log.user_codes, full_log.n_users, _USER_THRESHOLDS)
    log = full_log if is_fitted.all() else select_users(full_log, is_fitted)
    max_k = max(min(MAX_AUTO_CLASSES, log.n_users // 3), n_classes or 1)
    folds, bits, n_scored = _cross_validate(log, max_k, seed)

    user_items = _user_item_matrix(log)
    vectors = _item_vectors(user_items, max_k, seed)
    embedding = user_items @ vectors
    n_supported = kmeans.select_n_classes(
        bits, _MIN_BITS * n_scored, lambda k: _truncate_embedding(embedding, k)
    )
    k = min(n_classes or n_supported, log.n_users)
    points = _truncate_embedding(embedding, k)
    centres = kmeans.fit_centres(points, k, FINAL_N_INIT)
    labels = kmeans.nearest_centres(points, centres)
    variance = max(((points - centres[labels]) ** 2).mean(), 1e-9)
    assigner = ChoiceAssigner(
        np.ascontiguousarray(vectors[:, : points.shape[1]]),
        centres[np.unique(labels)],
        np.array(variance),
        np.array(np.median(np.diff(user_items.indptr))),
    )

    # Assign all users, fitted or not, and number the classes by their final sizes.
    is_active = np.bincount(full_log.user_codes, minlength=full_log.n_users) > 0
    active_labels = assigner.memberships(_user_item_matrix(full_log)[is_active]).argmax(axis=1)
    order = labels_by_size(active_labels)
    assigner = assigner._replace(centres=assigner.centres[order])
    memberships = np.tile(
        np.bincount(active_labels)[order] / len(active_labels), (full_log.n_users, 1)
    )
    memberships[is_active] = assigner.memberships(_user_item_matrix(full_log)[is_active])
    labels = memberships[is_fitted].argmax(axis=1)

    held_out_counts = np.zeros((len(order), log.n_items))
    for _, test, fold_embedding, _ in folds:
        fold_labels = kmeans.cross_fitted_labels(_truncate_embedding(fold_embedding, k), labels)
        has_embedding = fold_embedding[test.user_codes, 0] != 0
        held_out_counts += class_sums(test, fold_labels, has_embedding, len(order))
    second_embedding = user_items @ _item_vectors(user_items, max_k, derive_seed(seed, "again"))
    second_labels = partition(_truncate_embedding(second_embedding, k), k, FINAL_N_INIT)
    return ClusteringResult(
        memberships=memberships,
        evidence=evidence_table(bits, n_scored),
        n_supported=n_supported,
        stability=kmeans.stability(labels, folds, k),
        agreement=float(adjusted_rand_score(labels, second_labels)),
        are_distinct=len(order) > 1 and are_separated(points, labels),
        assigner=assigner,
        by="choices",
        profiles=choice_profiles(full_log, memberships.argmax(axis=1), held_out_counts),
        is_corrected=True,
        n_unfitted=full_log.n_users - log.n_users,
    )
