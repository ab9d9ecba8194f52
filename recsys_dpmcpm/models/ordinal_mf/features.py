"""What the priors regress on: what was rated, but not how, and any given features."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.features import encode_features
from recsys_dpmcpm.models.ordinal_mf.state import Rated

_RIDGE = 3.0  # in members


class Design(NamedTuple):
    """Columns: 1, the centred log count, a unit-length row of the rated-or-not matrix's SVD, and
    any given features. The last row is for an unknown id."""

    values: Array  # (n_members + 1, n_columns) float32
    groups: Array  # (n_columns,); a group shares a shrinkage


class Patterns(NamedTuple):
    users: Array  # (n_users + 1, 2 + n_components) float32
    items: Array
    basis: Array  # (n_items + 1, n_components), whose rows sum to a user's place in the SVD


def feature_groups(n_features: int) -> Array:
    """Features that share a shrinkage: later components matter less, so they double in number."""
    components = np.log2(np.maximum(np.arange(n_features - 2), 2)).astype(int)
    return np.concatenate([[0, 1], components + 1])


def describe(counts: Array, places: Array, all_counts: Array) -> Array:
    """Features from counts and places in the SVD. `all_counts` are those of the training side."""
    seen = np.log(all_counts[all_counts > 0])
    # Nobody is taken for rarer or keener than anyone in training, which would extrapolate.
    activity = np.clip(np.log(np.maximum(counts, 1)), seen.min(), seen.max()) - seen.mean()
    lengths = np.maximum(np.linalg.norm(places, axis=1, keepdims=True), 1e-6)
    return np.column_stack([np.ones(len(counts)), activity, places / lengths]).astype(np.float32)


def pattern_features(
    by_user: Rated, by_item: Rated, n_components: int, rng: np.random.Generator
) -> Patterns:
    user_counts, item_counts = np.diff(by_user.starts), np.diff(by_item.starts)
    shape = (len(user_counts), len(item_counts))
    item_weights = (np.maximum(item_counts, 1) ** -0.25).astype(np.float32)
    user_weights = (np.maximum(user_counts, 1) ** -0.5).astype(np.float32)
    cells = np.repeat(user_weights, user_counts) * item_weights[by_user.partners]
    rated = sparse.csr_array((cells, by_user.partners.view(np.int32), by_user.starts), shape)
    n_components = min(n_components, *shape)
    left, values, right = (np.empty((shape[0], 0)), np.empty(0), np.empty((0, shape[1])))
    if n_components:
        seed = int(rng.integers(2**31))
        left, values, right = randomized_svd(rated, n_components, n_iter=4, random_state=seed)
    # Every real component counts alike: the regression learns how much each group matters.
    emphasis = np.where(values > 1e-4 * values.max(initial=0), 1 / np.maximum(values, 1e-12), 0)
    return Patterns(
        describe(user_counts, rated @ (right.T * emphasis), user_counts),
        describe(item_counts, rated.T @ (left * emphasis), item_counts),
        right.T * emphasis * item_weights[:, None],
    )


def ridge_prediction(inputs: Array, targets: Array, weights: Array) -> Array:
    """Every row's prediction from the rows that have weight. Without inputs it is their mean."""
    weights = weights / weights[weights > 0].mean()
    inputs = inputs - np.average(inputs, axis=0, weights=weights) if inputs.shape[1] else inputs
    mean = np.average(targets, axis=0, weights=weights)
    weighted = inputs.T * weights
    gram = weighted @ inputs + _RIDGE * np.eye(inputs.shape[1])
    return np.asarray(mean + inputs @ np.linalg.solve(gram, weighted @ (targets - mean)))


def side_design(pattern: Array, counts: Array, given: pd.DataFrame | None, typical: bool) -> Design:
    """With `typical`, a member without ratings gets the pattern of whoever is likely behind a new
    rating: the mean over the ratings, or what their given features predict."""
    extra = np.empty((len(counts), 0), np.float32)
    groups = feature_groups(pattern.shape[1])
    if given is not None:
        values, own = encode_features(given, counts[:-1] > 0)
        extra = np.vstack([values, np.zeros((1, values.shape[1]), np.float32)])
        groups = np.append(groups, groups.max() + 1 + own)
    if typical:
        pattern = np.where(counts[:, None] > 0, pattern, ridge_prediction(extra, pattern, counts))
    return Design(np.hstack([pattern, extra]).astype(np.float32), groups)
