"""ALS, BPR and item k-NN from the `implicit` library, which does the fitting, on one core."""

import warnings
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.checks import check_choice, check_count, check_positive, import_extra
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import Space, log_range
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.randomness import Seed, whole_seed
from recsys_dpmcpm.recommending.liking import INPUTS, weighted

_SIMILARITIES = {
    "cosine": "CosineRecommender",
    "bm25": "BM25Recommender",
    "tfidf": "TFIDFRecommender",
}


class _FromImplicit(Ranker):
    """`input` and `like_at` are as in EASE. Someone with no input gets the popular items."""

    input: str
    like_at: float | None

    def _new(self, library: Any) -> Any:
        raise NotImplementedError

    def _scores(self, users: Array, given: sparse.csr_array) -> Array:
        raise NotImplementedError

    def _everyone(self) -> sparse.csr_array:
        rated = self._rated_rows(np.arange(self.ratings_.n_users))
        return weighted(rated, self.ratings_, self.input, self.like_at)

    def _train(self) -> Any:
        library, given = import_extra("implicit", "implicit"), self._everyone()
        cells = (
            given.data.astype(np.float32),
            given.indices.astype(np.int32),
            given.indptr.astype(np.int32),
        )
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of its own conversions between sparse formats
            model = self._new(library)
            try:
                model.fit(sparse.csr_matrix(cells, given.shape), show_progress=False)
            except library.recommender_base.ModelFitError as error:
                raise InputError(f"{self!r} diverged: {error}") from error
        return model

    def _item_scores(self, users: Array, rated: sparse.csr_array) -> Array:
        given = weighted(rated, self.ratings_, self.input, self.like_at)
        scores, is_blank = self._scores(users, given), np.diff(given.indptr) == 0
        scores[is_blank] = np.bincount(self.ratings_.item_codes, minlength=rated.shape[1])
        return scores


class _Factors(_FromImplicit):
    factors: int
    regularization: float
    iterations: int

    def _newcomer(self, given: sparse.csr_array) -> Array:
        raise NotImplementedError

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        check_count("factors", self.factors)
        check_count("iterations", self.iterations)
        check_positive("regularization", self.regularization)
        model = self._train()
        self._users, self._items = model.user_factors, model.item_factors

    def _scores(self, users: Array, given: sparse.csr_array) -> Array:
        factors = self._users[users]
        for row in np.flatnonzero((users < 0) & (np.diff(given.indptr) > 0)):
            factors[row] = self._newcomer(given[[row]])
        return np.asarray(factors @ self._items.T, float)

    def _state(self) -> dict[str, Array]:
        return {"users": self._users, "items": self._items}

    def _restore(self, state: dict[str, Array]) -> None:
        self._users, self._items = state["users"], state["items"]
        expect_shape(self._users, (self.ratings_.n_users, self._items.shape[1]))
        expect_shape(self._items, (self.ratings_.n_items, self._users.shape[1]))


class ALS(_Factors):
    """Hu, Koren and Volinsky's (2008) weighted factorization. `alpha` multiplies the input."""

    search_space: ClassVar[Space] = {
        "factors": log_range(8, 128),
        "regularization": log_range(0.1, 100.0),
        "alpha": log_range(1.0, 30.0),
        "input": list(INPUTS),
    }

    def __init__(
        self,
        *,
        factors: int = 32,
        regularization: float = 10.0,
        alpha: float = 2.0,
        iterations: int = 15,
        input: str = "rated",
        like_at: float | None = None,
        random_state: Seed = None,
    ) -> None:
        self.factors, self.regularization, self.alpha = factors, regularization, alpha
        self.iterations, self.input, self.like_at = iterations, input, like_at
        self.random_state = random_state

    def _new(self, library: Any) -> Any:
        return library.cpu.als.AlternatingLeastSquares(
            self.factors,
            self.regularization,
            check_positive("alpha", self.alpha),
            iterations=self.iterations,
            num_threads=1,
            random_state=whole_seed(self.random_state, self._seed),
        )

    def _newcomer(self, given: sparse.csr_array) -> Array:
        own, confidence = self._items[given.indices].astype(float), self.alpha * given.data
        gram = self._items.T @ self._items + (own.T * (confidence - 1)) @ own
        return np.linalg.solve(gram + self.regularization * np.eye(len(gram)), confidence @ own)


class BPR(_Factors):
    """Rendle's (2009) Bayesian personalized ranking."""

    search_space: ClassVar[Space] = {
        "factors": log_range(16, 128),
        "learning_rate": log_range(0.003, 0.05),
        "regularization": log_range(0.001, 0.1),
        "iterations": log_range(100, 400),
        "input": ["likes", "rated"],
    }

    def __init__(
        self,
        *,
        factors: int = 100,
        learning_rate: float = 0.01,
        regularization: float = 0.01,
        iterations: int = 100,
        input: str = "rated",
        like_at: float | None = None,
        random_state: Seed = None,
    ) -> None:
        self.factors, self.learning_rate, self.regularization = (
            factors,
            learning_rate,
            regularization,
        )
        self.iterations, self.input, self.like_at = iterations, input, like_at
        self.random_state = random_state

    def _new(self, library: Any) -> Any:
        return library.cpu.bpr.BayesianPersonalizedRanking(
            self.factors,
            check_positive("learning_rate", self.learning_rate),
            self.regularization,
            iterations=self.iterations,
            num_threads=1,
            random_state=whole_seed(self.random_state, self._seed),
        )

    def _newcomer(self, given: sparse.csr_array) -> Array:
        """BPR has no fold-in, so this is the mean of the users, weighted by items in common."""
        shared = (self._everyone() @ given.T).toarray()[:, 0] ** 2 + 1e-9
        return np.asarray(shared @ self._users / shared.sum())


class ItemKNN(_FromImplicit):
    """Each item's `k` nearest items, by "cosine", "bm25" or "tfidf" `similarity`."""

    search_space: ClassVar[Space] = {
        "k": log_range(10, 500),
        "similarity": list(_SIMILARITIES),
        "input": list(INPUTS),
    }

    def __init__(
        self,
        *,
        k: int = 100,
        similarity: str = "cosine",
        input: str = "rated",
        like_at: float | None = None,
    ) -> None:
        self.k, self.similarity, self.input, self.like_at = k, similarity, input, like_at

    def _new(self, library: Any) -> Any:
        name = _SIMILARITIES[check_choice("similarity", self.similarity, _SIMILARITIES)]
        return getattr(library.nearest_neighbours, name)(check_count("k", self.k), num_threads=1)

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self._similar = sparse.csr_array(self._train().similarity)

    def _scores(self, users: Array, given: sparse.csr_array) -> Array:
        return np.asarray((given @ self._similar).toarray())
