"""What predictors and rankers share: fitting, recommending and saving."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from tqdm import tqdm

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_count
from recsys_dpmcpm.data.ids import UNKNOWN, Ids
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.archive import Archive, write_archive
from recsys_dpmcpm.io.writing import write_parts
from recsys_dpmcpm.limits import MAX_LEVELS
from recsys_dpmcpm.not_fitted import NotFittedError
from recsys_dpmcpm.randomness import generator
from recsys_dpmcpm.recommending.audience import allowed_items, find_users, newcomer_row, rated_rows
from recsys_dpmcpm.recommending.graphs import rows_of
from recsys_dpmcpm.recommending.liking import liking_level
from recsys_dpmcpm.recommending.lists import RANKINGS, Lists, Request, as_frame
from recsys_dpmcpm.recommending.similar import similar_to

Space = Mapping[str, Any]  # parameter -> a list of choices, or a range; a dot reaches into options

_ROWS_AT_A_TIME = 50_000  # of a file of lists
_CHUNK_CELLS = 1_000_000  # users x items in memory at a time


def log_range(low: float, high: float) -> dict[str, Any]:
    return {"low": low, "high": high, "log": True}


# It owns the ids and the checks. The hooks of its subclasses take codes, with -1 for unknown.
class Model(BaseEstimator):
    """What every model can do.

    Attributes
    ----------
    ratings_ : Ratings
        The training ratings.
    levels_ : ndarray of shape (n_levels,)
        Their scale.
    """

    predicts_ratings: ClassVar[bool] = False
    has_probabilities: ClassVar[bool] = False
    search_space: ClassVar[Space] = {}  # what a benchmark tunes
    # How a benchmark makes its lists: by its "own" scores, by predicted "rating", or by "liking".
    _lists_by: str = "own"

    _drew_from_numpy = False

    ratings_: Ratings
    levels_: Array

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
        rng = generator(getattr(self, "random_state", None))
        self._attach(ratings, int(rng.integers(2**31)))
        try:
            self._fit(ratings, rng)
        except BaseException:
            del self.ratings_  # half of a fit must not pass for a whole one
            raise
        return self

    def recommend(
        self,
        user: Ids | Mapping[Any, float],
        n: int = 10,
        *,
        rank_by: str = "liking",
        like_at: float | None = None,
        among: Iterable[Hashable] | None = None,
        exclude: Iterable[Hashable] | None = None,
    ) -> pd.DataFrame:
        """List the best items that a user has not rated, best first.

        Parameters
        ----------
        user : an id, a list of ids, or a mapping
            Someone new brings a mapping from item ids or titles to ratings or counts, oldest first.
        n : int
            The length of each list.
        rank_by : "liking" or "rating"
            A model of ratings ranks by how likely the user is to rate an item (their exposure to
            it) and to like it, or by the expected rating.
        like_at : float, optional
            The lowest rating that is a like: by default the top 30% of the scale, or 4 of 5 stars.
        among, exclude : lists of item ids or titles, optional
            Only items of `among` are listed, and none of `exclude`. Unknown ones give a warning.

        Returns
        -------
        DataFrame
            The columns are user (for a list of ids), item, score, expected_rating, p_like and
            title. `Blend` adds because: the item of the history that counted most, or "trending".

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> model = rd.Popular().fit(rd.Ratings.from_matrix([[5, 5, 1], [5, 1, 5], [5, 5, 1]]))
        >>> model.recommend({0: 5}, exclude=[1])["item"].tolist()
        [2]
        """
        train = fitted_ratings(self)
        request = self._request(n, rank_by, like_at, among, exclude)
        if isinstance(user, Mapping):
            rated, history = newcomer_row(user, train)
            lists = self._best(np.array([UNKNOWN]), rated, request._replace(history=history))
            return self._as_frame([lists], None)
        ids, codes = find_users(user, train)
        is_one = isinstance(user, str | bytes) or not np.iterable(user)
        return self._as_frame(list(top_lists(self, codes, request)), None if is_one else ids)

    def write_lists(
        self,
        path: PathLike,
        n: int = 10,
        *,
        rank_by: str = "liking",
        like_at: float | None = None,
        among: Iterable[Hashable] | None = None,
        exclude: Iterable[Hashable] | None = None,
        progress: bool = False,
    ) -> int:
        """Write every user's list to a file, a few thousand users at a time.

        Parameters
        ----------
        path : str or Path
            Its name ends in .csv, .tsv, .csv.gz or .parquet. It gets the columns of `recommend`.
        n, rank_by, like_at, among, exclude
            As in `recommend`.
        progress : bool
            Whether to show a progress bar on standard error.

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
        users = fitted_ratings(self).users
        request = self._request(n, rank_by, like_at, among, exclude)
        step = max(_ROWS_AT_A_TIME // min(request.n, self.ratings_.n_items), 1)

        def parts() -> Iterator[pd.DataFrame]:
            with tqdm(total=len(users), unit="user", disable=not progress) as bar:
                for start in range(0, len(users), step):
                    codes = np.arange(start, min(start + step, len(users)))
                    yield self._as_frame(list(top_lists(self, codes, request)), users[codes])
                    bar.update(len(codes))

        return write_parts(parts(), path)

    def similar_items(self, item: Hashable, n: int = 10) -> pd.DataFrame:
        """List the items that are most often liked by the people who like this one.

        It goes by the training ratings, so every model gives the same answer.

        Parameters
        ----------
        item : an id or a title
        n : int

        Returns
        -------
        DataFrame
            The columns are item, score and title. The score is a shrunk cosine, from 0 to 1.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> model = rd.Popular().fit(rd.Ratings.from_matrix([[5, 5, 1], [1, 1, 5], [5, 5, 1]]))
        >>> model.similar_items(0)["item"].tolist()
        [1]
        """
        return similar_to(item, fitted_ratings(self), check_count("n", n))

    def save(self, path: PathLike) -> None:
        """Write one self-contained file for `load_model`. It holds the training ratings.

        Parameters
        ----------
        path : str or Path

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> rd.Popular().fit(rd.load_dataset("synthetic")).save("model.npz")
        """
        train = fitted_ratings(self)
        kind = type(self)
        if not kind.__module__.startswith("recsys_dpmcpm."):
            raise InputError(f"{self!r} cannot be saved: a model file holds no code.")
        params = self.get_params(deep=False)
        write_archive(Archive(kind.__name__, params, self._seed, train, self._groups()), path)

    def _request(
        self, n: int, rank_by: str, like_at: float | None, among: Ids | None, exclude: Ids | None
    ) -> Request:
        candidates = allowed_items(among, exclude, self.ratings_)
        like_at = check_ranking(self, rank_by, like_at)
        return Request(check_count("n", n), rank_by, like_at, candidates, explains=True)

    def _as_frame(self, chunks: list[Lists], users: pd.Index | None) -> pd.DataFrame:
        if self.predicts_ratings and not self.has_probabilities:
            chunks = [each._replace(liking=np.full_like(each.liking, np.nan)) for each in chunks]
        otherwise = "popular" if self.ratings_.timestamps is None else "trending"
        return as_frame(chunks, self.ratings_, users, otherwise)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "ratings_")

    def _attach(self, ratings: Ratings, seed: int) -> None:
        self.ratings_ = ratings
        self.levels_ = ratings.levels
        self._seed = seed
        self._level_matrix: sparse.csr_array | None = None

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def _best(self, users: Array, rated: sparse.csr_array, request: Request) -> Lists:
        """The lists of `users`, who gave `rated`. An unknown user with ratings is a newcomer."""
        raise NotImplementedError

    def _state(self) -> dict[str, Array]:
        """The arrays that `_restore` needs besides the ratings and the parameters."""
        return {}

    def _restore(self, state: dict[str, Array]) -> None:
        self._fit(self.ratings_, generator(self._seed))

    def _groups(self) -> dict[str, dict[str, Array]]:
        return {"state": self._state()}

    def _restore_groups(self, groups: dict[str, dict[str, Array]]) -> None:
        self._restore(groups.get("state", {}))

    def _reseeded(self, seed: int) -> "Model | None":
        """An unfitted copy of this fitted model with another seed, or None if it draws nothing."""
        return clone(self).set_params(random_state=seed) if hasattr(self, "random_state") else None

    @contextmanager
    def _seeding_numpy(self) -> Iterator[None]:
        """Others' models may draw from NumPy's global generator, which is put back afterwards."""
        before = np.random.get_state()  # noqa: NPY002
        np.random.seed(self._seed)  # noqa: NPY002
        try:
            yield
        finally:
            first_draw = np.random.RandomState(self._seed).random()
            self._drew_from_numpy |= np.random.random() != first_draw  # noqa: NPY002
            np.random.set_state(before)  # noqa: NPY002

    def _rated_rows(self, users: Array) -> sparse.csr_array:
        if self._level_matrix is None:
            self._level_matrix = rated_rows(self.ratings_)
        return rows_of(self._level_matrix, users)


def fitted_ratings(model: object) -> Ratings:
    """The ratings that a model was fitted to."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a fitted model such as DPMCPM, got {type(model).__name__}.")
    if not hasattr(model, "ratings_"):
        raise NotFittedError(f"This {type(model).__name__} is not fitted yet. Call fit first.")
    return model.ratings_


def lists_by(model: Model) -> str:
    return model._lists_by


def fitted_seed(model: Model) -> int:
    """The seed of whatever a fitted model draws when the caller gives none."""
    return model._seed


def reseeded(model: Model, seed: int) -> Model | None:
    return model._reseeded(seed)


def restored(kind: type[Model], archive: Archive) -> Model:
    model = kind(**archive.params)
    model._attach(archive.ratings, archive.seed)
    model._restore_groups(archive.groups)
    return model


def check_ranking(model: Model, rank_by: str, like_at: float | None) -> float:
    """Returns the lowest rating that counts as liking."""
    allowed = (*RANKINGS, "own") if lists_by(model) == "own" else RANKINGS
    if check_choice("rank_by", rank_by, allowed) == "rating" and not model.predicts_ratings:
        raise InputError(f"{model!r} predicts no ratings to rank by.")
    return liking_level(model.ratings_, like_at)


def top_lists(model: Model, users: Array, request: Request) -> Iterator[Lists]:
    """The lists of these user codes, a chunk at a time."""
    step = max(_CHUNK_CELLS // model.ratings_.n_items, 1)
    for start in range(0, max(len(users), 1), step):
        chunk = users[start : start + step].astype(np.int64)
        yield model._best(chunk, model._rated_rows(chunk), request)
