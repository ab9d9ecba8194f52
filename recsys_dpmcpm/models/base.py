"""The interface of every model. It owns ids and checks; subclasses hold the mathematics."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, listed, warn
from recsys_dpmcpm.data.ids import as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import DataError, InputError, NotFittedError
from recsys_dpmcpm.limits import MAX_LEVELS
from recsys_dpmcpm.models.rules import RULES, decide, nearest_level
from recsys_dpmcpm.randomness import Seed, generator


class RatingModel(BaseEstimator):
    """A model that is fitted to `Ratings` and predicts the rating of a user for an item.

    A subclass defines `_fit`, and `_probabilities` or (without probabilities) `_estimates`. Those
    take users and items as codes into `ratings_.users` and `ratings_.items`, with -1 for unknown.

    Attributes
    ----------
    ratings_ : Ratings
        The training ratings.
    levels_ : ndarray of shape (n_levels,)
    """

    has_probabilities: ClassVar[bool] = True
    predicts_ratings: ClassVar[bool] = True  # False for a model that only ranks

    ratings_: Ratings
    levels_: Array

    def fit(self, ratings: Ratings) -> Self:
        if not len(check_ratings(ratings)):
            raise DataError(f"{type(self).__name__} needs at least one rating to fit.")
        if self.has_probabilities and len(ratings.levels) > MAX_LEVELS:
            raise DataError(
                f"These ratings look continuous: they have {len(ratings.levels):,} distinct "
                f"values, and {type(self).__name__} takes at most {MAX_LEVELS} levels. Bin them "
                "first, with bin_ratings(ratings, 10) or --bins 10."
            )
        rng = generator(getattr(self, "random_state", None))
        self._attach(ratings, int(rng.integers(2**31)))
        try:
            self._fit(ratings, rng)
        except BaseException:
            del self.ratings_  # half of a fit must not pass for a whole one
            raise
        return self

    def predict_proba(self, users: Any, items: Any) -> Array:
        """Each pair's probability of each of `levels_`. (n_pairs, n_levels)

        `users` and `items` are ids, equally many or one of either. An id that was not seen at
        fitting falls back on the prior, with a `DataWarning` that counts such pairs.
        """
        if not self.has_probabilities:
            raise InputError(f"{self!r} gives no probabilities.")
        return self._probabilities(*self._pair_codes(users, items))

    def predict(
        self, users: Any, items: Any, rule: str = "mean", random_state: Seed = None
    ) -> Array:
        """One rating a pair: the "mean", "mode" or "median" of its distribution, or a "draw".

        A model without probabilities gives its estimate as the mean, and the nearest level as the
        mode and median. Draws repeat unless `random_state` differs. (n_pairs,)
        """
        check_choice("rule", rule, RULES)
        if self.has_probabilities or rule == "draw":
            probabilities = self.predict_proba(users, items)
            seed = self._seed if random_state is None else random_state
            return decide(probabilities, self.levels_, rule, seed)
        estimates = self._estimates(*self._pair_codes(users, items))
        return estimates if rule == "mean" else nearest_level(estimates, self.levels_)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "ratings_")

    def _attach(self, ratings: Ratings, seed: int) -> None:
        self.ratings_, self.levels_, self._seed = ratings, ratings.levels, seed

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def _probabilities(self, users: Array, items: Array) -> Array:
        raise NotImplementedError

    def _estimates(self, users: Array, items: Array) -> Array:
        if not self.predicts_ratings:
            raise InputError(f"{self!r} ranks items but does not predict ratings. Use recommend.")
        return decide(self._probabilities(users, items), self.levels_, "mean")

    def _pair_codes(self, users: Any, items: Any) -> tuple[Array, Array]:
        train, users, items = fitted_ratings(self), as_index(users), as_index(items)
        if len(users) != len(items) and 1 not in (len(users), len(items)):
            raise InputError(f"Got {len(users):,} users but {len(items):,} items; give pairs.")
        codes = np.broadcast_arrays(find_codes(users, train.users), find_codes(items, train.items))
        for kind, ids, found in (("user", users, codes[0]), ("item", items, codes[1])):
            if (found < 0).any():
                examples = listed(ids[found[: len(ids)] < 0].unique(), 3)
                warn(
                    f"{int((found < 0).sum()):,} of {len(found):,} pairs have an unknown {kind} "
                    f"({examples}), and fall back on the prior."
                )
        return codes[0].astype(np.int64), codes[1].astype(np.int64)


def fitted_ratings(model: Any) -> Ratings:
    """The ratings that a model was fitted to."""
    if not isinstance(model, RatingModel):
        raise InputError(f"Expected a fitted model such as DPMCPM, got {type(model).__name__}.")
    if not hasattr(model, "ratings_"):
        raise NotFittedError(f"This {type(model).__name__} is not fitted yet. Call fit first.")
    return model.ratings_


def level_shares(ratings: Ratings) -> Array:
    """Each level's share of all ratings, smoothed so that none is 0. (n_levels,)"""
    counts = np.bincount(ratings.level_codes, minlength=len(ratings.levels)) + 0.5
    return np.asarray(counts / counts.sum())


def item_level_counts(ratings: Ratings) -> Array:
    """How often each item got each level. (n_items, n_levels)"""
    shape = (ratings.n_items, len(ratings.levels))
    cells = ratings.item_codes.astype(np.int64) * shape[1] + ratings.level_codes
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)


def item_shares(ratings: Ratings) -> Array:
    """Each item's shares of the levels, then an unknown item's. (n_items + 1, n_levels)

    One imagined rating, spread like all ratings, breaks ties and keeps every level possible.
    """
    unknown_item = np.zeros((1, len(ratings.levels)))
    counts = np.vstack([item_level_counts(ratings), unknown_item]) + level_shares(ratings)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
