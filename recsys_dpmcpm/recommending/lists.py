"""Choosing each user's best items. Scores are (n_users, n_items), and -inf bars an item."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings

RANKINGS = ("liking", "rating")

_SHORTLIST = 6  # times a list's length, which settles nearly every user

Judge = Callable[[Array, Array], tuple[Array, Array]]  # rows, items -> expected rating, liking


class Lists(NamedTuple):
    """Each array is (n_users, n), best first. A score of -inf marks a place left empty."""

    items: Array
    scores: Array
    expected: Array
    liking: Array
    reasons: Array | None = None  # the code of an item of the user's history, or -1


class Request(NamedTuple):
    """What lists are wanted."""

    n: int
    rank_by: str
    like_at: float
    candidates: Array | None = None  # whether each item may be listed
    ties: np.random.Generator | None = None  # without one, a tie goes to the earlier item
    history: Array | None = None  # a newcomer's item codes, oldest first
    explains: bool = False

    def barring(self, scores: Array, rated: sparse.csr_array) -> Array:
        """Writes -inf over the scores of what may not be listed."""
        scores[np.repeat(np.arange(len(scores)), np.diff(rated.indptr)), rated.indices] = -np.inf
        if self.candidates is not None:
            scores[:, ~self.candidates] = -np.inf
        return scores

    def lots(self, shape: tuple[int, ...]) -> Array:
        """One for every cell, so that a user's ties fall alike for every model and length."""
        return (
            np.broadcast_to(np.arange(shape[1]), shape)
            if self.ties is None
            else self.ties.random(shape)
        )


def _best_columns(scores: Array, n: int, lots: Array) -> Array:
    n = min(n, scores.shape[1])
    nth_best = np.partition(scores, -n, axis=1)[:, [-n]]
    rows, items = np.divmod(np.flatnonzero(scores >= nth_best), scores.shape[1])
    order = np.lexsort((lots[rows, items], -scores[rows, items], rows))
    starts = np.searchsorted(rows, np.arange(len(scores)))
    return np.asarray(items[order[starts[:, None] + np.arange(n)]])


def best_of(scores: Array, request: Request, judged: Array | None = None) -> Lists:
    """`judged` is the expected ratings and the chances of liking, where they are known."""
    judged = np.broadcast_to(np.nan, (2, *scores.shape)) if judged is None else judged
    best = _best_columns(scores, request.n, request.lots(scores.shape))
    rows = np.arange(len(scores))[:, None]
    return Lists(best, scores[rows, best].astype(float), *judged[:, rows, best])


def best_by_rating(judge: Judge, rated: sparse.csr_array, request: Request) -> Lists:
    scores = request.barring(np.zeros(rated.shape), rated)
    is_open = scores == 0
    judged = np.full((2, *scores.shape), np.nan)
    judged[:, is_open] = judge(*np.nonzero(is_open))
    scores[is_open] = judged[0, is_open]
    return best_of(scores, request, judged)


def best_by_liking(judge: Judge, closeness: Array, power: float, request: Request) -> Lists:
    """A score is (`closeness` ** `power`) x liking. It cannot pass the first factor, so only a
    shortlist needs predictions. A user whose list is not yet sure gets a longer one."""
    n_users, n_items = closeness.shape
    n = min(request.n, n_items)
    lots = request.lots(closeness.shape)
    lists = np.empty((n_users, n), np.int64)
    found = np.empty((3, n_users, n))
    users = np.arange(n_users)
    width = _SHORTLIST * n
    while len(users):
        own = closeness if len(users) == n_users else closeness[users]
        items = _best_columns(own, width, np.broadcast_to(0, own.shape))
        rows = np.arange(len(users))[:, None]
        near = own[rows, items].astype(float)
        bounds = np.where(near > -np.inf, np.abs(near) ** power, -np.inf)
        judged, is_open = _judged(judge, users, items, bounds, n)
        best = _best_columns(judged[0], n, lots[users[:, None], items])
        lists[users] = items[rows, best]
        found[:, users] = judged[:, rows, best]
        users = users[is_open & (width < n_items)]
        width *= _SHORTLIST
    return Lists(lists, *found)


def _judged(judge: Judge, users: Array, items: Array, bounds: Array, n: int) -> tuple[Array, Array]:
    """Scores, expected ratings and likings of the shortlists, as far down as they could matter;
    and for whom an item below the shortlist still could."""
    judged = np.full((3, *items.shape), np.nan)
    judged[0] = -np.inf
    is_open = np.ones(len(users), bool)
    start = 0
    while is_open.any() and start < items.shape[1]:
        stop = min(max(2 * start, 2 * n), items.shape[1])
        rows, places = np.nonzero(is_open[:, None] & (bounds[:, start:stop] > -np.inf))
        places += start
        judged[1:, rows, places] = judge(users[rows], items[rows, places])
        judged[0, rows, places] = bounds[rows, places] * judged[2, rows, places]
        nth_best = np.partition(judged[0], -n, axis=1)[:, -n]
        is_open = (bounds[:, stop - 1] >= nth_best) & (bounds[:, stop - 1] > -np.inf)
        start = stop
    return judged, is_open


def as_frame(
    chunks: Sequence[Lists], train: Ratings, users: pd.Index | None, otherwise: str
) -> pd.DataFrame:
    """`otherwise` is the reason for an item that nothing in the user's history explains."""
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
        named = (train.titles.get(item, item) for item in train.items[codes].tolist())
        because = [otherwise if code < 0 else name for code, name in zip(codes, named, strict=True)]
        columns["because"] = np.array(because, object)
    return pd.DataFrame(columns, copy=False)
