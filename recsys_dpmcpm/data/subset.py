"""Subsets of active users and popular items: the paper's dense subset, and the k-core."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from recsys_dpmcpm.arrays import Array, count_codes, look_up
from recsys_dpmcpm.checks import check_count, check_share, warn
from recsys_dpmcpm.data.ratings import Ratings, check_ratings, with_events
from recsys_dpmcpm.errors import DataError

ENOUGH_USERS, ENOUGH_ITEMS = 30, 5

_ITEM_SHARES = (0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 0.005, 0.001, 0.0)
_USER_SHARES = (0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0)


def dense_subset(ratings: Ratings, item_share: float = 0.25, user_share: float = 0.95) -> Ratings:
    """Keep the popular items and the users who rated nearly all of them, as the paper does.

    An empty subset is an error, and one under 30 users or 5 items gives a warning. Both messages
    name thresholds that would work.

    Parameters
    ----------
    ratings : Ratings
    item_share : float
        An item is kept if more than this share of all users rated it.
    user_share : float
        A user is then kept if they rated more than this share of those items.

    Returns
    -------
    Ratings

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.dense_subset(rd.load_dataset("synthetic")).n_items
    30
    """
    subset, complaint = subset_with_complaint(ratings, item_share, user_share)
    if complaint:
        warn(complaint)
    return subset


def subset_with_complaint(
    ratings: Ratings, item_share: float, user_share: float
) -> tuple[Ratings, str | None]:
    """The subset, and a message if it is tiny although other thresholds would give enough."""
    check_ratings(ratings)
    check_share("item_share", item_share, allow_zero=True)
    check_share("user_share", user_share, allow_zero=True)
    items, rated = _popular_items(ratings, item_share)
    users = _more_than(rated, user_share, int(items.sum()))
    complaint = None
    if users.sum() < ENOUGH_USERS or items.sum() < ENOUGH_ITEMS:
        outcome = (
            f"item_share={item_share:g} and user_share={user_share:g} leave {users.sum():,} users "
            f"x {items.sum():,} items of {ratings.name}."
        )
        advice = _advise(ratings, item_share, user_share, ENOUGH_USERS, ENOUGH_ITEMS)
        if not users.any():
            advice = advice or _advise(ratings, item_share, user_share, 1, 1)
            raise DataError(f"{outcome} {advice or 'It holds no ratings.'}")
        complaint = advice and f"{outcome} That is very few. {advice}"
    return _restrict(ratings, users, items), complaint


def k_core(ratings: Ratings, k: int) -> Ratings:
    """Drop the users and items with fewer than `k` ratings, again and again until none is left.

    Parameters
    ----------
    ratings : Ratings
        In a log, a pair counts once however often it was repeated.
    k : int

    Returns
    -------
    Ratings
        The largest subset in which every user and every item has at least `k` ratings.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.k_core(rd.Ratings.from_matrix([[5, 2, 1], [4, 4, None], [3, None, None]]), 2)
    <Ratings 'ratings': 4 ratings, 2 users, 2 items, 5 levels>
    """
    check_count("k", k)
    user_codes = check_ratings(ratings).user_codes
    item_codes = ratings.item_codes
    while len(user_codes):
        users = count_codes(user_codes, ratings.n_users) >= k
        items = count_codes(item_codes, ratings.n_items) >= k
        is_kept = look_up(users, user_codes) & look_up(items, item_codes)
        if is_kept.all():
            return _restrict(ratings, users, items)
        user_codes, item_codes = user_codes[is_kept], item_codes[is_kept]
    raise DataError(
        f"The {k}-core of {ratings.name} is empty: no set of its users and items has {k} ratings "
        "each. Choose a smaller number."
    )


def most_rated(ratings: Ratings, n_items: int) -> Ratings:
    """The `n_items` most rated items, and the users who rated any of them."""
    raters = count_codes(ratings.item_codes, ratings.n_items)
    items = np.argsort(np.argsort(-raters, kind="stable")) < n_items
    return _restrict(ratings, _count_rated(ratings, items) > 0, items)


def _restrict(ratings: Ratings, users: Array, items: Array) -> Ratings:
    rows = np.flatnonzero(look_up(users, ratings.user_codes))
    kept = ratings.take(rows[look_up(items, ratings.item_codes[rows])])
    events = replace(
        kept.events,
        users=kept.users[users],
        items=kept.items[items],
        user_codes=(np.cumsum(users) - 1)[kept.events.user_codes],
        item_codes=(np.cumsum(items) - 1)[kept.events.item_codes],
    )
    return with_events(
        kept,
        events,
        kept.levels,
        user_features=None if kept.user_features is None else kept.user_features[users],
        item_features=None if kept.item_features is None else kept.item_features[items],
        titles={item: kept.titles[item] for item in kept.items[items] if item in kept.titles},
    )


def _count_rated(ratings: Ratings, items: Array) -> Array:
    rows = np.flatnonzero(look_up(items, ratings.item_codes))
    return count_codes(ratings.user_codes[rows], ratings.n_users)


def _more_than(counts: Array, share: float, whole: int) -> Array:
    # In floating point 0.29 * 100 is below 29, which would let a count of exactly 29 pass.
    return counts > math.floor(Fraction(str(share)) * whole)


def _popular_items(ratings: Ratings, item_share: float) -> tuple[Array, Array]:
    """Which items pass, and how many of them each user rated."""
    raters = count_codes(ratings.item_codes, ratings.n_items)
    items = _more_than(raters, item_share, ratings.n_users)
    return items, _count_rated(ratings, items)


def _advise(
    ratings: Ratings, item_share: float, user_share: float, least_users: int, least_items: int
) -> str | None:
    """The nearest lower thresholds that leave enough."""
    for item_try in (item_share, *(share for share in _ITEM_SHARES if share < item_share)):
        items, rated = _popular_items(ratings, item_try)
        for user_try in (user_share, *(share for share in _USER_SHARES if share < user_share)):
            n_users = int(_more_than(rated, user_try, int(items.sum())).sum())
            if n_users >= least_users and items.sum() >= least_items:
                return (
                    f"item_share={item_try:g}, user_share={user_try:g} (--item-share {item_try:g} "
                    f"--user-share {user_try:g}) would leave {n_users:,} users x {items.sum():,} "
                    "items."
                )
    return None


def of_users(ratings: Ratings, is_chosen: Array) -> Ratings:
    """Those users alone, with all the items."""
    kept = ratings.take(is_chosen[ratings.user_codes])
    codes = (np.cumsum(is_chosen) - 1)[kept.events.user_codes]
    events = replace(kept.events, users=ratings.users[is_chosen], user_codes=codes)
    return with_events(kept, events, kept.levels, user_features=None)
