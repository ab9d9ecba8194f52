"""The interface of every model. It owns ids and checks; subclasses hold the mathematics."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_number, listed, warn
from recsys_dpmcpm.data.ids import as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import DataError, InputError, NotFittedError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.limits import MAX_LEVELS
from recsys_dpmcpm.models.exposure import Exposure, fit_exposure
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

    def recommend(
        self, user: Any, n: int = 10, *, rank_by: str = "liking", like_at: float | None = None
    ) -> pd.DataFrame:
        """The `n` best items that `user` has not rated, best first.

        `user` is an id, a list of ids, or for someone new a mapping from id or title to rating.
        "liking" ranks by (would rate) x (would like), and "rating" by the expected rating. Liking
        is a rating of at least `like_at`: by default the top 30% of the scale, or 4 of 5 stars.

        Columns: user (for a list of ids), item, score, expected_rating, p_like, title.
        """
        from recsys_dpmcpm.models.recommending import recommend

        return recommend(self, user, n, rank_by, like_at)

    def save(self, path: PathLike) -> None:
        """Write one self-contained file, training ratings included, for `load_model`."""
        from recsys_dpmcpm.models.storage import save_model

        save_model(self, path)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "ratings_")

    def _attach(self, ratings: Ratings, seed: int) -> None:
        self.ratings_, self.levels_, self._seed = ratings, ratings.levels, seed
        self._level_matrix: sparse.csr_array | None = None
        self._fitted_exposure: Exposure | None = None

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def _probabilities(self, users: Array, items: Array) -> Array:
        raise NotImplementedError

    def _estimates(self, users: Array, items: Array) -> Array:
        return decide(self._probabilities(users, items), self.levels_, "mean")

    def _fold_in(self, items: Array, levels: Array) -> Callable[[Array], Array] | None:
        """A newcomer's probabilities for any items, or None to treat them as an unknown user."""
        return None

    def _state(self) -> dict[str, Array]:
        """The arrays that `_restore` needs besides the ratings and the parameters."""
        return {}

    def _restore(self, state: dict[str, Array]) -> None:
        self._fit(self.ratings_, generator(self._seed))

    def _rated_rows(self, users: Array) -> sparse.csr_array:
        """Those users' level codes plus 1, by item. An unknown user's row is empty."""
        if self._level_matrix is None:
            train = self.ratings_
            cells = (train.level_codes.astype(np.float32) + 1, (train.user_codes, train.item_codes))
            self._level_matrix = sparse.csr_array(cells, (train.n_users + 1, train.n_items))
        return self._level_matrix[users]

    def _exposure(self) -> Exposure:
        if self._fitted_exposure is None:
            everyone = self._rated_rows(np.arange(self.ratings_.n_users))
            self._fitted_exposure = fit_exposure(everyone.sign())
        return self._fitted_exposure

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


class SampledModel(RatingModel):
    """A model fitted by Markov chains, which `diagnose` can check.

    Attributes
    ----------
    trace_ : dict of arrays of shape (n_chains, n_sweeps)
    burn_in_ : int
        The sweeps at the start of each trace that were dropped.
    """

    trace_: dict[str, Array]
    burn_in_: int
    _kept_sweeps: Array

    def _state(self) -> dict[str, Array]:
        traces = {f"trace_{name}": trace for name, trace in self.trace_.items()}
        return {"burn_in": np.array(self.burn_in_), "kept_sweeps": self._kept_sweeps, **traces}

    def _restore(self, state: dict[str, Array]) -> None:
        self.burn_in_, self._kept_sweeps = int(state["burn_in"]), state["kept_sweeps"]
        self.trace_ = {
            name.removeprefix("trace_"): state[name] for name in state if name.startswith("trace_")
        }


class RankingModel(RatingModel):
    """A model that only ranks items."""

    has_probabilities: ClassVar[bool] = False
    predicts_ratings: ClassVar[bool] = False

    def _item_scores(self, rated: sparse.csr_array) -> Array:
        """Every item's score for each of these rows from `_rated_rows`."""
        raise NotImplementedError

    def _estimates(self, users: Array, items: Array) -> Array:
        raise InputError(f"{self!r} ranks items but does not predict ratings. Use recommend.")


def liking_level(levels: Array, like_at: float | None = None) -> float:
    """The lowest level that counts as liking: `like_at`, or else the top 30% of the scale."""
    if like_at is None:
        like_at = levels[0] + 0.7 * (levels[-1] - levels[0]) - 1e-9
    if check_number("like_at", like_at) > levels[-1]:
        raise InputError(f"like_at is {like_at:g}, above the highest rating, {levels[-1]:g}.")
    return float(levels[np.searchsorted(levels, like_at)])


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
