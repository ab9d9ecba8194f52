"""Turning any model's scores into top-N lists: fall back, mask, break ties and truncate."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.recommending.query import Query

# The reasons for a recommendation that are not an item of the user's history.
NO_REASON, CHOSEN_BEFORE, CHOSEN_OFTEN = -1, -2, -3

_BLOCK_SIZE = 64  # items per block; the blocks' maxima give a threshold for the top k
_MAX_SORTED_TIES = 200  # per row; up to about this many, a sort is quicker than a Python loop


class Scores(NamedTuple):
    """A model's scores for a query. The matrices are (n_users, n_items), or as wide as `items`."""

    values: Array  # -inf for an item that must not be listed
    items: Array | None = None  # each user's shortlist, chosen after `Query.mask_excluded`
    expected_ratings: Array | None = None
    like_proba: Array | None = None
    needs_fallback: Array | None = None  # (n_users,) whether the model cannot score the user
    explain: Callable[[Array, Array], Array] | None = None  # maps lists and their scores to reasons


class TopNLists(NamedTuple):
    """The lists of some users. The matrices are (n_users, n), best first."""

    items: Array
    scores: Array  # -inf pads a list that is shorter than n
    expected_ratings: Array
    like_proba: Array
    used_fallback: Array  # (n_users,) whether the user got the popular items
    reasons: Array | None = None  # an item code from the user's history, or a negative reason code


def top_k_indices(scores: Array, k: int, tie_keys: Callable[[Array, Array], Array]) -> Array:
    """Return the columns of each row's `k` highest scores, best first. (n_rows, k)

    `tie_keys` takes rows and columns, which it broadcasts. Among equal scores the lower key wins.
    """
    k = min(k, scores.shape[1])
    n_blocks = scores.shape[1] // _BLOCK_SIZE
    maxima = scores
    if n_blocks >= 4 * k:  # the k-th largest block maximum is a lower bound of the top k scores
        maxima = (
            scores[:, : n_blocks * _BLOCK_SIZE]
            .reshape(len(scores), _BLOCK_SIZE, n_blocks)
            .max(axis=1)
        )
    thresholds = np.partition(maxima, -k, axis=1)[:, [-k]]
    is_candidate = scores >= thresholds
    # A sparse model ties most of a wide catalogue at zero, and to sort all those is slow.
    if np.count_nonzero(is_candidate) > len(scores) * (k + _MAX_SORTED_TIES):
        for row, threshold in enumerate(thresholds):
            tied = np.flatnonzero(scores[row] == threshold)
            if len(tied) > k:
                keys = tie_keys(np.array([row]), tied)
                is_candidate[row, tied] = keys <= np.partition(keys, k - 1)[k - 1]
    rows, columns = np.divmod(np.flatnonzero(is_candidate), scores.shape[1])
    order = np.lexsort((tie_keys(rows, columns), -scores[rows, columns], rows))
    row_starts = np.searchsorted(rows, np.arange(len(scores)))
    return np.asarray(columns[order[row_starts[:, None] + np.arange(k)]])


def _needs_fallback(scores: Scores, query: Query) -> Array:
    """Return a mask of the users who get the popular items.

    Either the model says that it cannot score the user, or the user has no positive rating and all
    their scores are equal.
    """
    if scores.needs_fallback is None:
        needs_fallback = np.zeros(len(query), bool)
    else:
        needs_fallback = scores.needs_fallback.copy()
    if scores.items is None and scores.expected_ratings is None:
        rows = np.flatnonzero(~query.has_likes)
        values = scores.values[rows]
        best = values.max(axis=1, keepdims=True, initial=-np.inf)
        n_scored = (values > -np.inf).sum(axis=1)
        needs_fallback[rows] |= (n_scored > 1) & ((values == best).sum(axis=1) == n_scored)
    return needs_fallback


def top_n(scores: Scores, query: Query) -> TopNLists:
    """Select each user's best allowed items. This may overwrite `scores.values`."""
    values, shortlist = scores.values, scores.items
    needs_fallback = _needs_fallback(scores, query)
    if shortlist is None:
        values = np.require(values, requirements="W")
        if needs_fallback.any():
            values[needs_fallback] = query.training.popularity(query.request.like_at)
        best = top_k_indices(query.mask_excluded(values), query.request.n, query.tie_keys)
    else:
        best = top_k_of_shortlists(values, shortlist, np.arange(len(query)), query)
    rows = np.arange(len(query))[:, None]
    expected_ratings, like_proba = (
        np.full(best.shape, np.nan) if matrix is None else matrix[rows, best]
        for matrix in (scores.expected_ratings, scores.like_proba)
    )
    items = best if shortlist is None else shortlist[rows, best]
    lists = TopNLists(
        items, values[rows, best].astype(float), expected_ratings, like_proba, needs_fallback
    )
    if scores.explain is None or not query.request.explain:
        return lists
    return lists._replace(reasons=scores.explain(items, lists.scores))


def top_k_of_shortlists(scores: Array, items: Array, rows: Array, query: Query) -> Array:
    """Apply `top_k_indices` to the shortlists of the query's `rows`.

    `scores` and `items` are (n_rows, length), and the result holds columns of them.
    """
    return top_k_indices(
        scores,
        query.request.n,
        lambda index, columns: query.tie_keys(rows[index], items[index, columns]),
    )


def lists_to_frame(
    batches: Sequence[TopNLists], train: Ratings, users: pd.Index | None
) -> pd.DataFrame:
    """Convert lists to the table that `recommend` returns. The user column needs `users`."""
    items = np.concatenate([lists.items for lists in batches])
    scores = np.concatenate([lists.scores for lists in batches])
    expected_ratings = np.concatenate([lists.expected_ratings for lists in batches])
    like_proba = np.concatenate([lists.like_proba for lists in batches])
    is_filled = scores > -np.inf
    ids = train.items[items[is_filled]]
    columns = {} if users is None else {"user": users[np.nonzero(is_filled)[0]]}
    columns |= {"item": ids, "score": scores[is_filled]}
    columns |= {"expected_rating": expected_ratings[is_filled], "p_like": like_proba[is_filled]}
    columns["title"] = list(map(train.titles.get, ids.tolist()))
    reasons = [lists.reasons for lists in batches if lists.reasons is not None]
    if reasons:
        columns["because"] = _describe_reasons(np.concatenate(reasons)[is_filled], train)
    return pd.DataFrame(columns, copy=False)


def _describe_reasons(codes: Array, train: Ratings) -> Array:
    """Return an item's title, or else its id, for each item code, and a label for the others."""
    labels = {CHOSEN_BEFORE: "chosen before", CHOSEN_OFTEN: "chosen often"}
    labels[NO_REASON] = "popular" if train.timestamps is None else "trending"
    item_names = (train.titles.get(item, item) for item in train.items[codes.clip(0)].tolist())
    return np.array(list(map(labels.get, codes.tolist(), item_names)), object)
