"""A user's own class behind our interfaces. What it says is checked before it is scored."""

import copy
import inspect
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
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

_RATING, _RANKING = {"predict", "predict_proba"}, {"item_scores", "recommend", "history_scores"}
_COLD_USERS_TRIED = 3
_LENGTH_TRIED = 10


def _offers(model: Any) -> set[str]:
    model = cornac_adapter(model if isinstance(model, type) else type(model)) or model
    return {name for name in ("fit", *_RATING, *_RANKING) if callable(getattr(model, name, None))}


def _ids(codes: Array, known: pd.Index) -> Array:
    ids = np.asarray(known[codes])
    if (codes < 0).any():
        ids = ids.astype(object)
        ids[codes < 0] = None
    return ids


class CustomBase(GlobalSeedMixin, Model):
    """The class gets the caller's ids, and None for one not in `ratings.users` or `.items`."""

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
            own = self._construct("seed" if adapter else "random_state") if is_class else self.model
            if adapter:
                self.model_: Any = adapter(unfitted_copy(own, self._seed), self.like_at)
                fit_quietly(self.model_, ratings)
            else:
                self.model_ = own if is_class else copy.deepcopy(own)
                self.model_.fit(ratings)

    def _construct(self, seed_name: str) -> Any:
        takes_seed = seed_name in inspect.signature(self.model).parameters
        seed = {seed_name: self._seed} if takes_seed else {}
        return self.model(**seed | copy.deepcopy(self.params or {}))

    def _state(self) -> dict[str, Array]:
        raise InputError(f"{self!r} cannot be saved: a model file holds no code.")

    def _ask(
        self, method: str, ids: list[Array], columns: Any, wanted: str, times: Array | None = None
    ) -> Array:
        """`columns` is what a row must have a value for, or None for one number."""
        shape, name = (
            (len(ids[0]), *([] if columns is None else [len(columns)])),
            f"{self!r}.{method}",
        )
        if not len(ids[0]):
            return np.empty(shape)
        with self._seeding_numpy():
            said = getattr(self.model_, method)(*ids, **({} if times is None else {"times": times}))
        if isinstance(said, pd.DataFrame) and columns is not None and set(said) == set(columns):
            said = said[list(columns)]
        try:
            found = np.asarray(said.toarray() if sparse.issparse(said) else said, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must give numbers: {error}") from None
        if found.shape != shape:
            raise InputError(
                f"{name} must give {wanted}, which is shape {shape}; it gave {found.shape}."
            )
        is_barred = np.isneginf(found) & (method == "item_scores")
        if n_bad := int((~np.isfinite(found) & ~is_barred).sum()):
            raise InputError(f"{name} gave NaN or infinity for {n_bad:,} of {found.size:,} values.")
        return found

    def _own_scores(self, query: Query) -> Scores:
        needs_fallback = query.is_cold | (query.users < 0)
        if needs_fallback.any():
            serves_cold: bool = self._cached("serves cold", lambda: self._serves_cold(query))
            needs_fallback &= not serves_cold
        scores = np.zeros(query.rated.shape)
        scores[~needs_fallback] = self._asked_scores(query.take(np.flatnonzero(~needs_fallback)))
        return Scores(scores, needs_fallback=needs_fallback)

    def _serves_cold(self, query: Query) -> bool:
        """Whether it has a list of its own for users without ratings, as a trend has.

        Failing, ties and the items' own order are no list. Nor is a different list for each such
        user, which is what factors give that were never trained.
        """
        if (said := getattr(self.model_, "scores_cold_users", None)) is not None:
            return bool(said)
        cold = np.flatnonzero(np.diff(query.training.matrix.indptr) == 0)[:-1][:_COLD_USERS_TRIED]
        request = query.request._replace(
            n=min(_LENGTH_TRIED, self.ratings_.n_items), candidates=None
        )
        try:
            scores = self._asked_scores(
                Query(query.training, UserBatch(cold if len(cold) else np.array([-1])), request)
            )
        except Exception:  # anyone's model may raise anything
            return False
        if not np.allclose(scores, scores[0]):
            warn(
                f"{self!r} ranks differently for each user without ratings, which is taken for "
                "noise, so they get the popular items. If it knows something of them, such as "
                "their features, give it the attribute scores_cold_users = True.",
                UserWarning,
            )
            return False
        steps = np.diff(scores[0][scores[0] > -np.inf])
        is_in_order = "recommend" in _offers(self.model) and (
            (steps < 0).all() or (steps > 0).all()
        )
        return bool(steps.any() and not is_in_order)

    def _asked_scores(self, query: Query) -> Array:
        train, n = self.ratings_, query.request.n
        ids = _ids(query.users, train.users)
        if "recommend" not in _offers(self.model):
            wanted = "a row for each user, with a score for each of ratings.items"
            return self._ask("item_scores", [ids], train.items, wanted)
        is_open = query.mask_excluded(np.zeros(query.rated.shape)) == 0
        scores = np.full(is_open.shape, -np.inf)
        for row, user in enumerate(ids.tolist()):
            items = self._recommended(user, n)
            if not is_open[row, items].all():  # ask for enough to fill the list without those
                n_barred = int((~is_open[row]).sum())
                items = self._recommended(user, min(n + n_barred, train.n_items))
            scores[row, items] = 1 / np.arange(1, len(items) + 1)
        return scores

    def _recommended(self, user: Any, n: int) -> Array:
        with self._seeding_numpy():
            said = self.model_.recommend(user, n)
        said = said["item"] if isinstance(said, pd.DataFrame) and "item" in said else said
        if isinstance(said, str | set | pd.DataFrame) or not np.iterable(said):
            raise InputError(
                f"{self!r}.recommend must give item ids in order; it gave {type(said).__name__}."
            )
        said = list(said)
        items = find_codes(said, self.ratings_.items)
        if (items < 0).any() or len(set(items)) < len(items):
            raise InputError(
                f"{self!r}.recommend must give ids of ratings.items, each once; for the user "
                f"{user!r} it gave {listed(said)}."
            )
        return items


class CustomRanker(CustomBase, Ranker):
    def _score(self, query: Query) -> Scores:
        return self._own_scores(query)


class SequenceRanker(CustomBase, Ranker):
    """Cornac's models that score a history, whoever's it is."""

    _uses_history = True

    def _score(self, query: Query) -> Scores:
        with self._seeding_numpy():
            scores = self.model_.history_scores(query.users, query.events)
        if not np.isfinite(scores).all():
            raise InputError(f"{self!r} gave NaN or infinity. Lower its learning rate.")
        return Scores(scores, needs_fallback=~scores.any(axis=1))


class CustomPredictor(CustomBase, Predictor):
    has_probabilities: ClassVar[bool] = False

    def _has_own_ranking(self) -> bool:
        return bool(_offers(self.model) & _RANKING)

    def _score(self, query: Query) -> Scores:
        return self._own_scores(query) if query.request.rank_by == "own" else super()._score(query)

    def _pair_ids(self, users: Array, items: Array) -> list[Array]:
        return [_ids(users, self.ratings_.users), _ids(items, self.ratings_.items)]

    def _wants_times(self, method: str) -> bool:
        own = getattr(self.model_, method, None)
        return own is not None and "times" in inspect.signature(own).parameters

    def _takes_times(self) -> bool:
        return any(map(self._wants_times, _RATING))

    def _estimates(self, users: Array, items: Array) -> Array:
        return self._timed_estimates(users, items, None)

    def _timed_estimates(self, users: Array, items: Array, times: Array | None) -> Array:
        if "predict" not in _offers(self.model):
            return np.asarray(self._timed_probabilities(users, items, times) @ self.levels_)
        times = times if self._wants_times("predict") else None
        return self._ask("predict", self._pair_ids(users, items), None, "one rating a pair", times)


class CustomProbabilisticPredictor(CustomPredictor):
    has_probabilities: ClassVar[bool] = True

    def _probabilities(self, users: Array, items: Array) -> Array:
        return self._timed_probabilities(users, items, None)

    def _timed_probabilities(self, users: Array, items: Array, times: Array | None) -> Array:
        times = times if self._wants_times("predict_proba") else None
        wanted = "a row for each pair, with a probability for each of ratings.levels"
        found = self._ask(
            "predict_proba", self._pair_ids(users, items), self.levels_, wanted, times
        )
        is_wrong = (np.abs(found.sum(axis=1) - 1) > 1e-4) | (found < 0).any(axis=1)
        if is_wrong.any():
            row = found[is_wrong.argmax()]
            raise InputError(
                f"{self!r}.predict_proba must give probabilities of at least 0 that sum to 1; "
                f"{listed(row.round(4), 10)} sum to {row.sum():.4g}."
            )
        return found


def wrap_custom_model(model: Any, params: dict[str, Any]) -> Model:
    offers = _offers(model)
    if "fit" not in offers or len(offers) < 2:
        raise InputError(
            f"{model!r} is not a model: it needs fit(ratings), and one of predict, predict_proba, "
            "item_scores and recommend."
        )
    if params and not isinstance(model, type):
        raise InputError(f"Parameters need the model's class, not the instance {model!r}.")
    if "history_scores" in offers:
        return SequenceRanker(model, params or None)
    if not offers & _RATING:
        return CustomRanker(model, params or None)
    return (CustomProbabilisticPredictor if "predict_proba" in offers else CustomPredictor)(
        model, params or None
    )


def for_a_log(model: Model) -> Model:
    """A user's class that can both rank and predict is taken as a ranker."""
    if isinstance(model, CustomPredictor) and _offers(model.model) & _RANKING:
        return CustomRanker(**model.get_params(deep=False))
    return model
