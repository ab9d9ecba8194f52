"""The one step from any model's scores to lists: mask, fall back, break ties and cut."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.recommending.query import Query

NO_REASON, CHOSEN_BEFORE, CHOSEN_OFTEN = -1, -2, -3

_BLOCK = 64  # items, whose best score stands for them all when a list's bar is set
_FEW_TIES = 200  # in a row; below about this many, sorting them is quicker than a loop in Python


class Scores(NamedTuple):
    """A model's answer to a query. Each array is (n_users, n_items), or as wide as `items`."""

    values: Array  # -inf for an item that it will not list
    items: Array | None = None  # a shortlist of what can win, drawn from `Query.masked` scores
    expected_ratings: Array | None = None  # ratings
    like_proba: Array | None = None  # probabilities
    needs_fallback: Array | None = None  # (n_users,) whether it has nothing to say of the user
    explain: Callable[[Array, Array], Array] | None = None  # from lists and their scores to reasons


class TopNLists(NamedTuple):
    """Each array is (n_users, n), best first. A score of -inf marks a place left empty."""

    items: Array
    scores: Array
    expected_ratings: Array
    like_proba: Array
    fell_back: Array  # (n_users,) whether the user got the popular items
    reasons: Array | None = (
        None  # the code of an item of the user's history, or one of the three above
    )


def top_k_indices(scores: Array, n: int, tie_keys: Callable[[Array, Array], Array]) -> Array:
    """The columns of each row's `n` highest scores, in order. (n_rows, n)

    `tie_keys` takes rows and columns, which it broadcasts. Among equal scores the lower key wins.
    """
    n = min(n, scores.shape[1])
    n_blocks = scores.shape[1] // _BLOCK
    peaks = scores
    if n_blocks >= 4 * n:  # any n of the blocks' peaks give a bar that the best n scores reach
        peaks = scores[:, : n_blocks * _BLOCK].reshape(len(scores), _BLOCK, n_blocks).max(axis=1)
    bars = np.partition(peaks, -n, axis=1)[:, [-n]]
    may_win = scores >= bars
    # A sparse model ties most of a wide catalogue at zero, and to sort all those is slow.
    if np.count_nonzero(may_win) > len(scores) * (n + _FEW_TIES):
        for row, bar in enumerate(bars):
            tied = np.flatnonzero(scores[row] == bar)
            if len(tied) > n:
                keys = tie_keys(np.array([row]), tied)
                may_win[row, tied] = keys <= np.partition(keys, n - 1)[n - 1]
    rows, columns = np.divmod(np.flatnonzero(may_win), scores.shape[1])
    order = np.lexsort((tie_keys(rows, columns), -scores[rows, columns], rows))
    starts = np.searchsorted(rows, np.arange(len(scores)))
    return np.asarray(columns[order[starts[:, None] + np.arange(n)]])


def _is_blank(scores: Scores, query: Query) -> Array:
    """For whom a model has nothing to say: it says so, or it ties all items for want of a like."""
    needs_fallback = (
        np.zeros(len(query), bool)
        if scores.needs_fallback is None
        else scores.needs_fallback.copy()
    )
    if scores.items is None and scores.expected_ratings is None:
        rows = np.flatnonzero(~query.has_likes)
        values = scores.values[rows]
        best = values.max(axis=1, keepdims=True, initial=-np.inf)
        n_scored = (values > -np.inf).sum(axis=1)
        needs_fallback[rows] |= (n_scored > 1) & ((values == best).sum(axis=1) == n_scored)
    return needs_fallback


def top_n(scores: Scores, query: Query) -> TopNLists:
    values, shortlist = scores.values, scores.items
    needs_fallback = _is_blank(scores, query)
    if shortlist is None:
        values = np.require(values, requirements="W")
        if needs_fallback.any():
            values[needs_fallback] = query.training.popularity(query.request.like_at)
        best = top_k_indices(query.mask_excluded(values), query.request.n, query.tie_keys)
    else:
        best = top_k_of_shortlists(values, shortlist, np.arange(len(query)), query)
    rows = np.arange(len(query))[:, None]
    expected, liking = (
        np.full(best.shape, np.nan) if each is None else each[rows, best]
        for each in (scores.expected_ratings, scores.like_proba)
    )
    items = best if shortlist is None else shortlist[rows, best]
    lists = TopNLists(items, values[rows, best].astype(float), expected, liking, needs_fallback)
    if scores.explain is None or not query.request.explain:
        return lists
    return lists._replace(reasons=scores.explain(items, lists.scores))


def top_k_of_shortlists(scores: Array, items: Array, rows: Array, query: Query) -> Array:
    """`top_k_indices`, where `scores` and `items` are (n_rows, width), for those `rows`."""
    return top_k_indices(
        scores, query.request.n, lambda at, columns: query.tie_keys(rows[at], items[at, columns])
    )


def lists_to_frame(
    chunks: Sequence[TopNLists], train: Ratings, users: pd.Index | None
) -> pd.DataFrame:
    items, scores, expected, liking = (
        np.concatenate([each[at] for each in chunks]) for at in range(4)
    )
    filled = scores > -np.inf
    ids = train.items[items[filled]]
    columns = {} if users is None else {"user": users[np.nonzero(filled)[0]]}
    columns |= {"item": ids, "score": scores[filled]}
    columns |= {"expected_rating": expected[filled], "p_like": liking[filled]}
    columns["title"] = list(map(train.titles.get, ids.tolist()))
    if reasons := [each.reasons for each in chunks if each.reasons is not None]:
        codes = np.concatenate(reasons)[filled]
        words = {CHOSEN_BEFORE: "chosen before", CHOSEN_OFTEN: "chosen often"}
        words[NO_REASON] = "popular" if train.timestamps is None else "trending"
        named = (train.titles.get(item, item) for item in train.items[codes.clip(0)].tolist())
        because = list(map(words.get, codes.tolist(), named))
        columns["because"] = np.array(because, object)
    return pd.DataFrame(columns, copy=False)
