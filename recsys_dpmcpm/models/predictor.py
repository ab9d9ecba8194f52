"""The interface of a model that predicts ratings."""

import copy
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, format_values, warn
from recsys_dpmcpm.data.ids import Ids, as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.values import as_times
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import History, Model, fitted_ratings
from recsys_dpmcpm.models.calibration import (
    Calibration,
    check_sample,
    fit_estimate_calibration,
    fit_proba_calibration,
)
from recsys_dpmcpm.models.persistence import StateGroups
from recsys_dpmcpm.models.rules import RULES, apply_rule, nearest_level
from recsys_dpmcpm.randomness import Seed
from recsys_dpmcpm.recommending.exposure import ExposureModel, fit_exposure, level_weights
from recsys_dpmcpm.recommending.likes import like_proba_from_estimates
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query
from recsys_dpmcpm.recommending.rating_scores import (
    PredictFunction,
    score_by_exposure,
    score_by_rating,
)
from recsys_dpmcpm.recommending.user_batch import UserBatch, make_batch

Times = ArrayLike | date | Sequence[date]
# Maps rows of the folded-in users and items, each (n_pairs,), to probabilities (n_pairs, n_levels).
FoldInFunction = Callable[[Array, Array], Array]

_FOLD_IN_BATCH_SIZE = 10_000  # users, of whom each may take several kilobytes


class Pairs(NamedTuple):
    """User-item pairs as codes, with -1 for an unknown id. Each array is (n_pairs,)."""

    users: Array
    items: Array
    times: Array | None = None

    def take(self, rows: Array) -> "Pairs":
        times = None if self.times is None else self.times[rows]
        return Pairs(self.users[rows], self.items[rows], times)


# A subclass defines `_fit`, and `_probabilities` or (without probabilities) `_estimates`.
class Predictor(Model):
    """A model that predicts ratings."""

    predicts_ratings: ClassVar[bool] = True
    has_probabilities: ClassVar[bool] = True

    _stores_exposure: ClassVar[bool] = False  # whether its file always holds the exposure model
    _fitted_exposure: ExposureModel | None
    _calibration: Calibration | None

    def predict_proba(
        self, users: Ids, items: Ids, *, times: Times | None = None, history: History = None
    ) -> Array:
        """Give each pair of a user and an item a probability for every rating.

        Parameters
        ----------
        users, items : ids
            There are equally many of both, or one of either. An id that was not seen at fitting
            falls back on the prior, and a `DataWarning` counts such pairs.
        times : dates or numbers, optional
            For a model fitted with `use_time`. They are like the training timestamps.
        history : Ratings or DataFrame, optional
            What any users, known or new, rated since the fit. They are folded in with all their
            ratings, and nothing in the model changes. A model that cannot do that warns.

        Returns
        -------
        ndarray of shape (n_pairs, n_levels)
            Its columns are those of `levels_`.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> model = rd.ItemMode().fit(rd.Ratings.from_matrix([[5, 1], [5, 3]]))
        >>> model.predict_proba(0, [0, 1]).shape
        (2, 3)
        """
        if not self.has_probabilities:
            raise InputError(f"{self!r} gives no probabilities.")
        pairs, fold_in_batch, fold_in_rows = self._encode_pairs(users, items, times, history)
        is_unchanged = fold_in_rows < 0
        if is_unchanged.all():
            return self._calibrated_probabilities(pairs)
        proba = np.empty((len(fold_in_rows), len(self.levels_)))
        proba[is_unchanged] = self._calibrated_probabilities(pairs.take(is_unchanged))
        for start in range(0, len(fold_in_batch.codes), _FOLD_IN_BATCH_SIZE):
            rows = np.arange(start, min(start + _FOLD_IN_BATCH_SIZE, len(fold_in_batch.codes)))
            training = self._training_index()
            merged = training.merge(fold_in_batch.take(rows))
            fold_in_proba = self._fold_in(training.merged_matrix(merged))
            in_batch = (fold_in_rows >= start) & (fold_in_rows <= rows[-1])
            proba[in_batch] = self._calibrated_probabilities(
                pairs.take(in_batch), fold_in_proba, fold_in_rows[in_batch] - start
            )
        return proba

    def predict(
        self,
        users: Ids,
        items: Ids,
        rule: str = "mean",
        random_state: Seed = None,
        *,
        times: Times | None = None,
        history: History = None,
    ) -> Array:
        """Predict one rating for each pair of a user and an item.

        Parameters
        ----------
        users, items, times, history
            As in `predict_proba`.
        rule : "mean", "mode", "median" or "draw"
            What is taken from the pair's distribution. A model without probabilities gives its
            estimate as the mean, and the nearest level as the mode and the median.
        random_state : int, optional
            Draws repeat unless this differs.

        Returns
        -------
        ndarray of shape (n_pairs,)

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> model = rd.ItemMode().fit(rd.Ratings.from_matrix([[5, 1], [5, 1], [4, 3]]))
        >>> model.predict(0, [0, 1], rule="mode")
        array([5., 1.])
        """
        check_choice("rule", rule, RULES)
        from_proba = self.has_probabilities and (rule != "mean" or not has_native_estimates(self))
        if from_proba or rule == "draw":
            probabilities = self.predict_proba(users, items, times=times, history=history)
            seed = self._seed if random_state is None else random_state
            return apply_rule(probabilities, self.levels_, rule, seed)
        estimates = self._calibrated_estimates(self._encode_pairs(users, items, times, history)[0])
        return estimates if rule == "mean" else nearest_level(estimates, self.levels_)

    def calibrate(self, sample: Ratings) -> Self:
        """Correct the model for ratings that are missing not at random.

        People rate what they chose, so a model of their ratings predicts too high for other items.

        Parameters
        ----------
        sample : Ratings
            Ratings of items that were shown at random, on the model's scale. None may be a
            training rating. A few hundred are enough.

        Returns
        -------
        Predictor
            A new model, whose predictions and lists are for items picked at random. This one is
            left as it is. Calibrating again replaces the correction, and `fit` drops it.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> train, sample = rd.mask(rd.load_dataset("synthetic"), 0.1, "mnar", random_state=0)
        >>> model = rd.ItemMode().fit(train)
        >>> bool(model.calibrate(sample).predict(1, 1) > model.predict(1, 1))
        True
        """
        train = fitted_ratings(self)
        check_sample(sample, train, self.has_probabilities)
        ids = sample.users[sample.user_codes], sample.items[sample.item_codes]
        codes = self._encode_pairs(*ids)[0][:2]
        params: dict[str, Array] = {}
        if self.has_probabilities:
            params |= fit_proba_calibration(self._probabilities(*codes), sample.values, train)
        if has_native_estimates(self):
            params |= fit_estimate_calibration(self._estimates(*codes), sample.values, train)
        calibrated = copy.copy(self)
        calibrated._calibration = Calibration(**params)
        return calibrated

    def _calibrated_probabilities(
        self, pairs: Pairs, fold_in_proba: FoldInFunction | None = None, rows: Array | None = None
    ) -> Array:
        """Predict probabilities, and apply any calibration.

        With `fold_in_proba`, each pair's user is given by its entry of `rows`.
        """
        users, items, times = pairs
        if fold_in_proba is not None and rows is not None:
            proba = fold_in_proba(rows, items)
            if times is not None:
                proba = self._adjust_for_time(proba, users, times)
        elif times is None:
            proba = self._probabilities(users, items)
        else:
            proba = self._timed_probabilities(users, items, times)
        return proba if self._calibration is None else self._calibration.probabilities(proba)

    def _calibrated_estimates(self, pairs: Pairs, in_bulk: bool = False) -> Array:
        """Predict point estimates, and apply any calibration."""
        users, items, times = pairs
        if times is not None:
            estimates = self._timed_estimates(users, items, times)
        elif in_bulk:
            estimates = self._bulk_estimates(users, items)
        else:
            estimates = self._estimates(users, items)
        if self._calibration is None:
            return estimates
        return self._calibration.estimates(estimates, self.levels_)

    def _probabilities(self, users: Array, items: Array) -> Array:
        """Predict each pair's distribution over the levels. (n_pairs, n_levels)"""
        raise NotImplementedError

    def _estimates(self, users: Array, items: Array) -> Array:
        """Predict each pair's rating: by default, the mean of its distribution. (n_pairs,)"""
        return apply_rule(self._probabilities(users, items), self.levels_, "mean")

    def _takes_times(self) -> bool:
        """Whether predictions depend on time.

        If so, a subclass defines `_adjust_for_time`, `_timed_probabilities` or `_timed_estimates`.
        """
        return False

    def _adjust_for_time(self, proba: Array, users: Array, times: Array) -> Array:
        """Adjust predicted probabilities for the times of the pairs."""
        raise NotImplementedError

    def _timed_probabilities(self, users: Array, items: Array, times: Any) -> Array:
        return self._adjust_for_time(self._probabilities(users, items), users, times)

    def _timed_estimates(self, users: Array, items: Array, times: Array) -> Array:
        raise NotImplementedError

    def _broadcast_times(self, times: Times, n_pairs: int) -> Array:
        """Validate `times`, and return one timestamp for each pair."""
        if not self._takes_times() and getattr(self, "use_time", None) != "auto":
            raise InputError(f"{self!r} takes no times. OrdinalMF(use_time=True) does.")
        timestamps = as_times(times)
        if len(timestamps) not in (1, n_pairs):
            raise InputError(f"Got {n_pairs:,} pairs but {len(timestamps):,} times.")
        return np.broadcast_to(timestamps, n_pairs)

    def _bulk_estimates(self, users: Array, items: Array) -> Array:
        """Return `_estimates` for many items of a few users. A subclass may have a faster way."""
        return self._estimates(users, items)

    def _fold_in(self, user_items: sparse.csr_array) -> FoldInFunction:
        """Re-estimate users from their rows of level codes plus 1, with the item parameters fixed.

        A model that sets `_uses_history` defines this method.
        """
        raise NotImplementedError

    def _encode_pairs(
        self, users: Ids, items: Ids, times: Times | None = None, history: History = None
    ) -> tuple[Pairs, UserBatch, Array]:
        """Convert ids to codes, and warn of unknown ones.

        Returns the pairs, the batch of users to fold in, and each pair's row in that batch, or -1.
        """
        train = fitted_ratings(self)
        user_ids, item_ids = _check_pair_ids(users, items)
        codes = np.broadcast_arrays(
            find_codes(user_ids, train.users), find_codes(item_ids, train.items)
        )
        pairs = Pairs(codes[0].astype(np.int64), codes[1].astype(np.int64))
        fold_in_batch, fold_in_rows = UserBatch(np.empty(0, np.int64)), np.full(len(user_ids), -1)
        new_events = self._training_index().read_history(history)
        if new_events is not None:
            user_rows, unique_users = pd.factorize(user_ids)
            batch = make_batch(unique_users, train, new_events)
            self._check_history(batch)
            is_folded_in = batch.has_history & self._uses_history
            fold_in_batch = batch.take(np.flatnonzero(is_folded_in))
            fold_in_rows = np.where(is_folded_in, is_folded_in.cumsum() - 1, -1)[user_rows]
        fold_in_rows = np.broadcast_to(fold_in_rows, pairs.users.shape)
        _warn_unknown_ids("user", user_ids, (pairs.users < 0) & (fold_in_rows < 0))
        _warn_unknown_ids("item", item_ids, pairs.items < 0)
        if times is not None:
            pairs = pairs._replace(times=self._broadcast_times(times, len(fold_in_rows)))
        return pairs, fold_in_batch, fold_in_rows

    def _score(self, query: Query) -> Scores:
        predict = self._make_predict_function(query)
        if query.request.rank_by == "rating":
            scores = score_by_rating(predict, query)
        else:
            scores = score_by_exposure(predict, self._get_exposure(), query)
        return scores if self.has_probabilities else scores._replace(like_proba=None)

    def _make_predict_function(self, query: Query) -> PredictFunction:
        """Fold in the query's users who have a history, and return a predictor for its rows."""
        levels, like_at = self.levels_, query.request.like_at
        is_folded_in = query.has_history & self._uses_history
        fold_in_proba = (
            self._fold_in(query.user_items[is_folded_in]) if is_folded_in.any() else None
        )
        fold_in_rows = is_folded_in.cumsum() - 1

        def from_probabilities(rows: Array, items: Array) -> tuple[Array, Array]:
            pairs, mask = Pairs(query.users[rows], items), is_folded_in[rows]
            if fold_in_proba is None:
                proba = self._calibrated_probabilities(pairs)
            else:
                proba = np.empty((len(rows), len(levels)))
                proba[~mask] = self._calibrated_probabilities(pairs.take(~mask))
                proba[mask] = self._calibrated_probabilities(
                    pairs.take(mask), fold_in_proba, fold_in_rows[rows[mask]]
                )
            return (proba * levels).sum(axis=1), proba[:, levels >= like_at].sum(axis=1)

        def from_estimates(rows: Array, items: Array) -> tuple[Array, Array]:
            estimates = self._calibrated_estimates(Pairs(query.users[rows], items), in_bulk=True)
            if not np.isfinite(estimates).all():
                raise InputError(f"{self!r} gave no prediction for some pairs.")
            std = self._cached("std", lambda: self.ratings_.values.std() or 1.0)
            return estimates, like_proba_from_estimates(estimates, std, levels, like_at)

        return from_probabilities if self.has_probabilities else from_estimates

    def _get_exposure(self) -> ExposureModel:
        """Return the exposure model, which is fitted on first use."""
        if self._fitted_exposure is None:
            self._fitted_exposure = self._fit_exposure()
        return self._fitted_exposure

    def _fit_exposure(self) -> ExposureModel:
        user_items = self._get_user_items(np.arange(self.ratings_.n_users))
        return fit_exposure(user_items, level_weights(len(self.levels_)))

    def _set_training_data(self, ratings: Ratings, seed: int) -> None:
        super()._set_training_data(ratings, seed)
        self._fitted_exposure = None
        self._calibration = None

    def _get_state_groups(self) -> StateGroups:
        groups = super()._get_state_groups()
        # The exposure model can be refitted from the ratings, so it need not always be stored.
        if self._stores_exposure or self._fitted_exposure is not None:
            groups["exposure"] = self._get_exposure()._asdict()
        if self._calibration is not None:
            groups["calibration"] = self._calibration._asdict()
        return groups

    def _set_state_groups(self, groups: StateGroups) -> None:
        super()._set_state_groups(groups)
        if "exposure" in groups:
            self._fitted_exposure = ExposureModel(**groups["exposure"])
            self._fitted_exposure.check_shapes(self.ratings_)
        if "calibration" in groups:
            self._calibration = Calibration(**groups["calibration"])
            self._calibration.probabilities(np.ones((1, len(self.levels_))))


def _check_pair_ids(users: Ids, items: Ids) -> tuple[pd.Index, pd.Index]:
    """Convert both arguments to indexes, and check that they can be broadcast to pairs."""
    if isinstance(users, Mapping) or isinstance(items, Mapping):
        raise InputError(
            "A prediction takes ids, and not a mapping. For someone new who brings ratings, give "
            'them as history, or use recommend(ratings, n, rank_by="rating").'
        )
    user_ids, item_ids = as_index(users), as_index(items)
    if len(user_ids) != len(item_ids) and 1 not in (len(user_ids), len(item_ids)):
        raise InputError(f"Got {len(user_ids):,} users but {len(item_ids):,} items; give pairs.")
    return user_ids, item_ids


def _warn_unknown_ids(role: str, ids: pd.Index, is_unknown: Array) -> None:
    """Warn of unknown ids. `is_unknown` is (n_pairs,), and `ids` has one per pair or one in all."""
    if is_unknown.any():
        warn(
            f"{int(is_unknown.sum()):,} of {len(is_unknown):,} pairs have an unknown {role} "
            f"({format_values(ids[is_unknown[: len(ids)]].unique(), 3)}), and fall back on the "
            "prior."
        )


def takes_times(model: Predictor) -> bool:
    return model._takes_times()


def has_native_estimates(model: Predictor) -> bool:
    """Whether the model's point predictions are not simply the means of its probabilities."""
    return type(model)._estimates is not Predictor._estimates


def estimates_by_code(model: Predictor, users: Array, items: Array) -> Array:
    """Predict uncalibrated ratings for pairs of codes, with -1 for an unknown id."""
    return model._estimates(users.astype(np.int64), items.astype(np.int64))
