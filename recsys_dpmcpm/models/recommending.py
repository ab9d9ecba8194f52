"""Top-N lists for any model."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_count, check_number, listed, warn
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.ids import as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.titles import ItemFinder
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import RankingModel, RatingModel, fitted_ratings, liking_level

RANKINGS = ("liking", "rating")

_CHUNK_CELLS = 500_000  # users x items in memory at a time

Judge = Callable[[Array, Array], tuple[Array, Array]]  # pairs -> expected rating, chance of liking


class Lists(NamedTuple):
    """Each array is (n_users, n), best first. A score of -inf marks a place left empty."""

    items: Array
    scores: Array
    expected: Array
    liking: Array


def recommend(
    model: RatingModel, user: Any, n: int, rank_by: str, like_at: float | None
) -> pd.DataFrame:
    train = fitted_ratings(model)
    check_count("n", n)
    like_at = check_ranking(model, rank_by, like_at)
    if isinstance(user, Mapping):
        items, levels = _newcomer_codes(train, user)
        cells = (levels.astype(np.float32) + 1, items, [0, len(items)])
        rated = sparse.csr_array(cells, (1, train.n_items))
        predict = model._fold_in(items, levels) if len(items) else None
        judge = _judge(model, like_at, predict and (lambda _, asked: predict(asked)))
        lists = _rank(model, judge, np.array([-1]), rated, n, rank_by)
        return _as_frame(model, [lists], None)
    if _may_be_ratings(user, train):
        raise InputError(
            "This Series may be someone's ratings or a list of users. Give its .to_dict() for the "
            "first, or its .tolist() for the second."
        )
    users = as_index(user)
    codes = find_codes(users, train.users)
    if (codes < 0).any():
        warn(
            f"{int((codes < 0).sum()):,} of {len(codes):,} user(s) are unknown "
            f"({listed(users[codes < 0], 3)}), and get the popular items."
        )
    is_one = isinstance(user, str | bytes) or not np.iterable(user)
    return _as_frame(
        model, list(top_lists(model, codes, n, rank_by, like_at)), None if is_one else users
    )


def check_ranking(model: RatingModel, rank_by: str, like_at: float | None) -> float:
    """Returns the lowest rating that counts as liking."""
    if check_choice("rank_by", rank_by, RANKINGS) == "rating" and not model.predicts_ratings:
        raise InputError(f"{model!r} predicts no ratings to rank by.")
    return liking_level(model.levels_, like_at)


def top_lists(
    model: RatingModel, users: Array, n: int, rank_by: str, like_at: float
) -> Iterator[Lists]:
    """The lists of these user codes, a chunk at a time."""
    judge, step = _judge(model, like_at, None), max(_CHUNK_CELLS // model.ratings_.n_items, 1)
    for start in range(0, max(len(users), 1), step):
        chunk = users[start : start + step].astype(np.int64)
        yield _rank(model, judge, chunk, model._rated_rows(chunk), n, rank_by)


def _may_be_ratings(given: Any, train: Ratings) -> bool:
    if not isinstance(given, pd.Series) or role_of(given.name) == "user":
        return False
    is_numbered = given.index.equals(pd.RangeIndex(len(given)))
    return not is_numbered and bool(given.dropna().isin(train.levels).all())


def _codes_by_id_or_title(ids: pd.Index, train: Ratings) -> Array:
    codes = find_codes(ids, train.items)
    if train.titles and (codes < 0).any():
        finder = ItemFinder(train, titles_first=False)
        for place in np.flatnonzero(codes < 0):
            with suppress(BadValueError):  # it stays unknown, and the caller says so
                codes[place] = finder(ids[place]) if isinstance(ids[place], str) else -1
    return codes


def _newcomer_codes(train: Ratings, given: Mapping[Any, Any]) -> tuple[Array, Array]:
    ids = as_index(list(given))
    items = _codes_by_id_or_title(ids, train)
    values = np.array([check_number(f"The rating of {item!r}", given[item]) for item in given])
    if (strange := ~np.isin(values, train.levels)).any():
        name = train.titles.get(ids[strange][0], ids[strange][0])
        raise InputError(
            f"The rating {values[strange][0]:g} of {listed([name])} is not one of the "
            f"model's levels: {listed(train.levels, 12)}."
        )
    if (items < 0).any():
        warn(f"{int((items < 0).sum())} unknown item(s) left out: {listed(ids[items < 0])}.")
    known = np.flatnonzero(items >= 0)
    known = known[np.argsort(items[known])]
    if (np.diff(items[known]) == 0).any():
        raise InputError(f"An item is rated twice among {listed(ids)}.")
    return items[known], np.searchsorted(train.levels, values[known])


def _judge(
    model: RatingModel, like_at: float, probabilities: Callable[[Array, Array], Array] | None
) -> Judge:
    levels = model.levels_
    if model.has_probabilities:

        def by_probabilities(users: Array, items: Array) -> tuple[Array, Array]:
            chances = (probabilities or model._probabilities)(users, items)
            return (chances * levels).sum(axis=1), chances[:, levels >= like_at].sum(axis=1)

        return by_probabilities
    # A normal spread about the estimate lets such a model rank by the same rule as the rest.
    place = int(np.searchsorted(levels, like_at))
    edge, spread = levels[max(place - 1, 0) : place + 1].mean(), model.ratings_.values.std() or 1.0

    def by_estimates(users: Array, items: Array) -> tuple[Array, Array]:
        estimates = model._estimates(users, items)
        if not np.isfinite(estimates).all():
            raise InputError(f"{model!r} gave no prediction for some pairs.")
        return estimates, ndtr((estimates - edge) / spread)

    return by_estimates


def _rank(
    model: RatingModel, judge: Judge, users: Array, rated: sparse.csr_array, n: int, rank_by: str
) -> Lists:
    """`rated` holds each rating's level code plus 1."""
    shape = rated.shape
    n = min(n, shape[1])
    expected, liking = np.full((2, *shape), np.nan)
    is_open = rated.toarray() == 0
    if isinstance(model, RankingModel):
        scores = np.where(is_open, model._item_scores(rated), -np.inf)
    elif rank_by == "rating":
        rows, items = np.nonzero(is_open)
        expected[rows, items], liking[rows, items] = judge(users[rows], items)
        scores = np.where(is_open, expected, -np.inf)
    else:
        # A score cannot pass its would-rate factor, so most items never need a prediction.
        ceilings = np.where(is_open, model._exposure().scores(rated.sign()), -np.inf)
        order, scores = np.argsort(-ceilings, axis=1, kind="stable"), np.full(shape, -np.inf)
        unsettled, start, stop = np.arange(shape[0]), 0, min(2 * n, shape[1])
        while len(unsettled):
            rows, items = np.repeat(unsettled, stop - start), order[unsettled, start:stop].ravel()
            rows, items = rows[is_open[rows, items]], items[is_open[rows, items]]
            expected[rows, items], liking[rows, items] = judge(users[rows], items)
            scores[rows, items] = ceilings[rows, items] * liking[rows, items]
            if stop == shape[1]:
                break
            seen = scores[unsettled[:, None], order[unsettled, :stop]]
            nth_best = np.partition(seen, -n, axis=1)[:, -n]
            unsettled = unsettled[ceilings[unsettled, order[unsettled, stop]] > nth_best]
            start, stop = stop, min(2 * stop, shape[1])
    best = np.argsort(-scores, axis=1, kind="stable")[:, :n]
    return Lists(best.copy(), *(np.take_along_axis(a, best, 1) for a in (scores, expected, liking)))


def _as_frame(model: RatingModel, chunks: list[Lists], users: pd.Index | None) -> pd.DataFrame:
    lists = Lists(*(np.concatenate(part) for part in zip(*chunks, strict=True)))
    filled, train = lists.scores > -np.inf, model.ratings_
    items = train.items[lists.items[filled]]
    frame = pd.DataFrame(
        {
            "item": items,
            "score": lists.scores[filled],
            "expected_rating": lists.expected[filled],
            "p_like": lists.liking[filled] if model.has_probabilities else np.nan,
            "title": [train.titles.get(item) for item in items],
        }
    )
    if users is not None:
        frame.insert(0, "user", users[np.nonzero(filled)[0]])
    return frame
