"""Subsets of active users and popular items: the paper's dense subset, and the k-core."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from recsys_dpmcpm.arrays import Array, count_codes, look_up
from recsys_dpmcpm.checks import check_count, check_share, warn
from recsys_dpmcpm.data.ratings import Ratings, check_ratings, with_events
from recsys_dpmcpm.errors import DataError

_MIN_USERS, _MIN_ITEMS = 30, 5

# The lower thresholds that are tried, in this order, when a subset is too small.
_ITEM_SHARE_GRID = (0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 0.005, 0.001, 0.0)
_USER_SHARE_GRID = (0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0)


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
    subset, warning = dense_subset_with_warning(ratings, item_share, user_share)
    if warning:
        warn(warning)
    return subset


def dense_subset_with_warning(
    ratings: Ratings, item_share: float, user_share: float
) -> tuple[Ratings, str | None]:
    """Return the dense subset, and a warning if it is tiny but lower thresholds would help."""
    check_ratings(ratings)
    check_share("item_share", item_share, allow_zero=True)
    check_share("user_share", user_share, allow_zero=True)
    item_mask, n_rated = _popular_items(ratings, item_share)
    user_mask = _exceeds_share(n_rated, user_share, int(item_mask.sum()))
    warning = None
    if user_mask.sum() < _MIN_USERS or item_mask.sum() < _MIN_ITEMS:
        outcome = (
            f"item_share={item_share:g} and user_share={user_share:g} leave {user_mask.sum():,} "
            f"users x {item_mask.sum():,} items of {ratings.name}."
        )
        advice = _suggest_thresholds(ratings, item_share, user_share, _MIN_USERS, _MIN_ITEMS)
        if not user_mask.any():
            advice = advice or _suggest_thresholds(ratings, item_share, user_share, 1, 1)
            raise DataError(f"{outcome} {advice or 'It holds no ratings.'}")
        warning = advice and f"{outcome} That is very few. {advice}"
    return _select(ratings, user_mask, item_mask), warning


def k_core(ratings: Ratings, k: int) -> Ratings:
    """Drop the users and items with fewer than `k` ratings, repeatedly, until all have `k`.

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
        user_mask = count_codes(user_codes, ratings.n_users) >= k
        item_mask = count_codes(item_codes, ratings.n_items) >= k
        is_kept = look_up(user_mask, user_codes) & look_up(item_mask, item_codes)
        if is_kept.all():
            return _select(ratings, user_mask, item_mask)
        user_codes, item_codes = user_codes[is_kept], item_codes[is_kept]
    raise DataError(
        f"The {k}-core of {ratings.name} is empty: no set of its users and items has {k} ratings "
        "each. Choose a smaller number."
    )


def select_most_rated(ratings: Ratings, n_items: int) -> Ratings:
    """Keep the `n_items` most rated items, and the users who rated any of them."""
    item_counts = count_codes(ratings.item_codes, ratings.n_items)
    item_mask = np.argsort(np.argsort(-item_counts, kind="stable")) < n_items
    return _select(ratings, _count_rated(ratings, item_mask) > 0, item_mask)


def _select(ratings: Ratings, user_mask: Array, item_mask: Array) -> Ratings:
    """Keep the users and items of two boolean masks, and renumber their codes."""
    rows = np.flatnonzero(look_up(user_mask, ratings.user_codes))
    kept = ratings.take(rows[look_up(item_mask, ratings.item_codes[rows])])
    events = replace(
        kept.events,
        users=kept.users[user_mask],
        items=kept.items[item_mask],
        user_codes=(np.cumsum(user_mask) - 1)[kept.events.user_codes],
        item_codes=(np.cumsum(item_mask) - 1)[kept.events.item_codes],
    )
    return with_events(
        kept,
        events,
        kept.levels,
        user_features=None if kept.user_features is None else kept.user_features[user_mask],
        item_features=None if kept.item_features is None else kept.item_features[item_mask],
        titles={item: kept.titles[item] for item in kept.items[item_mask] if item in kept.titles},
    )


def _count_rated(ratings: Ratings, item_mask: Array) -> Array:
    """Count each user's ratings of the items in the mask."""
    rows = np.flatnonzero(look_up(item_mask, ratings.item_codes))
    return count_codes(ratings.user_codes[rows], ratings.n_users)


def _exceeds_share(counts: Array, share: float, total: int) -> Array:
    # In floating point 0.29 * 100 is below 29, which would let a count of exactly 29 pass.
    return counts > math.floor(Fraction(str(share)) * total)


def _popular_items(ratings: Ratings, item_share: float) -> tuple[Array, Array]:
    """Return a mask of the items above the threshold, and how many of them each user rated."""
    item_counts = count_codes(ratings.item_codes, ratings.n_items)
    item_mask = _exceeds_share(item_counts, item_share, ratings.n_users)
    return item_mask, _count_rated(ratings, item_mask)


def _suggest_thresholds(
    ratings: Ratings, item_share: float, user_share: float, min_users: int, min_items: int
) -> str | None:
    """Name the nearest lower thresholds that leave enough users and items, if there are any."""
    for item_threshold in (
        item_share,
        *(share for share in _ITEM_SHARE_GRID if share < item_share),
    ):
        item_mask, n_rated = _popular_items(ratings, item_threshold)
        for user_threshold in (
            user_share,
            *(share for share in _USER_SHARE_GRID if share < user_share),
        ):
            n_users = int(_exceeds_share(n_rated, user_threshold, int(item_mask.sum())).sum())
            if n_users >= min_users and item_mask.sum() >= min_items:
                return (
                    f"item_share={item_threshold:g}, user_share={user_threshold:g} (--item-share "
                    f"{item_threshold:g} --user-share {user_threshold:g}) would leave {n_users:,} "
                    f"users x {item_mask.sum():,} items."
                )
    return None


def select_users(ratings: Ratings, user_mask: Array) -> Ratings:
    """Keep the users of a boolean mask, with all the items and without user features."""
    kept = ratings.take(user_mask[ratings.user_codes])
    codes = (np.cumsum(user_mask) - 1)[kept.events.user_codes]
    events = replace(kept.events, users=ratings.users[user_mask], user_codes=codes)
    return with_events(kept, events, kept.levels, user_features=None)
