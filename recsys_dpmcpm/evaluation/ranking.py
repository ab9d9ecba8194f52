"""Top-N metrics over all the items that a user has not rated in training."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.models.base import Model, check_ranking, fitted_ratings, top_lists


class Ranked(NamedTuple):
    users: Array  # the test codes of those with a liked rating
    shown: Array  # (n_users, k): their lists as the model's item codes, with -1 for no item
    hits: Array
    scores: dict[str, Array]  # each user's
    coverage: float


def ranking_by_user(
    model: Model, test: Ratings, k: int, rank_by: str, like_at: float | None
) -> Ranked:
    train = fitted_ratings(model)
    is_all_liked, like_at = (
        train.implicit and like_at is None,
        check_ranking(model, rank_by, like_at),
    )
    liked = check_ratings(test).take(is_all_liked | (test.values >= like_at))
    users, rows, n_relevant = np.unique(liked.user_codes, return_inverse=True, return_counts=True)
    # An item that the model has never heard of stays relevant: it just cannot be found.
    items = find_codes(test.items, train.items)[liked.item_codes]
    relevant = (rows * train.n_items + items)[items >= 0]
    codes = find_codes(test.users[users], train.users)
    chunks = [
        np.where(lists.scores > -np.inf, lists.items, -1)
        for lists in top_lists(model, codes, check_count("k", k), rank_by, like_at)
    ]
    shown = np.concatenate(chunks)
    hits = np.isin(np.arange(len(users))[:, None] * train.n_items + shown, relevant) & (shown >= 0)
    discounts = 1 / np.log2(np.arange(max(shown.shape[1], min(k, len(liked)))) + 2)
    best = np.cumsum(discounts)[np.minimum(n_relevant, k) - 1]
    raters = np.bincount(train.item_codes, minlength=train.n_items)
    surprisal = -np.log2((raters + 1) / (train.n_users + 1))[shown] * (shown >= 0)
    scores = {
        f"precision@{k}": hits.sum(axis=1) / k,
        f"recall@{k}": hits.sum(axis=1) / n_relevant,
        f"ndcg@{k}": hits @ discounts[: shown.shape[1]] / best,
        f"hit_rate@{k}": hits.any(axis=1).astype(float),
        f"mrr@{k}": hits.any(axis=1) / (hits.argmax(axis=1) + 1),
        f"novelty@{k}": surprisal.sum(axis=1) / np.maximum((shown >= 0).sum(axis=1), 1),
    }
    return Ranked(users, shown, hits, scores, len(np.unique(shown[shown >= 0])) / train.n_items)


def evaluate_ranking(
    model: Model,
    test: Ratings,
    k: int = 10,
    *,
    rank_by: str = "liking",
    like_at: float | None = None,
) -> dict[str, float]:
    """Precision, recall, NDCG, hit rate, MRR, novelty and the catalogue's coverage, at `k`.

    Relevant items are the liked ones in `test`, as `recommend` defines liking. Scores are means
    over the users who have one; the result is empty if nobody does.
    """
    users, _, _, scores, coverage = ranking_by_user(model, test, k, rank_by, like_at)
    if not len(users):
        return {}
    return {name: float(each.mean()) for name, each in scores.items()} | {f"coverage@{k}": coverage}
