"""Top-N metrics, computed by ranking all the candidate items."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count, check_flag
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.evaluation.metrics import training_counts
from recsys_dpmcpm.models.base import (
    History,
    Model,
    check_ranking,
    fitted_like_threshold,
    fitted_ratings,
    recommend_in_batches,
)
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.recommending.query import Request

RELEVANCE_METRICS = ("precision", "recall", "ndcg", "map", "hit_rate", "mrr")


class RankingOptions(NamedTuple):
    """How top-N lists are ranked, and which items count as relevant."""

    lengths: tuple[int, ...]
    rank_by: str  # "liking", "rating" or "own"
    like_at: float | None
    new_items: bool  # whether items without training ratings are candidates and can be relevant
    include_seen: bool = False  # the same for a user's own training items


class RankingResult(NamedTuple):
    """The top-N lists of the test users, with their metrics."""

    users: Array  # (n_users,) the test codes of the users who have a relevant item
    lists: Array  # (n_users, k) their longest lists as the model's item codes, padded with -1
    hits: Array  # (n_users, k) whether each listed item is relevant
    scores: dict[str, Array]  # each metric's value for each user
    coverage: dict[str, float]
    used_fallback: Array  # (n_users,) whether each got the popular items


def select_relevant(
    train: Ratings, test: Ratings, like_at: float | None, new_items: bool
) -> Ratings:
    """Select the test ratings that count as relevant items."""
    if not test.implicit and not train.implicit:
        like_at = get_like_threshold(train) if like_at is None else like_at
    elif not train.implicit:  # a rating threshold does not apply to a log's counts
        like_at = None
    is_relevant = np.ones(len(test), bool) if like_at is None else test.values >= like_at
    if not new_items:
        is_relevant &= training_counts(train, test)[1] > 0
    return test.take(is_relevant)


def score_top_n(
    model: Model,
    test: Ratings,
    options: RankingOptions,
    tie_seed: int | None = None,
    history: History = None,
    shared_fallback: bool = True,
) -> RankingResult:
    """Make and score the lists of the test users.

    With `shared_fallback`, every model's cold users get the same popular items, as a fair
    comparison needs. Without it the lists are exactly those of `recommend`.
    """
    train = fitted_ratings(model)
    item_counts = np.bincount(train.item_codes, minlength=train.n_items)
    candidates = (item_counts > 0) | options.new_items
    like_at = check_ranking(model, options.rank_by, options.like_at)
    if not shared_fallback and not model.predicts_ratings:
        like_at = fitted_like_threshold(model)
    request = Request(
        max(options.lengths),
        options.rank_by,
        like_at,
        candidates,
        options.include_seen,
        tie_seed,
        rank_cold_by_rating=not shared_fallback,
        n_jobs=1,  # a benchmark times one core
    )
    # Lists are requested for all test users, or the request would leak whose ratings are high.
    test_users = np.unique(test.user_codes)
    batches = recommend_in_batches(model, test.users[test_users], request, history)
    lists = np.concatenate([np.where(batch.scores > -np.inf, batch.items, -1) for batch in batches])
    used_fallback = np.concatenate([batch.used_fallback for batch in batches])

    relevant = select_relevant(train, test, options.like_at, options.new_items)
    users, n_relevant = np.unique(relevant.user_codes, return_counts=True)
    rows = np.searchsorted(test_users, users)
    lists, used_fallback = lists[rows], used_fallback[rows]
    hits = _find_hits(lists, users, relevant, train)

    surprisal = -np.log2((item_counts + 1) / (train.n_users + 1))
    scores: dict[str, Array] = {}
    coverage = {}
    for k in options.lengths:
        top_k = lists[:, :k]
        is_filled = lists[:, :k] >= 0
        metrics = _relevance_metrics(hits[:, :k], n_relevant, k)
        metrics["novelty"] = (surprisal[top_k] * is_filled).sum(1) / np.maximum(is_filled.sum(1), 1)
        scores |= {f"{name}@{k}": values for name, values in metrics.items()}
        coverage[f"coverage@{k}"] = len(np.unique(top_k[is_filled])) / int(candidates.sum())
    return RankingResult(users, lists, hits, scores, coverage, used_fallback)


def _find_hits(lists: Array, users: Array, relevant: Ratings, train: Ratings) -> Array:
    """Mark the listed items that are relevant. Row i of `lists` belongs to `users[i]`."""
    items = find_codes(relevant.items, train.items)[relevant.item_codes]
    relevant_keys = (np.searchsorted(users, relevant.user_codes) * train.n_items + items)[
        items >= 0
    ]
    listed_keys = np.arange(len(users))[:, None] * train.n_items + lists
    return np.isin(listed_keys, relevant_keys) & (lists >= 0)


def score_relevant_subset(
    ranking: RankingResult, subset: Ratings, train: Ratings, lengths: tuple[int, ...]
) -> dict[str, Array]:
    """Score the same lists against a `subset` of the relevant pairs, for the users it covers."""
    users, n_relevant = np.unique(subset.user_codes, return_counts=True)
    hits = _find_hits(ranking.lists[np.searchsorted(ranking.users, users)], users, subset, train)
    by_length = {k: _relevance_metrics(hits[:, :k], n_relevant, k) for k in lengths}
    return {f"{name}@{k}": values for k in lengths for name, values in by_length[k].items()}


def _relevance_metrics(hits: Array, n_relevant: Array, k: int) -> dict[str, Array]:
    """Compute each user's metrics at `k`. `hits` has fewer columns if the catalogue is smaller."""
    ranks = np.arange(1, hits.shape[1] + 1)
    n_possible = np.minimum(n_relevant, k)
    ideal_gains = np.cumsum(1 / np.log2(np.arange(n_possible.max(initial=1)) + 2))
    return {
        "precision": hits.sum(axis=1) / k,
        "recall": hits.sum(axis=1) / n_relevant,
        "ndcg": hits @ (1 / np.log2(ranks + 1)) / ideal_gains[n_possible - 1],
        "map": (hits * hits.cumsum(axis=1) / ranks).sum(axis=1) / n_possible,
        "hit_rate": hits.any(axis=1).astype(float),
        "mrr": hits.any(axis=1) / (hits.argmax(axis=1) + 1),
    }


def evaluate_ranking(
    model: Model,
    test: Ratings,
    k: int = 10,
    *,
    rank_by: str = "liking",
    like_at: float | None = None,
    new_items: bool = True,
    include_seen: bool = False,
    history: History = None,
) -> dict[str, float]:
    """Score a fitted model's top-`k` lists against held-out ratings.

    The lists are those that `recommend` gives, with ties broken as there. A benchmark breaks ties
    at random, and gives users without ratings the popular items even under rank_by="rating".

    Parameters
    ----------
    model : a fitted model
    test : Ratings
        Its liked ratings are the relevant items. In a log, every row is liked.
    k : int
    rank_by, like_at, include_seen, history
        As in `recommend`.
    new_items : bool
        Whether items without training ratings may be listed and count as relevant. A benchmark
        leaves them out unless it is told otherwise.

    Returns
    -------
    dict
        Precision, recall, NDCG, MAP, hit rate, MRR and novelty, as means over the users who have
        a relevant item, and the catalogue's coverage. It is empty if nobody has one.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> train, test = rd.mask(rd.load_dataset("synthetic"), 0.2, random_state=0)
    >>> rd.evaluate_ranking(rd.EASE().fit(train), test, k=5)["ndcg@5"] > 0
    True
    """
    options = RankingOptions(
        (check_count("k", k),),
        rank_by,
        like_at,
        new_items,
        check_flag("include_seen", include_seen),
    )
    ranking = score_top_n(
        model, check_ratings(test), options, history=history, shared_fallback=False
    )
    if not len(ranking.users):
        return {}
    return {
        name: float(values.mean()) for name, values in ranking.scores.items()
    } | ranking.coverage
