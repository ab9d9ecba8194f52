"""Summaries of the classes of a single draw, with their tables integrated out."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.dpmcpm.categories import Categories
from recsys_dpmcpm.models.dpmcpm.predictive import (
    Mixture,
    QueryUsers,
    class_probabilities,
    pool_draws,
)
from recsys_dpmcpm.models.dpmcpm.state import Observations


class ClassSummary(NamedTuple):
    """The classes of one draw, largest first."""

    weights: Array  # (n_classes,)
    memberships: Array  # (n_users, n_classes)
    profiles: Array  # (n_classes, n_items, n_levels)
    missing_rates: Array  # (n_classes, n_items)


def select_representative_draw(k: Array, log_likelihood: Array) -> int:
    """Return the draw with the highest likelihood among those with the modal number of classes."""
    modal_k = np.bincount(k.astype(int)).argmax()
    return int(np.where(k == modal_k, log_likelihood, -np.inf).argmax())


def posterior_concentrations(mixture: Mixture, categories: Categories, columns: Array) -> Array:
    """Return the parameters of those classes' Dirichlet posteriors over each item's levels.

    The shape is (n_columns, n_items, n_levels).
    """
    concentrations = mixture.counts[:, columns].T + mixture.prior
    return np.asarray(concentrations[:, categories.level_rows] * categories.allowed)


def summarize(data: Observations, categories: Categories, labels: Array) -> ClassSummary:
    """Return the weights, memberships, profiles and missing rates of the partition `labels`."""
    sizes = np.bincount(labels)
    order = np.argsort(-sizes, kind="stable")
    relabelled = np.argsort(order)[labels]
    mixture = pool_draws(data, relabelled[None], np.zeros(1))
    columns, sizes = np.arange(1, len(sizes) + 1), sizes[order]
    starts = data.starts.astype(np.int64)
    all_users = QueryUsers(np.full(len(labels), -1), starts[:-1], starts[1:], data.rows)
    class_proba = np.empty((len(labels), len(mixture.sizes)), np.float32)
    class_probabilities(mixture, all_users, data.missing_is_category, class_proba)
    memberships = class_proba[:, columns].astype(float)
    profiles = posterior_concentrations(mixture, categories, columns)
    return ClassSummary(
        sizes / sizes.sum(),
        memberships / memberships.sum(axis=1, keepdims=True),
        profiles / profiles.sum(axis=2, keepdims=True),
        1 - mixture.counts[data.offsets[:-1]][:, columns].T / sizes[:, None],
    )


def draw_memberships(
    data: Observations, labels: Array, query: QueryUsers, uses_pattern: Array
) -> Array:
    """Return the query users' probabilities of the classes of `labels`, (n_users, n_classes).

    `uses_pattern` marks the users whose missing cells count. A training user is left out of their
    own class.
    """
    # The tiny concentration keeps the weights finite for a user who is the only one.
    mixture = pool_draws(data, labels[None], np.full(1, 1e-30))
    proba = np.empty((len(query.users), len(mixture.sizes)), np.float32)
    for use_pattern in np.unique(uses_pattern).tolist():
        rows = np.flatnonzero(uses_pattern == use_pattern)
        subset = QueryUsers(query.users[rows], query.starts[rows], query.stops[rows], query.rows)
        out = np.empty((len(rows), len(mixture.sizes)), np.float32)
        class_probabilities(mixture, subset, use_pattern, out)
        proba[rows] = out
    memberships = proba[:, 1 : labels.max() + 2].astype(float) + 1e-30
    return np.asarray(memberships / memberships.sum(axis=1, keepdims=True))


def pooled_profiles(
    data: Observations, categories: Categories, labels: Array, transfer: Array
) -> tuple[Array, Array]:
    """Pool the classes of `labels` by `transfer`, and return their level probabilities' moments.

    The mean and the variance are those of the Dirichlet posteriors, (n_pooled, n_items, n_levels).
    """
    mixture = pool_draws(data, labels[None], np.zeros(1))
    pooled = mixture._replace(counts=mixture.counts[:, 1 : len(transfer) + 1] @ transfer)
    concentrations = posterior_concentrations(pooled, categories, np.arange(transfer.shape[1]))
    totals = concentrations.sum(axis=2, keepdims=True)
    mean = concentrations / totals
    return mean, mean * (1 - mean) / (totals + 1)
