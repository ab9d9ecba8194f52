"""One set of classes to show, out of draws whose labels switch."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.dpmcpm.categories import Categories
from recsys_dpmcpm.models.dpmcpm.predictive import Mixture, Raters, class_probabilities, pool_draws
from recsys_dpmcpm.models.dpmcpm.state import Observations


class ClassSummary(NamedTuple):
    """Largest class first."""

    weights: Array  # (n_classes,)
    memberships: Array  # (n_users, n_classes)
    profiles: Array  # (n_classes, n_items, n_levels)
    missing_rates: Array  # (n_classes, n_items)


def typical_draw(k: Array, log_likelihood: Array) -> int:
    """Among the draws with the commonest number of classes, the one that fits best."""
    commonest = np.bincount(k.astype(int)).argmax()
    return int(np.where(k == commonest, log_likelihood, -np.inf).argmax())


def level_weights(mixture: Mixture, categories: Categories, columns: Array) -> Array:
    """Those classes' Dirichlet posteriors over the levels. (n_columns, n_items, n_levels)"""
    weights = mixture.counts[:, columns].T + mixture.prior
    return np.asarray(weights[:, categories.level_rows] * categories.allowed)


def summarize(data: Observations, categories: Categories, labels: Array) -> ClassSummary:
    sizes = np.bincount(labels)
    order = np.argsort(-sizes, kind="stable")
    mixture = pool_draws(data, np.argsort(order)[labels][None], np.zeros(1))
    columns, sizes = np.arange(1, len(sizes) + 1), sizes[order]
    starts = data.starts.astype(np.int64)
    everyone = Raters(np.full(len(labels), -1), starts[:-1], starts[1:], data.rows)
    chances = np.empty((len(labels), len(mixture.sizes)), np.float32)
    class_probabilities(mixture, everyone, data.missing_is_category, chances)
    memberships = chances[:, columns].astype(float)
    profiles = level_weights(mixture, categories, columns)
    return ClassSummary(
        sizes / sizes.sum(),
        memberships / memberships.sum(axis=1, keepdims=True),
        profiles / profiles.sum(axis=2, keepdims=True),
        1 - mixture.counts[data.offsets[:-1]][:, columns].T / sizes[:, None],
    )
