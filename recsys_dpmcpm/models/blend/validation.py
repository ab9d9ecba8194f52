"""The part of its training data that Blend holds out, to learn its weights from."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import VALIDATION, Masked, Split
from recsys_dpmcpm.data.time_splits import ByTime, LastBasket, Latest
from recsys_dpmcpm.recommending.histories import Histories

AIMS = ("gaps", "next", "future")

_MOST_CASES = 2000  # users with several targets each are ample for a few dozen weights
_MOST_SINGLE_CASES = 8000  # where most cases have one target
_LATEST_SESSIONS = 0.08  # of all sessions, at most
_NOBODY_RETURNS = 0.02  # a share of the latest events: those whose user had come before


class RankingExamples(NamedTuple):
    """Histories, and the items that were liked after each."""

    histories: Histories
    targets: sparse.csr_array  # (n_cases, n_items)

    def take(self, rows: Array) -> "RankingExamples":
        return RankingExamples(self.histories.select(rows), self.targets[rows])


class ValidationSplit(NamedTuple):
    """Its levels are those of the whole, so that a code means the same in both parts."""

    train: Ratings
    events: Histories  # of `train`
    cases: RankingExamples


def _dated_only(events: Histories) -> Histories:
    """Drop the events whose time is missing or an outlier, which would pass for early visits."""
    assert events.times is not None
    is_dated = np.isfinite(events.times)
    return events if is_dated.all() else events.filter(is_dated)


def returning_share(events: Histories) -> float:
    """Of the latest events, the share whose user had come before them."""
    events = _dated_only(events)
    assert events.times is not None
    is_late = events.times > np.quantile(events.times, 1 - VALIDATION, method="lower")
    first_times = events.times[events.indptr[events.user_rows[is_late]]]
    return float(np.mean(first_times < events.times[is_late].min())) if is_late.any() else 1.0


def is_session_data(events: Histories) -> bool:
    """Whether nobody comes back, as when the users are visits or baskets."""
    return events.times is not None and returning_share(events) < _NOBODY_RETURNS


def has_ordinal_times(events: Histories) -> bool:
    """Whether the times count each user's own visits, and so say nothing of the calendar."""
    events = _dated_only(events)
    assert events.times is not None
    first_times = events.times[events.indptr[:-1][events.lengths > 0]]
    # Such counts start at 0 or 1 for nearly everyone.
    return bool(np.mean(first_times <= 1) > 0.9 and events.times.max() > first_times.min())


def make_validation_split(
    ratings: Ratings, events: Histories, aim: str, is_like: Array, rng: np.random.Generator
) -> ValidationSplit:
    if aim != "gaps" and is_session_data(events):
        return _whole_sessions(ratings, events, is_like, rng)
    split: Split = {
        "gaps": Masked("holdout", VALIDATION),
        "future": ByTime(VALIDATION),
        "next": Latest(),
    }[aim]
    if aim == "next" and ratings.events.has_repeats:  # what was in the last basket may come again
        split = LastBasket()
    train, test = split.apply(ratings, 0, int(rng.integers(2**31)), include_seen=True)
    least = ratings.levels[is_like][0] if not is_like.all() else -np.inf
    test = test.take(test.values >= least)
    n_cases = _MOST_SINGLE_CASES if len(test) < 2 * len(np.unique(test.user_codes)) else _MOST_CASES
    cells = (np.ones(len(test), np.float32), (test.user_codes, test.item_codes))
    inner = Histories.from_ratings(train)
    cases = RankingExamples(inner, sparse.csr_array(cells, (train.n_users + 1, train.n_items)))
    users = rng.permutation(np.unique(test.user_codes))
    is_cold = inner.lengths[users] == 0
    return ValidationSplit(
        train, inner, cases.take(np.append(users[~is_cold][:n_cases], users[is_cold][:n_cases]))
    )


def _whole_sessions(
    ratings: Ratings, events: Histories, is_like: Array, rng: np.random.Generator
) -> ValidationSplit:
    """The latest sessions. Each visit in one is the target for those before it, and in a session of
    one visit, such as a basket, each item is the target for the others."""
    assert events.times is not None
    users = np.flatnonzero(events.lengths)
    users = users[np.argsort(events.times[events.indptr[users]], kind="stable")]
    n_held = min(int(np.ceil(_LATEST_SESSIONS * len(users))), _MOST_SINGLE_CASES)
    held = events.select(users[-n_held:])
    train = ratings.take(~np.isin(ratings.user_codes, users[-n_held:]))

    visits, user_rows = held.basket_ids, held.user_rows
    is_basket = (held.basket_ages[held.indptr[:-1]] == 0)[user_rows]
    is_first = np.append(True, np.diff(visits) > 0)
    groups = np.cumsum(is_first | is_basket) - 1  # the events that are one case's targets
    firsts = np.flatnonzero(is_first | is_basket)
    cells = (is_like[held.level_codes].astype(np.float32), (groups, held.items))
    targets = sparse.csr_array(cells, (len(firsts), held.n_items))
    targets.eliminate_zeros()
    chosen = rng.permutation(np.flatnonzero(np.diff(targets.indptr)))[:_MOST_SINGLE_CASES]
    whole = held.select(user_rows[firsts[chosen]])
    place = np.arange(len(whole.items)) - whole.indptr[whole.user_rows]
    target = (firsts - held.indptr[user_rows[firsts]])[chosen][whole.user_rows]
    is_kept = np.where(is_basket[firsts[chosen]][whole.user_rows], place != target, place < target)
    return ValidationSplit(
        train,
        Histories.from_ratings(train),
        RankingExamples(whole.filter(is_kept), targets[chosen]),
    )
