"""The covariates of the priors' regressions.

They describe the rating pattern (which items a user rated, but not how), and include any features
that the caller supplied.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.features import encode_features
from recsys_dpmcpm.models.ordinal_mf.state import SparseRatings

_RIDGE = 3.0  # the ridge penalty, as a number of entities


class Design(NamedTuple):
    """One side's design matrix. Its last row is for an unknown id.

    The columns are the intercept, the centred log count of ratings, a unit-length embedding from
    the SVD of the binary matrix of who rated what, and any supplied features.
    """

    values: Array  # (n_entities + 1, n_columns) float32
    groups: Array  # (n_columns,); a group shares a shrinkage


class PatternFeatures(NamedTuple):
    """The covariates that come from the rating pattern, for users and for items."""

    users: Array  # (n_users + 1, 2 + n_components) float32
    items: Array
    basis: Array  # (n_items + 1, n_components); a user's embedding is the sum of their items' rows


def feature_groups(n_features: int) -> Array:
    """Return the shrinkage group of each pattern feature.

    Later SVD components matter less, so their groups double in size.
    """
    components = np.log2(np.maximum(np.arange(n_features - 2), 2)).astype(int)
    return np.concatenate([[0, 1], components + 1])


def build_pattern_features(counts: Array, embeddings: Array, training_counts: Array) -> Array:
    """Return the intercept, centred log count and normalised embedding of each entity."""
    log_counts = np.log(training_counts[training_counts > 0])
    # Counts are clipped to the range seen in training, to avoid extrapolation.
    clipped = np.clip(np.log(np.maximum(counts, 1)), log_counts.min(), log_counts.max())
    activity = clipped - log_counts.mean()
    norms = np.maximum(np.linalg.norm(embeddings, axis=1, keepdims=True), 1e-6)
    return np.column_stack([np.ones(len(counts)), activity, embeddings / norms]).astype(np.float32)


def fit_patterns(
    by_user: SparseRatings, by_item: SparseRatings, n_components: int, rng: np.random.Generator
) -> PatternFeatures:
    """Compute the pattern features, by an SVD of the count-normalised matrix of who rated what."""
    user_counts, item_counts = np.diff(by_user.starts), np.diff(by_item.starts)
    shape = (len(user_counts), len(item_counts))
    item_weights = (np.maximum(item_counts, 1) ** -0.25).astype(np.float32)
    user_weights = (np.maximum(user_counts, 1) ** -0.5).astype(np.float32)
    entries = np.repeat(user_weights, user_counts) * item_weights[by_user.indices]
    matrix = sparse.csr_array((entries, by_user.indices.view(np.int32), by_user.starts), shape)
    n_components = min(n_components, *shape)
    left, singular_values, right = (np.empty((shape[0], 0)), np.empty(0), np.empty((0, shape[1])))
    if n_components:
        seed = int(rng.integers(2**31))
        left, singular_values, right = randomized_svd(
            matrix, n_components, n_iter=4, random_state=seed
        )
    # Whiten all components above rounding error: the regression learns how much each group matters.
    is_nonzero = singular_values > 1e-4 * singular_values.max(initial=0)
    scaling = np.where(is_nonzero, 1 / np.maximum(singular_values, 1e-12), 0)
    return PatternFeatures(
        build_pattern_features(user_counts, matrix @ (right.T * scaling), user_counts),
        build_pattern_features(item_counts, matrix.T @ (left * scaling), item_counts),
        right.T * scaling * item_weights[:, None],
    )


def ridge_fit_predict(inputs: Array, targets: Array, weights: Array) -> Array:
    """Fit a weighted ridge regression, and return its prediction for every row.

    Rows of weight 0 are only predicted. Without input columns the prediction is the weighted mean.
    """
    weights = weights / weights[weights > 0].mean()
    inputs = inputs - np.average(inputs, axis=0, weights=weights) if inputs.shape[1] else inputs
    mean = np.average(targets, axis=0, weights=weights)
    weighted = inputs.T * weights
    gram = weighted @ inputs + _RIDGE * np.eye(inputs.shape[1])
    return np.asarray(mean + inputs @ np.linalg.solve(gram, weighted @ (targets - mean)))


def build_design(
    pattern: Array, counts: Array, features: pd.DataFrame | None, impute_cold_start: bool
) -> Design:
    """Join one side's pattern features and supplied features into its design matrix.

    With `impute_cold_start`, an entity without ratings gets the pattern features expected of the
    source of a new rating: their mean over the ratings, or what its supplied features predict.
    """
    encoded = np.empty((len(counts), 0), np.float32)
    groups = feature_groups(pattern.shape[1])
    if features is not None:
        values, encoded_groups = encode_features(features, counts[:-1] > 0)
        encoded = np.vstack([values, np.zeros((1, values.shape[1]), np.float32)])
        groups = np.append(groups, groups.max() + 1 + encoded_groups)
    if impute_cold_start:
        predicted = ridge_fit_predict(encoded, pattern, counts)
        pattern = np.where(counts[:, None] > 0, pattern, predicted)
    return Design(np.hstack([pattern, encoded]).astype(np.float32), groups)
