"""The base class of predictors and rankers: fitting, recommending and saving."""

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, ClassVar, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator

from recsys_dpmcpm import compat
from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_count, check_flag, warn
from recsys_dpmcpm.data.ids import Ids
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.limits import MAX_LEVELS
from recsys_dpmcpm.models.persistence import StateGroups, save_model
from recsys_dpmcpm.not_fitted import NotFittedError
from recsys_dpmcpm.randomness import make_rng
from recsys_dpmcpm.recommending.batching import iter_lists, write_all_lists
from recsys_dpmcpm.recommending.content import tfidf_vectors
from recsys_dpmcpm.recommending.filters import parse_filters
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.recommending.lists import Scores, TopNLists, lists_to_frame
from recsys_dpmcpm.recommending.query import RANKINGS, Query, Request
from recsys_dpmcpm.recommending.short_lists import count_short_lists, warn_short_lists
from recsys_dpmcpm.recommending.similar_items import find_similar_items
from recsys_dpmcpm.recommending.sparse_ops import take_rows
from recsys_dpmcpm.recommending.training_index import TrainingIndex
from recsys_dpmcpm.recommending.user_batch import (
    UserBatch,
    all_users,
    as_user_ids,
    make_batch,
    new_user_batch,
    warn_unknown_users,
)

# Maps a parameter to a list of choices or to a range. A dotted name is a key of a dict parameter.
SearchSpace = Mapping[str, Any]
History: TypeAlias = Ratings | pd.DataFrame | None
ItemList: TypeAlias = Iterable[Hashable] | PathLike | None
Exclusions: TypeAlias = ItemList | Mapping[Any, Iterable[Hashable]] | History
Value = TypeVar("Value")

_PICKLE_VERSION = 1  # incremented, with a migration in `compat`, when a model's attributes change
_MAX_BATCH_CELLS = 1_000_000  # users x items scores in memory at once


def log_range(low: float, high: float) -> dict[str, Any]:
    """Return a log-uniform range for a search space."""
    return {"low": low, "high": high, "log": True}


# This class maps ids and validates input. The hooks of subclasses take codes, with -1 for unknown.
class Model(BaseEstimator):
    """The base class of all models.

    Attributes
    ----------
    ratings_ : Ratings
        The training ratings.
    levels_ : ndarray of shape (n_levels,)
        Their scale.
    """

    predicts_ratings: ClassVar[bool] = False
    has_probabilities: ClassVar[bool] = False
    search_space: ClassVar[SearchSpace] = {}  # what a benchmark tunes
    _uses_history: ClassVar[bool] = False  # whether events since the fit change a user's scores
    _is_thread_safe: ClassVar[bool] = False  # whether several queries may be scored at once

    ratings_: Ratings
    levels_: Array
    _seed: int

    def fit(self, ratings: Ratings) -> Self:
        """Learn from training ratings, and forget any earlier fit.

        Parameters
        ----------
        ratings : Ratings
            A model that only ranks also takes a log.

        Returns
        -------
        Model
            The model itself.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> rd.Popular().fit(rd.load_dataset("synthetic"))
        Popular()
        """
        if not len(check_ratings(ratings)):
            raise DataError(f"{type(self).__name__} needs at least one rating to fit.")
        if self.predicts_ratings and ratings.implicit:
            raise DataError(
                f"{ratings.name} is a log without ratings, so there are none to predict. Use a "
                "model that ranks, such as ease, als or popular."
            )
        if self.has_probabilities and len(ratings.levels) > MAX_LEVELS:
            raise DataError(
                f"These ratings look continuous: they have {len(ratings.levels):,} distinct "
                f"values, and {type(self).__name__} takes at most {MAX_LEVELS} levels. Bin them "
                "first, with bin_ratings(ratings, 10) or --bins 10."
            )
        rng = make_rng(getattr(self, "random_state", None))
        self._set_training_data(ratings, int(rng.integers(2**31)))
        try:
            self._fit(ratings, rng)
        except BaseException:
            del self.ratings_  # so that a failed fit leaves the model unfitted
            raise
        return self

    def recommend(
        self,
        user: Ids | Mapping[Any, float],
        n: int = 10,
        *,
        rank_by: str = "liking",
        like_at: float | None = None,
        among: ItemList = None,
        exclude: Exclusions = None,
        history: History = None,
        include_seen: bool = False,
    ) -> pd.DataFrame:
        """List the best items for a user, best first. A warning says why a list is short.

        Parameters
        ----------
        user : an id, a list of ids, or a mapping
            A new user is a mapping from item ids or titles to ratings or counts, oldest first.
        n : int
            The length of each list.
        rank_by : "liking" or "rating"
            A model of ratings ranks by how likely the user is to rate an item (their exposure to
            it) and to like it, or by the expected rating.
        like_at : float, optional
            The lowest rating that is a like: by default the top 30% of the scale, or 4 of 5 stars.
            A model that only ranks learnt its likes when it was fitted, and warns of another.
        among, exclude : lists or files of item ids or titles, optional
            Only items of `among` are listed, and none of `exclude`. Unknown ones give a warning.
            For each user's own items, `exclude` takes a mapping from user to items, or a table or
            file of users and items.
        history : Ratings or DataFrame, optional
            What any users, known or new, did since the fit. It changes nothing in the model.
        include_seen : bool
            Whether a list may hold items that the user already has.

        Returns
        -------
        DataFrame
            The columns are user (for a list of ids), item, score, expected_rating, p_like and
            title. `Blend` adds because: the item of the history that counted most, "trending", or
            for an item that the user has, "chosen often" or "chosen before".

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> model = rd.Popular().fit(rd.Ratings.from_matrix([[5, 5, 1], [5, 1, 5], [5, 5, 1]]))
        >>> model.recommend({0: 5}, exclude=[1])["item"].tolist()
        [2]
        """
        train = fitted_ratings(self)
        filters = parse_filters(among, exclude, train)
        request = self._make_request(n, rank_by, like_at, filters.candidates, include_seen)
        if isinstance(user, Mapping):
            if history is not None or filters.users is not None:
                raise InputError(
                    "Someone who is given as a mapping has no id, so history and each user's own "
                    "exclude cannot apply. Put their items in history under an id, and give that."
                )
            users, batch = None, new_user_batch(user, train)
        else:
            users = as_user_ids(user, train)
            batch = make_batch(users, train, self._training_index().read_history(history))
            batch = batch._replace(excluded=filters.exclusion_matrix(users, train))
            warn_unknown_users(users, batch)
        self._check_history(batch)
        lists, n_short = self._make_lists(batch, request)
        warn_short_lists(n_short, len(batch.codes), request.n)
        is_single_user = isinstance(user, str | bytes) or not np.iterable(user)
        return lists_to_frame(lists, train, None if is_single_user else users)

    def write_lists(
        self,
        path: PathLike,
        n: int = 10,
        *,
        rank_by: str = "liking",
        like_at: float | None = None,
        among: ItemList = None,
        exclude: Exclusions = None,
        history: History = None,
        include_seen: bool = False,
        progress: bool = False,
        scheduler: str | None = None,
    ) -> int:
        """Write every user's list to a file, a few thousand users at a time.

        Parameters
        ----------
        path : str or Path
            Its name ends in .csv, .tsv, .csv.gz or .parquet. It gets the columns of `recommend`.
        n, rank_by, like_at, among, exclude, history, include_seen
            As in `recommend`. The new users of `history` get lists too.
        progress : bool
            Whether to show a progress bar on standard error.
        scheduler : str, optional
            The address of a Dask scheduler, whose workers then make the lists. The file is the
            same.

        Returns
        -------
        int
            The number of rows written.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> rd.Popular().fit(rd.load_dataset("synthetic")).write_lists("lists.csv", n=2)
        1800
        """
        train = fitted_ratings(self)
        filters = parse_filters(among, exclude, train)
        request = self._make_request(n, rank_by, like_at, filters.candidates, include_seen)
        new_events = self._training_index().read_history(history)
        users = all_users(train, new_events)
        batch = make_batch(users, train, new_events)
        batch = batch._replace(excluded=filters.exclusion_matrix(users, train))
        self._check_history(batch)
        make_lists = partial(self._make_lists, request=request)
        return write_all_lists(
            make_lists, users, batch, train, request.n, path, progress=progress, scheduler=scheduler
        )

    def similar_items(self, item: Hashable, n: int = 10) -> pd.DataFrame:
        """List the items that are most often liked by the people who like this one.

        It goes by the training ratings, so every model gives the same answer. For an item with few
        ratings or none, it also goes by the words of the titles and by the items' features.

        Parameters
        ----------
        item : an id or a title
        n : int

        Returns
        -------
        DataFrame
            The columns are item, score and title. The score is a cosine, from 0 to 1.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> model = rd.Popular().fit(rd.Ratings.from_matrix([[5, 5, 1], [1, 1, 5], [5, 5, 1]]))
        >>> model.similar_items(0)["item"].tolist()
        [1]
        """
        train = fitted_ratings(self)
        get_vectors = partial(self._cached, "vectors", partial(tfidf_vectors, train))
        return find_similar_items(item, train, check_count("n", n), get_vectors)

    def save(self, path: PathLike) -> None:
        """Write one self-contained file for `load_model`. It holds the training ratings.

        Its parameters are those that the model was fitted with.

        Parameters
        ----------
        path : str or Path

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> rd.Popular().fit(rd.load_dataset("synthetic")).save("model.npz")
        """
        fitted_ratings(self)
        save_model(self, path)

    def _make_request(
        self,
        n: int,
        rank_by: str,
        like_at: float | None,
        candidates: Array | None,
        include_seen: bool,
    ) -> Request:
        """Validate the options of a top-N request. A ranker keeps the `like_at` of its fit."""
        threshold = check_ranking(self, rank_by, like_at)
        if not self.predicts_ratings:
            fitted_threshold = fitted_like_threshold(self)
            if like_at is not None and threshold != fitted_threshold:
                warn(
                    f"like_at={like_at:g} changes nothing, since {type(self).__name__} learnt what "
                    f"a like is when it was fitted. Fit it with like_at={like_at:g} "
                    f"(--param like_at={like_at:g}).",
                    UserWarning,
                )
            threshold = fitted_threshold
        include_seen = check_flag("include_seen", include_seen)
        n = check_count("n", n)
        return Request(n, rank_by, threshold, candidates, include_seen, explain=True)

    def _iter_lists(self, batch: UserBatch, request: Request) -> Iterator[tuple[Query, TopNLists]]:
        n_jobs = getattr(self, "n_jobs", request.n_jobs)
        query = Query(self._training_index(), batch, request)
        return iter_lists(self._score, query, self._batch_size(), self._is_thread_safe, n_jobs)

    def _make_lists(
        self, batch: UserBatch, request: Request
    ) -> tuple[list[TopNLists], Counter[str]]:
        """Return the lists in batches, and the number of short ones for each cause."""
        batches, n_short = [], Counter[str]()
        for query, lists in self._iter_lists(batch, request):
            batches.append(lists)
            n_short += count_short_lists(lists, query)
        return batches, n_short

    def _check_history(self, batch: UserBatch) -> None:
        """Warn if the batch has new events that this model cannot use."""
        if not self._uses_history and batch.has_history.any():
            name = " ".join(repr(self).split())
            warn(
                f"{name} cannot use a history: its own scores and predictions stay as they were "
                "fitted. Fit it again to ratings.append(history), or use a model that can, such "
                "as OrdinalMF or Blend.",
                UserWarning,
            )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "ratings_")

    def _set_training_data(self, ratings: Ratings, seed: int) -> None:
        """Store the training data and the seed, and clear what an earlier fit has left."""
        self.ratings_ = ratings
        self.levels_ = ratings.levels
        self._seed = seed
        self._cache: dict[Hashable, Any] = {}
        self._record_fitted_params()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_cache": {}, "_pickle_version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("_pickle_version", 0)
        super().__setstate__(state)
        if version < _PICKLE_VERSION:
            compat.models.migrate_pickle(self)

    def _cached(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return a value that is derived from the fit, computing it on first use."""
        if key not in self._cache:
            self._cache[key] = compute()
        return cast(Value, self._cache[key])

    def _record_fitted_params(self) -> None:
        """Copy the parameters for `save`, so that a later `set_params` does not reach the file."""
        self._fitted_params: dict[str, Any] = {
            name: copy.deepcopy(value) if isinstance(value, dict) else value
            for name, value in self.get_params(deep=False).items()
            if name != "n_jobs"
        }

    def _batch_size(self) -> int:
        """Return the number of users to score at once."""
        return max(_MAX_BATCH_CELLS // self.ratings_.n_items, 1)

    def _training_index(self) -> TrainingIndex:
        return self._cached("training index", lambda: TrainingIndex(self.ratings_))

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        """Fit the subclass's own state. `ratings_` and `levels_` are already set."""
        raise NotImplementedError

    def _score(self, query: Query) -> Scores:
        """Score the items for the query's users."""
        raise NotImplementedError

    def _state(self) -> dict[str, Array]:
        """Return the arrays that `_restore` needs besides the ratings and the parameters."""
        return {}

    def _restore(self, state: dict[str, Array]) -> None:
        """Restore the fitted state from a model file's arrays. By default, refit."""
        self._fit(self.ratings_, make_rng(self._seed))

    def _get_state_groups(self) -> StateGroups:
        return {"state": self._state()}

    def _set_state_groups(self, groups: StateGroups) -> None:
        self._restore(groups.get("state", {}))

    def _has_native_ranking(self) -> bool:
        """Whether the model scores items directly, and not through predicted ratings."""
        return not self.predicts_ratings

    def _get_user_items(self, users: Array) -> sparse.csr_array:
        """Return the users' rows of the training matrix, which holds level codes plus 1."""
        return take_rows(self._training_index().matrix, users)


def fitted_ratings(model: object) -> Ratings:
    """Return the training data of `model`, or raise an error if it is not a fitted model."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a fitted model such as DPMCPM, got {type(model).__name__}.")
    if not hasattr(model, "ratings_"):
        raise NotFittedError(f"This {type(model).__name__} is not fitted yet. Call fit first.")
    return model.ratings_


def has_native_ranking(model: Model) -> bool:
    return model._has_native_ranking()


def fitted_seed(model: Model) -> int:
    """Return the seed that a fitted model draws with when the caller gives none."""
    return model._seed


def check_ranking(model: Model, rank_by: str, like_at: float | None) -> float:
    """Validate `rank_by` for this model, and return the lowest rating that is a like."""
    allowed = (*RANKINGS, "own") if has_native_ranking(model) else RANKINGS
    if check_choice("rank_by", rank_by, allowed) == "rating" and not model.predicts_ratings:
        raise InputError(f"{model!r} predicts no ratings to rank by.")
    return get_like_threshold(model.ratings_, like_at)


def recommend_in_batches(
    model: Model, users: pd.Index, request: Request, history: History
) -> list[TopNLists]:
    """Make the users' lists in batches, as `recommend` does, but with no warning of short ones."""
    batch = make_batch(users, model.ratings_, model._training_index().read_history(history))
    model._check_history(batch)
    return [lists for _, lists in model._iter_lists(batch, request)]


def fitted_like_threshold(model: Model) -> float:
    """Return the lowest rating that a ranker took for a like when it was fitted."""
    return get_like_threshold(model.ratings_, model._fitted_params.get("like_at"))
