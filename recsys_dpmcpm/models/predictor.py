"""The interface of a model that predicts ratings."""

import copy
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.checks import check_choice, listed, warn
from recsys_dpmcpm.data.ids import Ids, as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.values import as_times
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import Model, fitted_ratings
from recsys_dpmcpm.models.calibration import (
    Calibration,
    check_sample,
    fit_estimates,
    fit_probabilities,
)
from recsys_dpmcpm.models.rules import RULES, decide, nearest_level
from recsys_dpmcpm.randomness import Seed
from recsys_dpmcpm.recommending.liking import liking_of_estimates
from recsys_dpmcpm.recommending.lists import Judge, Lists, Request, best_by_liking, best_by_rating
from recsys_dpmcpm.recommending.would_rate import WouldRate, fit_would_rate, level_weights

Times = ArrayLike | date | Sequence[date]


# A subclass defines `_fit`, and `_probabilities` or (without probabilities) `_estimates`.
class Predictor(Model):
    """A model that predicts ratings."""

    predicts_ratings: ClassVar[bool] = True
    has_probabilities: ClassVar[bool] = True

    _lists_by = "rating"
    _fitted_exposure: WouldRate | None
    _calibration: Calibration | None = None

    def predict_proba(self, users: Ids, items: Ids, *, times: Times | None = None) -> Array:
        """Give each pair of a user and an item a probability for every rating.

        Parameters
        ----------
        users, items : ids
            There are equally many of both, or one of either. An id that was not seen at fitting
            falls back on the prior, and a `DataWarning` counts such pairs.
        times : dates or numbers, optional
            For a model fitted with `use_time`. They are like the training timestamps.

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
        codes = self._pair_codes(users, items)
        if times is None:
            return self._corrected(self._probabilities(*codes))
        pair_times = self._pair_times(times, len(codes[0]))
        return self._corrected(self._timed_probabilities(*codes, pair_times))

    def predict(
        self,
        users: Ids,
        items: Ids,
        rule: str = "mean",
        random_state: Seed = None,
        *,
        times: Times | None = None,
    ) -> Array:
        """Predict one rating for each pair of a user and an item.

        Parameters
        ----------
        users, items, times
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
        is_derived = self.has_probabilities and (rule != "mean" or not has_own_estimates(self))
        if is_derived or rule == "draw":
            probabilities = self.predict_proba(users, items, times=times)
            seed = self._seed if random_state is None else random_state
            return decide(probabilities, self.levels_, rule, seed)
        codes = self._pair_codes(users, items)
        if times is None:
            estimates = self._estimates(*codes)
        else:
            estimates = self._timed_estimates(*codes, self._pair_times(times, len(codes[0])))
        estimates = self._corrected_estimates(estimates)
        return estimates if rule == "mean" else nearest_level(estimates, self.levels_)

    def calibrate(self, sample: Ratings) -> Self:
        """Correct the model for ratings that are missing not at random.

        People rate what they chose, so a model of their ratings is too kind about other items.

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
        codes = self._pair_codes(sample.users[sample.user_codes], sample.items[sample.item_codes])
        parts: dict[str, Array] = {}
        if self.has_probabilities:
            parts |= fit_probabilities(self._probabilities(*codes), sample.values, train)
        if has_own_estimates(self):
            parts |= fit_estimates(self._estimates(*codes), sample.values, train)
        calibrated = copy.copy(self)
        calibrated._calibration = Calibration(**parts)
        return calibrated

    def _corrected(self, chances: Array) -> Array:
        return chances if self._calibration is None else self._calibration.probabilities(chances)

    def _corrected_estimates(self, estimates: Array) -> Array:
        if self._calibration is None:
            return estimates
        return self._calibration.estimates(estimates, self.levels_)

    def _probabilities(self, users: Array, items: Array) -> Array:
        raise NotImplementedError

    def _estimates(self, users: Array, items: Array) -> Array:
        return decide(self._probabilities(users, items), self.levels_, "mean")

    def _takes_times(self) -> bool:
        """If so, a subclass defines `_timed_probabilities` or `_timed_estimates` too."""
        return False

    def _timed_probabilities(self, users: Array, items: Array, times: Any) -> Array:
        raise NotImplementedError

    def _timed_estimates(self, users: Array, items: Array, times: Array) -> Array:
        raise NotImplementedError

    def _pair_times(self, times: Times, n_pairs: int) -> Array:
        if not self._takes_times() and getattr(self, "use_time", None) != "auto":
            raise InputError(f"{self!r} takes no times. OrdinalMF(use_time=True) does.")
        found = as_times(times)
        if len(found) not in (1, n_pairs):
            raise InputError(f"Got {n_pairs:,} pairs but {len(found):,} times.")
        return np.broadcast_to(found, n_pairs)

    def _many_estimates(self, users: Array, items: Array) -> Array:
        """For many items of a few users, where a model has a quicker way."""
        return self._estimates(users, items)

    def _fold_in(self, items: Array, levels: Array) -> Callable[[Array], Array] | None:
        """A newcomer's probabilities for any items, or None to treat them as an unknown user."""
        return None

    def _pair_codes(self, users: Ids, items: Ids) -> tuple[Array, Array]:
        train = fitted_ratings(self)
        if isinstance(users, Mapping) or isinstance(items, Mapping):
            raise InputError(
                "A prediction takes ids, and not a mapping. For someone new who brings ratings, "
                'use recommend(ratings, n, rank_by="rating"), which gives expected ratings.'
            )
        user_ids, item_ids = as_index(users), as_index(items)
        if len(user_ids) != len(item_ids) and 1 not in (len(user_ids), len(item_ids)):
            raise InputError(
                f"Got {len(user_ids):,} users but {len(item_ids):,} items; give pairs."
            )
        codes = np.broadcast_arrays(
            find_codes(user_ids, train.users), find_codes(item_ids, train.items)
        )
        for kind, ids, found in (("user", user_ids, codes[0]), ("item", item_ids, codes[1])):
            if (found < 0).any():
                examples = listed(ids[found[: len(ids)] < 0].unique(), 3)
                warn(
                    f"{int((found < 0).sum()):,} of {len(found):,} pairs have an unknown {kind} "
                    f"({examples}), and fall back on the prior."
                )
        return codes[0].astype(np.int64), codes[1].astype(np.int64)

    def _best(self, users: Array, rated: sparse.csr_array, request: Request) -> Lists:
        judge = self._judge(users, rated, request.like_at)
        if request.rank_by == "rating":
            return best_by_rating(judge, rated, request)
        would_rate = self._would_rate()
        closeness = request.barring(would_rate.closeness(rated), rated)
        return best_by_liking(judge, closeness, float(would_rate.power), request)

    def _judge(self, users: Array, rated: sparse.csr_array, like_at: float) -> Judge:
        levels = self.levels_
        folded = None
        if rated.nnz and (users < 0).all():
            folded = self._fold_in(rated.indices.astype(np.int64), rated.data.astype(np.int64) - 1)
        liking = None if self.has_probabilities else liking_of_estimates(self.ratings_, like_at)

        def judge(rows: Array, items: Array) -> tuple[Array, Array]:
            if liking is None:
                chances = folded(items) if folded else self._probabilities(users[rows], items)
                chances = self._corrected(chances)
                return (chances * levels).sum(axis=1), chances[:, levels >= like_at].sum(axis=1)
            estimates = self._corrected_estimates(self._many_estimates(users[rows], items))
            if not np.isfinite(estimates).all():
                raise InputError(f"{self!r} gave no prediction for some pairs.")
            return estimates, liking(estimates)

        return judge

    # The would-rate model is fitted when first needed. Files and pickles call it "exposure".
    def _would_rate(self) -> WouldRate:
        if self._fitted_exposure is None:
            self._fitted_exposure = self._fit_would_rate()
        return self._fitted_exposure

    def _fit_would_rate(self) -> WouldRate:
        everyone = self._rated_rows(np.arange(self.ratings_.n_users))
        return fit_would_rate(everyone, level_weights(len(self.levels_)))

    def _attach(self, ratings: Ratings, seed: int) -> None:
        super()._attach(ratings, seed)
        self._fitted_exposure = None
        self._calibration = None

    def _groups(self) -> dict[str, dict[str, Array]]:
        groups = super()._groups() | {"exposure": self._would_rate()._asdict()}
        if self._calibration is not None:
            groups["calibration"] = self._calibration._asdict()
        return groups

    def _restore_groups(self, groups: dict[str, dict[str, Array]]) -> None:
        super()._restore_groups(groups)
        self._fitted_exposure = found = WouldRate(**groups["exposure"])
        expect_shape(found.encoder, (self.ratings_.n_items, len(found.decoder)))
        expect_shape(found.decoder, found.encoder.shape[::-1])
        expect_shape(found.popularity, (self.ratings_.n_items,))
        if "calibration" in groups:
            self._calibration = Calibration(**groups["calibration"])
            self._corrected(np.ones((1, len(self.levels_))))
        # Whatever else is wrong with the file shows now, and not at some later call.
        corners = (
            np.array([0, count - 1]) for count in (self.ratings_.n_users, self.ratings_.n_items)
        )
        if not np.isfinite(self._estimates(*corners)).all():
            raise ValueError("it predicts nothing")
        expect_shape(found.weights, (len(found.weights) and len(self.levels_),))


def takes_times(model: Predictor) -> bool:
    return model._takes_times()


def has_own_estimates(model: Predictor) -> bool:
    """Whether its predictions are other than the means of its probabilities."""
    return type(model)._estimates is not Predictor._estimates


def estimates_by_code(model: Predictor, users: Array, items: Array) -> Array:
    return model._estimates(users.astype(np.int64), items.astype(np.int64))


class SampledModel(Predictor):
    """A model fitted by Markov chains, which `diagnose` can check.

    Attributes
    ----------
    trace_ : dict of arrays of shape (n_chains, n_sweeps)
    burn_in_ : int
        The sweeps at the start of each trace that were dropped.
    """

    _lists_by = "liking"

    trace_: dict[str, Array]
    burn_in_: int
    _kept_sweeps: Array

    def _state(self) -> dict[str, Array]:
        traces = {f"trace_{name}": trace for name, trace in self.trace_.items()}
        return {"burn_in": np.array(self.burn_in_), "kept_sweeps": self._kept_sweeps, **traces}

    def _restore(self, state: dict[str, Array]) -> None:
        self.burn_in_ = int(state["burn_in"])
        self._kept_sweeps = state["kept_sweeps"]
        self.trace_ = {
            name.removeprefix("trace_"): state[name] for name in state if name.startswith("trace_")
        }


def thinning(model: SampledModel) -> int:
    """The sweeps between two kept draws."""
    return int(model._kept_sweeps[0]) + 1 - model.burn_in_
