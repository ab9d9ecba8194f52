"""Choosing each user's best items. Scores are (n_users, n_items), and -inf bars an item."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings

RANKINGS = ("liking", "rating")

Judge = Callable[[Array, Array], tuple[Array, Array]]  # rows, items -> expected rating, liking


class Lists(NamedTuple):
    """Each array is (n_users, n), best first. A score of -inf marks a place left empty."""

    items: Array
    scores: Array
    expected: Array
    liking: Array


class Request(NamedTuple):
    """What lists are wanted."""

    n: int
    rank_by: str
    like_at: float
    candidates: Array | bool = True  # whether each item may be listed
    ties: np.random.Generator | None = None  # without one, a tie goes to the earlier item

    def open_items(self, rated: sparse.csr_array) -> Array:
        """What may be listed for each user. (n_users, n_items)"""
        return np.asarray((rated.toarray() == 0) & self.candidates)


def _best_columns(scores: Array, request: Request) -> Array:
    n = min(request.n, scores.shape[1])
    nth_best = np.partition(scores, -n, axis=1)[:, [-n]]
    rows, items = np.nonzero(scores >= nth_best)
    # Lots for every cell, so that a user's ties fall alike for every model and length of list.
    lots = items if request.ties is None else request.ties.random(scores.shape)[rows, items]
    order = np.lexsort((lots, -scores[rows, items], rows))
    starts = np.searchsorted(rows, np.arange(len(scores)))
    return np.asarray(items[order[starts[:, None] + np.arange(n)]])


def best_of(scores: Array, request: Request, judged: Array | None = None) -> Lists:
    """`judged` is the expected ratings and the chances of liking, where they are known."""
    judged = np.broadcast_to(np.nan, (2, *scores.shape)) if judged is None else judged
    best = _best_columns(scores, request)
    return Lists(best, *(np.take_along_axis(part, best, 1) for part in (scores, *judged)))


def best_by_rating(judge: Judge, is_open: Array, request: Request) -> Lists:
    judged = np.full((2, *is_open.shape), np.nan)
    judged[:, is_open] = judge(*np.nonzero(is_open))
    return best_of(np.where(is_open, judged[0], -np.inf), request, judged)


def best_by_liking(judge: Judge, would_rate: Array, request: Request) -> Lists:
    """A score cannot pass its would-rate factor, so most items never need a prediction."""
    n = request.n
    n_users, n_items = shape = would_rate.shape
    judged, scores = np.full((2, *shape), np.nan), np.full(shape, -np.inf)
    order, is_open = np.argsort(-would_rate, axis=1, kind="stable"), would_rate > -np.inf
    unsettled, start, stop = np.arange(n_users), 0, min(2 * n, n_items)
    while len(unsettled):
        rows, items = np.repeat(unsettled, stop - start), order[unsettled, start:stop].ravel()
        rows, items = rows[is_open[rows, items]], items[is_open[rows, items]]
        judged[:, rows, items] = judge(rows, items)
        scores[rows, items] = would_rate[rows, items] * judged[1, rows, items]
        if stop == n_items:
            break
        nth_best = np.partition(scores[unsettled[:, None], order[unsettled, :stop]], -n)[:, -n]
        unsettled = unsettled[would_rate[unsettled, order[unsettled, stop]] >= nth_best]
        start, stop = stop, min(2 * stop, n_items)
    return best_of(scores, request, judged)


def as_frame(chunks: Sequence[Lists], train: Ratings, users: pd.Index | None) -> pd.DataFrame:
    lists = Lists(*(np.concatenate(part) for part in zip(*chunks, strict=True)))
    filled = lists.scores > -np.inf
    items = train.items[lists.items[filled]]
    columns = {} if users is None else {"user": users[np.nonzero(filled)[0]]}
    columns |= {"item": items, "score": lists.scores[filled]}
    columns |= {"expected_rating": lists.expected[filled], "p_like": lists.liking[filled]}
    return pd.DataFrame(columns | {"title": [train.titles.get(item) for item in items]})
