"""Top-N metrics over all the items that a user has not rated in training."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.models.base import Model, check_ranking, fitted_ratings, top_lists


def ranking_by_user(
    model: Model, test: Ratings, k: int, rank_by: str, like_at: float | None
) -> tuple[Array, dict[str, Array], float]:
    """The test codes of the users with a liked rating, their scores, and the catalogue coverage."""
    train = fitted_ratings(model)
    like_at = check_ranking(model, rank_by, like_at)
    liked = check_ratings(test).take(test.values >= like_at)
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
    scores = {
        f"precision@{k}": hits.sum(axis=1) / k,
        f"recall@{k}": hits.sum(axis=1) / n_relevant,
        f"ndcg@{k}": hits @ discounts[: shown.shape[1]] / best,
    }
    return users, scores, len(np.unique(shown[shown >= 0])) / train.n_items


def evaluate_ranking(
    model: Model,
    test: Ratings,
    k: int = 10,
    *,
    rank_by: str = "liking",
    like_at: float | None = None,
) -> dict[str, float]:
    """Precision, recall and NDCG at `k`, and the share of the catalogue that the lists show.

    Relevant items are the liked ones in `test`, as `recommend` defines liking. Scores are means
    over the users who have one; the result is empty if nobody does.
    """
    users, scores, coverage = ranking_by_user(model, test, k, rank_by, like_at)
    if not len(users):
        return {}
    return {name: float(each.mean()) for name, each in scores.items()} | {f"coverage@{k}": coverage}
