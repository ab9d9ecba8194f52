"""Masking ratings under the paper's three missing-data mechanisms: MCAR, MAR and MNAR."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_share
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.interactions import pair_keys
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.randomness import Seed, make_rng

MECHANISMS = ("mcar", "mar", "mnar")


def mask(
    ratings: Ratings,
    fraction: float = 0.4,
    mechanism: str = "mcar",
    random_state: Seed = None,
    *,
    anchor: Hashable | None = None,
) -> tuple[Ratings, Ratings]:
    """Split ratings by hiding some of them, at random or not.

    Parameters
    ----------
    ratings : Ratings
    fraction : float
        Exactly this share is hidden.
    mechanism : "mcar", "mar" or "mnar"
        "mcar" (missing completely at random) hides all ratings alike. Under "mnar" (missing not at
        random) the top level is hidden three times as often as the bottom one, with the levels
        between on a line. Under "mar" a user's rating of the anchor item sets that rate for their
        other ratings. No rate passes 95% (or halfway from `fraction` to 1), so the ratio narrows
        when most ratings are hidden.
    random_state : int, optional
    anchor : item id, optional
        The item that "mar" never hides. By default it is the first.

    Returns
    -------
    train, test : Ratings
        Both keep every id, level and feature.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> train, test = rd.mask(rd.Ratings.from_matrix([[5, 3], [4, 1]]), 0.25, random_state=0)
    >>> len(train), len(test)
    (3, 1)
    """
    test_mask = sample_test_mask(check_ratings(ratings), fraction, mechanism, random_state, anchor)
    return ratings.take(~test_mask), ratings.take(test_mask)


def sample_test_mask(
    ratings: Ratings, fraction: float, mechanism: str, random_state: Seed, anchor: Any = None
) -> Array:
    """Draw the boolean mask of the ratings that `mask` holds out."""
    check_share("fraction", fraction)
    weights = masking_weights(ratings, mechanism, anchor)
    n_test = round(fraction * len(ratings))
    if not 0 < n_test < len(ratings):
        raise InputError(
            f"Hiding {fraction:g} of {len(ratings):,} ratings leaves nothing to fit or to test."
        )
    if n_test > np.count_nonzero(weights):
        raise InputError(
            f"mar keeps the anchor item whole, so it can hide at most "
            f"{np.count_nonzero(weights) / len(ratings):.2f} of these ratings; got {fraction:g}."
        )
    rng = make_rng(random_state)
    # Systematic sampling in a random order: the count and each rating's probability are exact.
    order = np.argsort(pair_keys(ratings))[rng.permutation(len(ratings))]
    cumulative = np.cumsum(_inclusion_probabilities(weights, n_test)[order]) + rng.random()
    test_mask = np.empty(len(ratings), bool)
    test_mask[order] = np.diff(np.floor(cumulative), prepend=0) > 0
    return test_mask


def masking_weights(ratings: Ratings, mechanism: str, anchor: Any = None) -> Array:
    """Return each rating's relative masking rate: 1 to 3, 2 under MCAR, and 0 for the anchor."""
    by_level = np.linspace(1, 3, len(ratings.levels))
    mechanism = check_choice("mechanism", str(mechanism).lower(), MECHANISMS)
    if anchor is not None and mechanism != "mar":
        raise InputError("anchor goes with mechanism='mar'.")
    if mechanism == "mcar":
        return np.full(len(ratings), 2.0)
    if mechanism == "mnar":
        return np.asarray(by_level[ratings.level_codes])
    code = 0 if anchor is None else find_codes([anchor], ratings.items)[0]
    is_anchor = ratings.item_codes == code
    if not is_anchor.any():
        item = ratings.items[0] if anchor is None else anchor
        raise InputError(f"Nobody rated the anchor item {item}. Name another with anchor=.")
    by_user = np.full(ratings.n_users, 2.0)
    by_user[ratings.user_codes[is_anchor]] = by_level[ratings.level_codes[is_anchor]]
    return np.where(is_anchor, 0.0, by_user[ratings.user_codes])


def _inclusion_probabilities(weights: Array, n_test: int) -> Array:
    """Return probabilities in proportion to the weights, up to a cap, that sum to `n_test`."""
    cap = max(0.95, (1 + n_test / np.count_nonzero(weights)) / 2)
    capped = np.zeros(len(weights), bool)
    while True:
        free_weight = max(weights[~capped].sum(), 1e-12)
        rates = np.where(capped, cap, weights * (n_test - cap * capped.sum()) / free_weight)
        if not (rates > cap).any():
            return rates
        capped |= rates > cap
