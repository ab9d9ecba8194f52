"""Top-N metrics over all the items that may be listed."""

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
    fitted_like_at,
    fitted_ratings,
    top_lists,
)
from recsys_dpmcpm.recommending.liking import liking_level
from recsys_dpmcpm.recommending.query import Request

RELEVANCE_METRICS = ("precision", "recall", "ndcg", "map", "hit_rate", "mrr")


class ListRules(NamedTuple):
    """How lists are made and judged."""

    lengths: tuple[int, ...]
    rank_by: str  # "liking", "rating" or "own"
    like_at: float | None
    new_items: bool  # whether items without training ratings are candidates and targets
    include_seen: bool = False  # the same for a user's own training items


class Ranked(NamedTuple):
    users: Array  # the test codes of those with a target
    shown: Array  # (n_users, k): their longest lists as the model's item codes, with -1 for no item
    hits: Array
    scores: dict[str, Array]  # each user's
    coverage: dict[str, float]
    fell_back: Array  # whether each got the popular items


def targets(train: Ratings, test: Ratings, like_at: float | None, new_items: bool) -> Ratings:
    """The test ratings that a list should find."""
    if not test.implicit and not train.implicit:
        like_at = liking_level(train) if like_at is None else like_at
    elif not train.implicit:  # a threshold of stars says nothing of the test's counts
        like_at = None
    is_target = np.ones(len(test), bool) if like_at is None else test.values >= like_at
    if not new_items:
        is_target &= training_counts(train, test)[1] > 0
    return test.take(is_target)


def ranking_by_user(
    model: Model,
    test: Ratings,
    rules: ListRules,
    tie_seed: int | None = None,
    history: History = None,
    shared_fallback: bool = True,
) -> Ranked:
    """Make and score the lists of the test users.

    With `shared_fallback`, every model's cold users get the same popular items, as a fair
    comparison needs. Without it the lists are exactly those of `recommend`.
    """
    train = fitted_ratings(model)
    raters = np.bincount(train.item_codes, minlength=train.n_items)
    candidates = (raters > 0) | rules.new_items
    like_at = check_ranking(model, rules.rank_by, rules.like_at)
    if not shared_fallback and not model.predicts_ratings:
        like_at = fitted_like_at(model)
    request = Request(
        max(rules.lengths),
        rules.rank_by,
        like_at,
        candidates,
        rules.include_seen,
        tie_seed,
        cold_by_rating=not shared_fallback,
        n_jobs=1,  # a benchmark times one core
    )
    # Everyone is asked for, or the question itself would tell a model whose test ratings are high.
    asked = np.unique(test.user_codes)
    chunks = top_lists(model, test.users[asked], request, history)
    shown = np.concatenate([np.where(part.scores > -np.inf, part.items, -1) for part in chunks])
    fell_back = np.concatenate([part.fell_back for part in chunks])

    liked = targets(train, test, rules.like_at, rules.new_items)
    users, n_relevant = np.unique(liked.user_codes, return_counts=True)
    rows = np.searchsorted(asked, users)
    shown, fell_back = shown[rows], fell_back[rows]
    hits = _hits(shown, users, liked, train)

    surprisal = -np.log2((raters + 1) / (train.n_users + 1))
    scores: dict[str, Array] = {}
    coverage = {}
    for k in rules.lengths:
        listed = shown[:, :k]
        is_filled = shown[:, :k] >= 0
        found = _relevance(hits[:, :k], n_relevant, k)
        found["novelty"] = (surprisal[listed] * is_filled).sum(1) / np.maximum(is_filled.sum(1), 1)
        scores |= {f"{name}@{k}": each for name, each in found.items()}
        coverage[f"coverage@{k}"] = len(np.unique(listed[is_filled])) / int(candidates.sum())
    return Ranked(users, shown, hits, scores, coverage, fell_back)


def _hits(shown: Array, users: Array, liked: Ratings, train: Ratings) -> Array:
    """Whether each listed item is among the `liked`, whose `users` the rows of `shown` are."""
    items = find_codes(liked.items, train.items)[liked.item_codes]
    relevant = (np.searchsorted(users, liked.user_codes) * train.n_items + items)[items >= 0]
    return np.isin(np.arange(len(users))[:, None] * train.n_items + shown, relevant) & (shown >= 0)


def relevance_for(
    ranked: Ranked, part: Ratings, train: Ratings, lengths: tuple[int, ...]
) -> dict[str, Array]:
    """The same lists' scores if only this `part` of the targets counts, for the users with one."""
    users, n_relevant = np.unique(part.user_codes, return_counts=True)
    hits = _hits(ranked.shown[np.searchsorted(ranked.users, users)], users, part, train)
    found = {k: _relevance(hits[:, :k], n_relevant, k) for k in lengths}
    return {f"{name}@{k}": each for k in lengths for name, each in found[k].items()}


def _relevance(hits: Array, n_relevant: Array, k: int) -> dict[str, Array]:
    """`hits` has fewer than `k` columns if the catalogue is that small."""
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
    rules = ListRules(
        (check_count("k", k),),
        rank_by,
        like_at,
        new_items,
        check_flag("include_seen", include_seen),
    )
    ranked = ranking_by_user(
        model, check_ratings(test), rules, history=history, shared_fallback=False
    )
    if not len(ranked.users):
        return {}
    return {name: float(each.mean()) for name, each in ranked.scores.items()} | ranked.coverage
