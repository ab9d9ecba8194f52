"""Wrappers that give a user-defined model our interface, and validate what it returns."""

import copy
import inspect
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.global_seed import GlobalSeedMixin
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.models.third_party.cornac import cornac_adapter, fit_quietly, unfitted_copy
from recsys_dpmcpm.randomness import Seed
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query
from recsys_dpmcpm.recommending.user_batch import UserBatch

_RATING_METHODS = {"predict", "predict_proba"}
_RANKING_METHODS = {"item_scores", "recommend", "history_scores"}
# The size of the query that probes whether a model can rank for cold-start users.
_N_PROBE_USERS = 3
_PROBE_LIST_LENGTH = 10


def _supported_methods(model: Any) -> set[str]:
    """Return the names of the interface's methods that a class or an instance has."""
    model = cornac_adapter(model if isinstance(model, type) else type(model)) or model
    return {
        name
        for name in ("fit", *_RATING_METHODS, *_RANKING_METHODS)
        if callable(getattr(model, name, None))
    }


def _decode_ids(codes: Array, index: pd.Index) -> Array:
    """Convert codes to the ids of `index`, with None for -1."""
    ids = np.asarray(index[codes])
    if (codes < 0).any():
        ids = ids.astype(object)
        ids[codes < 0] = None
    return ids


class CustomBase(GlobalSeedMixin, Model):
    """Base class of the wrappers.

    The wrapped model gets the caller's ids, and None for an id that is not in `ratings.users` or
    `ratings.items`.
    """

    def __init__(
        self,
        model: Any,
        params: dict[str, Any] | None = None,
        random_state: Seed = None,
        like_at: float | None = None,  # for Cornac's rankers
    ) -> None:
        self.model = model
        self.params = params
        self.random_state = random_state
        self.like_at = like_at

    def __repr__(self, *_: Any) -> str:
        return str(getattr(self.model, "__name__", type(self.model).__name__))

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        is_class = isinstance(self.model, type)
        adapter = cornac_adapter(self.model if is_class else type(self.model))
        with self._seeding_numpy():
            seed_name = "seed" if adapter else "random_state"
            instance = self._construct(seed_name) if is_class else self.model
            if adapter:
                self.model_: Any = adapter(unfitted_copy(instance, self._seed), self.like_at)
                fit_quietly(self.model_, ratings)
            else:
                self.model_ = instance if is_class else copy.deepcopy(instance)
                self.model_.fit(ratings)

    def _construct(self, seed_name: str) -> Any:
        """Instantiate the wrapped class, with our seed if it has the parameter `seed_name`."""
        takes_seed = seed_name in inspect.signature(self.model).parameters
        seed = {seed_name: self._seed} if takes_seed else {}
        return self.model(**seed | copy.deepcopy(self.params or {}))

    def _state(self) -> dict[str, Array]:
        raise InputError(f"{self!r} cannot be saved: a model file holds no code.")

    def _call_checked(
        self,
        method: str,
        ids: list[Array],
        columns: Any,
        expectation: str,
        times: Array | None = None,
    ) -> Array:
        """Call a method of the wrapped model, and validate the shape and the values of its output.

        `columns` labels the values of each row, or is None for one number per row. `expectation`
        describes the right output in an error message.
        """
        shape = (len(ids[0]),) if columns is None else (len(ids[0]), len(columns))
        name = f"{self!r}.{method}"
        if not len(ids[0]):
            return np.empty(shape)
        keywords = {} if times is None else {"times": times}
        with self._seeding_numpy():
            output = getattr(self.model_, method)(*ids, **keywords)
        if isinstance(output, pd.DataFrame) and columns is not None and set(output) == set(columns):
            output = output[list(columns)]
        try:
            values = np.asarray(output.toarray() if sparse.issparse(output) else output, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must give numbers: {error}") from None
        if values.shape != shape:
            raise InputError(
                f"{name} must give {expectation}, which is shape {shape}; it gave {values.shape}."
            )
        is_excluded = np.isneginf(values) & (method == "item_scores")
        n_bad = int((~np.isfinite(values) & ~is_excluded).sum())
        if n_bad:
            raise InputError(
                f"{name} gave NaN or infinity for {n_bad:,} of {values.size:,} values."
            )
        return values

    def _native_scores(self, query: Query) -> Scores:
        """Score by the wrapped model's ranking, with the fallback where it cannot score."""
        needs_fallback = query.is_cold | (query.users < 0)
        if needs_fallback.any():
            handles_cold: bool = self._cached(
                "scores cold users", lambda: self._scores_cold_users(query)
            )
            needs_fallback &= not handles_cold
        scores = np.zeros(query.user_items.shape)
        scores[~needs_fallback] = self._call_for_scores(query.take(np.flatnonzero(~needs_fallback)))
        return Scores(scores, needs_fallback=needs_fallback)

    def _scores_cold_users(self, query: Query) -> bool:
        """Probe whether the model has a real ranking for users without ratings, such as a trend.

        An error, equal scores or the catalogue's order is no real ranking. Nor is a different list
        for each such user, which is what untrained factors give.
        """
        declared = getattr(self.model_, "scores_cold_users", None)
        if declared is not None:
            return bool(declared)
        is_cold = np.diff(query.training.matrix.indptr) == 0
        cold_users = np.flatnonzero(is_cold)[:-1][:_N_PROBE_USERS]  # the last row is no user's
        batch = UserBatch(cold_users if len(cold_users) else np.array([-1]))
        n = min(_PROBE_LIST_LENGTH, self.ratings_.n_items)
        request = query.request._replace(n=n, candidates=None)
        try:
            scores = self._call_for_scores(Query(query.training, batch, request))
        except Exception:  # a user-defined model may raise anything
            return False
        if not np.allclose(scores, scores[0]):
            warn(
                f"{self!r} ranks differently for each user without ratings, which is taken for "
                "noise, so they get the popular items. If it knows something of them, such as "
                "their features, give it the attribute scores_cold_users = True.",
                UserWarning,
            )
            return False
        differences = np.diff(scores[0][scores[0] > -np.inf])
        is_monotonic = (differences < 0).all() or (differences > 0).all()
        is_catalogue_order = "recommend" in _supported_methods(self.model) and is_monotonic
        return bool(differences.any() and not is_catalogue_order)

    def _call_for_scores(self, query: Query) -> Array:
        """Get scores from `recommend`, as reciprocal ranks, or else from `item_scores`."""
        train, n = self.ratings_, query.request.n
        ids = _decode_ids(query.users, train.users)
        if "recommend" not in _supported_methods(self.model):
            expectation = "a row for each user, with a score for each of ratings.items"
            return self._call_checked("item_scores", [ids], train.items, expectation)
        is_candidate = query.mask_excluded(np.zeros(query.user_items.shape)) == 0
        scores = np.full(is_candidate.shape, -np.inf)
        for row, user in enumerate(ids.tolist()):
            items = self._call_recommend(user, n)
            if not is_candidate[row, items].all():  # ask again, for enough to fill the list
                n_excluded = int((~is_candidate[row]).sum())
                items = self._call_recommend(user, min(n + n_excluded, train.n_items))
            scores[row, items] = 1 / np.arange(1, len(items) + 1)
        return scores

    def _call_recommend(self, user: Any, n: int) -> Array:
        """Call the wrapped model's `recommend`, validate its list, and return the item codes."""
        with self._seeding_numpy():
            output = self.model_.recommend(user, n)
        output = output["item"] if isinstance(output, pd.DataFrame) and "item" in output else output
        if isinstance(output, str | set | pd.DataFrame) or not np.iterable(output):
            raise InputError(
                f"{self!r}.recommend must give item ids in order; it gave {type(output).__name__}."
            )
        output = list(output)
        items = find_codes(output, self.ratings_.items)
        if (items < 0).any() or len(set(items)) < len(items):
            raise InputError(
                f"{self!r}.recommend must give ids of ratings.items, each once; for the user "
                f"{user!r} it gave {format_values(output)}."
            )
        return items


class CustomRanker(CustomBase, Ranker):
    """Wraps a model that has `item_scores` or `recommend`."""

    def _score(self, query: Query) -> Scores:
        return self._native_scores(query)


class SequenceRanker(CustomBase, Ranker):
    """Wraps Cornac's sequential models, which score any history, also a new user's."""

    _uses_history = True

    def _score(self, query: Query) -> Scores:
        with self._seeding_numpy():
            scores = self.model_.history_scores(query.users, query.events)
        if not np.isfinite(scores).all():
            raise InputError(f"{self!r} gave NaN or infinity. Lower its learning rate.")
        return Scores(scores, needs_fallback=~scores.any(axis=1))


class CustomPredictor(CustomBase, Predictor):
    """Wraps a model that has `predict`, and may also rank."""

    has_probabilities: ClassVar[bool] = False

    def _has_native_ranking(self) -> bool:
        return bool(_supported_methods(self.model) & _RANKING_METHODS)

    def _score(self, query: Query) -> Scores:
        return (
            self._native_scores(query) if query.request.rank_by == "own" else super()._score(query)
        )

    def _pair_ids(self, users: Array, items: Array) -> list[Array]:
        return [_decode_ids(users, self.ratings_.users), _decode_ids(items, self.ratings_.items)]

    def _accepts_times(self, method: str) -> bool:
        function = getattr(self.model_, method, None)
        return function is not None and "times" in inspect.signature(function).parameters

    def _takes_times(self) -> bool:
        return any(map(self._accepts_times, _RATING_METHODS))

    def _estimates(self, users: Array, items: Array) -> Array:
        return self._timed_estimates(users, items, None)

    def _timed_estimates(self, users: Array, items: Array, times: Array | None) -> Array:
        if "predict" not in _supported_methods(self.model):
            return np.asarray(self._timed_probabilities(users, items, times) @ self.levels_)
        times = times if self._accepts_times("predict") else None
        return self._call_checked(
            "predict", self._pair_ids(users, items), None, "one rating a pair", times
        )


class CustomProbabilisticPredictor(CustomPredictor):
    """Wraps a model that has `predict_proba`."""

    has_probabilities: ClassVar[bool] = True

    def _probabilities(self, users: Array, items: Array) -> Array:
        return self._timed_probabilities(users, items, None)

    def _timed_probabilities(self, users: Array, items: Array, times: Array | None) -> Array:
        times = times if self._accepts_times("predict_proba") else None
        expectation = "a row for each pair, with a probability for each of ratings.levels"
        proba = self._call_checked(
            "predict_proba", self._pair_ids(users, items), self.levels_, expectation, times
        )
        is_invalid = (np.abs(proba.sum(axis=1) - 1) > 1e-4) | (proba < 0).any(axis=1)
        if is_invalid.any():
            row = proba[is_invalid.argmax()]
            raise InputError(
                f"{self!r}.predict_proba must give probabilities of at least 0 that sum to 1; "
                f"{format_values(row.round(4), 10)} sum to {row.sum():.4g}."
            )
        return proba


def wrap_custom_model(model: Any, params: dict[str, Any]) -> Model:
    """Wrap a user-defined class or instance in the wrapper that suits its methods."""
    methods = _supported_methods(model)
    if "fit" not in methods or len(methods) < 2:
        raise InputError(
            f"{model!r} is not a model: it needs fit(ratings), and one of predict, predict_proba, "
            "item_scores and recommend."
        )
    if params and not isinstance(model, type):
        raise InputError(f"Parameters need the model's class, not the instance {model!r}.")
    if "history_scores" in methods:
        return SequenceRanker(model, params or None)
    if not methods & _RATING_METHODS:
        return CustomRanker(model, params or None)
    if "predict_proba" in methods:
        return CustomProbabilisticPredictor(model, params or None)
    return CustomPredictor(model, params or None)


def adapt_to_implicit(model: Model) -> Model:
    """Adapt a model to implicit feedback: a custom predictor that also ranks becomes a ranker."""
    if isinstance(model, CustomPredictor) and _supported_methods(model.model) & _RANKING_METHODS:
        return CustomRanker(**model.get_params(deep=False))
    return model
