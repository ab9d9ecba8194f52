"""The validation split of the training data, on which Blend learns its weights."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import VALIDATION_FRACTION, Masked, Split
from recsys_dpmcpm.data.time_splits import ByTime, LastBasket, Latest
from recsys_dpmcpm.recommending.histories import Histories

AIMS = ("gaps", "next", "future")

_MAX_EXAMPLES = 2000  # users with several targets each are ample for a few dozen weights
_MAX_SINGLE_TARGET_EXAMPLES = 8000  # where most examples have one target
_HELD_OUT_SESSION_SHARE = 0.08  # of all sessions, at most
_MAX_SESSION_RETURNING_SHARE = 0.02  # below this `returning_share`, each user is really a session


class RankingExamples(NamedTuple):
    """Examples to learn a ranking from: histories, and the held-out liked items of each."""

    histories: Histories
    targets: sparse.csr_array  # (n_examples, n_items)

    def take(self, rows: Array) -> "RankingExamples":
        return RankingExamples(self.histories.select(rows), self.targets[rows])


class ValidationSplit(NamedTuple):
    """The part to fit the signals to, and the held-out examples.

    The levels are those of the whole data, so that a level code means the same in both parts.
    """

    train: Ratings
    events: Histories  # the events of `train`
    examples: RankingExamples


def _drop_undated(events: Histories) -> Histories:
    """Drop the events whose time is missing or an outlier, which would pass for early baskets."""
    assert events.times is not None
    is_dated = np.isfinite(events.times)
    return events if is_dated.all() else events.filter(is_dated)


def returning_share(events: Histories) -> float:
    """Return the share of the latest events whose user also has an event before that period."""
    events = _drop_undated(events)
    assert events.times is not None
    is_late = events.times > np.quantile(events.times, 1 - VALIDATION_FRACTION, method="lower")
    first_times = events.times[events.indptr[events.user_rows[is_late]]]
    return float(np.mean(first_times < events.times[is_late].min())) if is_late.any() else 1.0


def is_session_data(events: Histories) -> bool:
    """Whether almost no user returns, as when the user ids identify sessions or baskets."""
    return events.times is not None and returning_share(events) < _MAX_SESSION_RETURNING_SHARE


def has_ordinal_times(events: Histories) -> bool:
    """Whether the times only number each user's baskets, and so are not calendar times."""
    events = _drop_undated(events)
    assert events.times is not None
    first_times = events.times[events.indptr[:-1][events.lengths > 0]]
    # Such counts start at 0 or 1 for nearly everyone.
    return bool(np.mean(first_times <= 1) > 0.9 and events.times.max() > first_times.min())


def make_validation_split(
    ratings: Ratings, events: Histories, aim: str, is_like: Array, rng: np.random.Generator
) -> ValidationSplit:
    """Hold out the interactions that suit the `aim`, and sample the examples to learn from."""
    if aim != "gaps" and is_session_data(events):
        return _hold_out_sessions(ratings, events, is_like, rng)
    split: Split = {
        "gaps": Masked("holdout", VALIDATION_FRACTION),
        "future": ByTime(VALIDATION_FRACTION),
        "next": Latest(),
    }[aim]
    if aim == "next" and ratings.events.has_repeats:  # what was in the last basket may come again
        split = LastBasket()
    train, test = split.apply(ratings, 0, int(rng.integers(2**31)), include_seen=True)
    like_threshold = ratings.levels[is_like][0] if not is_like.all() else -np.inf
    test = test.take(test.values >= like_threshold)
    max_examples = (
        _MAX_SINGLE_TARGET_EXAMPLES
        if len(test) < 2 * len(np.unique(test.user_codes))
        else _MAX_EXAMPLES
    )
    entries = (np.ones(len(test), np.float32), (test.user_codes, test.item_codes))
    train_events = Histories.from_ratings(train)
    examples = RankingExamples(
        train_events, sparse.csr_array(entries, (train.n_users + 1, train.n_items))
    )
    users = rng.permutation(np.unique(test.user_codes))
    is_cold = train_events.lengths[users] == 0
    sampled_users = np.append(users[~is_cold][:max_examples], users[is_cold][:max_examples])
    return ValidationSplit(train, train_events, examples.take(sampled_users))


def _hold_out_sessions(
    ratings: Ratings, events: Histories, is_like: Array, rng: np.random.Generator
) -> ValidationSplit:
    """Hold out the latest sessions whole.

    Each basket of a session is the target for the baskets before it. In a session of one basket,
    each item is the target for the other items.
    """
    assert events.times is not None
    users = np.flatnonzero(events.lengths)
    users = users[np.argsort(events.times[events.indptr[users]], kind="stable")]
    n_held_out = min(
        int(np.ceil(_HELD_OUT_SESSION_SHARE * len(users))), _MAX_SINGLE_TARGET_EXAMPLES
    )
    held_out = events.select(users[-n_held_out:])
    train = ratings.take(~np.isin(ratings.user_codes, users[-n_held_out:]))

    # Group the events into the targets of one example each.
    user_rows = held_out.user_rows
    is_single_basket = (held_out.basket_ages[held_out.indptr[:-1]] == 0)[user_rows]
    starts_basket = np.append(True, np.diff(held_out.basket_ids) > 0)
    starts_example = starts_basket | is_single_basket
    example_ids = np.cumsum(starts_example) - 1
    first_targets = np.flatnonzero(starts_example)
    entries = (is_like[held_out.level_codes].astype(np.float32), (example_ids, held_out.items))
    targets = sparse.csr_array(entries, (len(first_targets), held_out.n_items))
    targets.eliminate_zeros()
    sampled = rng.permutation(np.flatnonzero(np.diff(targets.indptr)))[:_MAX_SINGLE_TARGET_EXAMPLES]
    first_targets = first_targets[sampled]

    # Copy each example's session, and keep the events that are its input.
    sessions = held_out.select(user_rows[first_targets])
    example_rows = sessions.user_rows
    positions = np.arange(len(sessions.items)) - sessions.indptr[example_rows]
    target_positions = (first_targets - held_out.indptr[user_rows[first_targets]])[example_rows]
    is_input = np.where(
        is_single_basket[first_targets][example_rows],
        positions != target_positions,
        positions < target_positions,
    )
    examples = RankingExamples(sessions.filter(is_input), targets[sampled])
    return ValidationSplit(train, Histories.from_ratings(train), examples)
