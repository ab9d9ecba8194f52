"""Scoring items by a model of ratings: by the expected rating, or by exposure times liking."""

from collections.abc import Callable

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.recommending.exposure import ExposureModel
from recsys_dpmcpm.recommending.lists import Scores, top_k_indices, top_k_of_shortlists
from recsys_dpmcpm.recommending.query import Query

_SHORTLIST = 6  # times a list's length, which settles nearly every user

# From rows of the query and items, each (n_pairs,), to expected ratings and chances of liking.
PredictFunction = Callable[[Array, Array], tuple[Array, Array]]


def score_by_rating(predict: PredictFunction, query: Query) -> Scores:
    scores = query.mask_excluded(np.zeros(query.rated.shape))
    needs_fallback = query.is_cold & (not query.request.cold_by_rating)
    is_open = (scores == 0) & ~needs_fallback[:, None]
    predicted = np.full((2, *scores.shape), np.nan)
    predicted[:, is_open] = predict(*np.nonzero(is_open))
    scores[is_open] = predicted[0, is_open]
    return Scores(scores, None, predicted[0], predicted[1], needs_fallback)


def score_by_exposure(predict: PredictFunction, would_rate: ExposureModel, query: Query) -> Scores:
    """A score is would-rate x liking. It cannot pass the first factor, so only a shortlist needs
    predictions. A user whose list is not yet sure gets a longer one."""
    affinity = query.mask_excluded(would_rate.affinity(query.rated))
    n_users, n_items = affinity.shape
    n = min(query.request.n, n_items)
    lists = np.empty((n_users, n), np.int64)
    found = np.empty((3, n_users, n))
    users = np.arange(n_users)
    width = _SHORTLIST * n
    while len(users):
        own = affinity if len(users) == n_users else affinity[users]
        items = top_k_indices(own, width, lambda _, columns: columns)
        rows = np.arange(len(users))[:, None]
        near = own[rows, items].astype(float)
        bounds = np.where(near > -np.inf, np.abs(near) ** float(would_rate.power), -np.inf)
        scored, is_open = _scored(predict, users, items, bounds, n)
        best = top_k_of_shortlists(scored[0], items, users, query)
        lists[users] = items[rows, best]
        found[:, users] = scored[:, rows, best]
        users = users[is_open & (width < n_items)]
        width *= _SHORTLIST
    return Scores(found[0], lists, found[1], found[2])


def _scored(
    predict: PredictFunction, users: Array, items: Array, bounds: Array, n: int
) -> tuple[Array, Array]:
    """Scores, expected ratings and likings of the shortlists, (3, n_users, width), as far down as
    they could matter; and for whom an item below the shortlist still could."""
    scored = np.full((3, *items.shape), np.nan)
    scored[0] = -np.inf
    is_open = np.ones(len(users), bool)
    start = 0
    while is_open.any() and start < items.shape[1]:
        stop = min(max(2 * start, 2 * n), items.shape[1])
        rows, places = np.nonzero(is_open[:, None] & (bounds[:, start:stop] > -np.inf))
        places += start
        scored[1:, rows, places] = predict(users[rows], items[rows, places])
        scored[0, rows, places] = bounds[rows, places] * scored[2, rows, places]
        nth_best = np.partition(scored[0], -n, axis=1)[:, -n]
        is_open = (bounds[:, stop - 1] >= nth_best) & (bounds[:, stop - 1] > -np.inf)
        start = stop
    return scored, is_open
