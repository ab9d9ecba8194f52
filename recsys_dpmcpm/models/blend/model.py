"""The Blend estimator."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.timestamps import is_dated
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.kernels.threads import map_threads
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.blend.scoring import SEEN_PREFIX, BatchScorer, SignalMatrices
from recsys_dpmcpm.models.blend.signals import Signals, fit_signals
from recsys_dpmcpm.models.blend.storage import from_arrays, to_arrays
from recsys_dpmcpm.models.blend.user_items import UserItems
from recsys_dpmcpm.models.blend.validation import (
    AIMS,
    has_ordinal_times,
    is_session_data,
    make_validation_split,
    returning_share,
)
from recsys_dpmcpm.models.blend.weights import (
    add_seen_weights,
    default_cold_weights,
    default_weights,
    learn_weights,
)
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.randomness import Seed
from recsys_dpmcpm.recommending.content import tfidf_vectors
from recsys_dpmcpm.recommending.histories import Histories
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query
from recsys_dpmcpm.recommending.trends import has_times

_MIN_EXAMPLES = 10  # to learn a set of weights from
# If `returning_share` is below this, the aim "future" gives a warning.
_MIN_RETURNING_SHARE = 0.25
_MIN_BATCH_SIZE = 64  # users; with fewer, the product with the exposure decoder is memory-bound


class Blend(Ranker):
    """Top-N lists from ratings or implicit feedback, with or without times. It needs no tuning.

    One fit serves lists of new items, lists with `include_seen`, and new users. Titles and item
    features score the items that have few events or none.

    It holds out part of its training data, learns there how much each of a few signals is worth,
    and then recommends from all the data. See docs/methods.md.

    Parameters
    ----------
    aim : "auto", "gaps", "next" or "future"
        What the lists should find: items that are missing from a history at random, each user's
        next item, or what people choose in the coming period. "auto" is "gaps" without times.
        It is "next" if the times only count each user's baskets or if nobody returns, and
        otherwise "future".
    like_at : float, optional
        The lowest rating that counts as a like, as in `recommend`.
    random_state : int, optional
    n_jobs : int
        Threads: up to two for a fit, and all for many lists. It never changes the result.

    Attributes
    ----------
    aim_ : str
    weights_ : Series by signal
        Each signal is a logarithm, so a weight is the power that it is raised to. Similar signals
        share their weight, and a negative one corrects the others.
    seen_weights_ : Series by signal
        The same for the items that a user already has, in a list with `include_seen`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> model = rd.Blend(random_state=0).fit(rd.load_dataset("synthetic"))
    >>> model.recommend(1, n=3).columns[-1]
    'because'
    """

    _uses_history = True
    _is_thread_safe = True

    def __init__(
        self,
        *,
        aim: Literal["auto", "gaps", "next", "future"] = "auto",
        like_at: float | None = None,
        random_state: Seed = None,
        n_jobs: int | None = -1,
    ) -> None:
        self.aim = aim
        self.like_at = like_at
        self.random_state = random_state
        self.n_jobs = n_jobs

    @property
    def weights_(self) -> pd.Series:
        """Each signal's learnt weight, as a Series."""
        fitted_ratings(self)
        return _as_series(self._weights["new"])

    @property
    def seen_weights_(self) -> pd.Series:
        """Each signal's learnt weight for an item that the user already has, as a Series."""
        fitted_ratings(self)
        weights = self._weights_with_seen()
        seen_names = [name for name in weights if name.startswith(SEEN_PREFIX)]
        return _as_series({name.removeprefix(SEEN_PREFIX): weights[name] for name in seen_names})

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        events = self._training_index().histories
        self.aim_ = self._choose_aim(events)
        is_like = ratings.levels >= get_like_threshold(ratings, self.like_at)
        vectors = tfidf_vectors(ratings)
        tasks = [
            lambda: self._learn_weight_sets(is_like, vectors, rng),
            lambda: fit_signals(ratings, events, is_like, vectors),
        ]
        with threadpool_limits(1, "blas"):  # BLAS's rounding depends on the number of threads
            results: list[Any] = map_threads(lambda task: task(), tasks, self.n_jobs)
        learnt = results[0]
        self._signals: Signals = results[1]
        defaults = {
            "new": default_weights(self._signals, self.aim_),
            "cold": default_cold_weights(self._signals, self.aim_),
        }
        self._weights: dict[str, dict[str, float]] = defaults | learnt
        if not {"new", "seen"} & set(learnt):
            cause = "is too small, or too short in time, to learn Blend's weights from"
            if events.lengths.max() == 1:
                cause = "has one item for each user, which says nothing of what goes together"
            warn(
                f"{ratings.name} {cause}. It uses fixed ones for the aim {self.aim_}.", UserWarning
            )

    def _choose_aim(self, events: Histories) -> str:
        """Validate `aim`, and resolve "auto" from the data's timestamps."""
        name, has_dates = self.ratings_.name, is_dated(self.ratings_.timestamps)
        if check_choice("aim", self.aim, ("auto", *AIMS)) == "gaps":
            return "gaps"
        if self.aim != "auto" and not has_dates:
            raise DataError(
                f"The aim {self.aim} needs a time on each rating of {name}. Use the aim gaps."
            )
        if self.aim != "auto":
            return self.aim
        if not has_dates:
            if has_times(self.ratings_):
                warn(f"Over half of the times of {name} are missing, so Blend aims at gaps.")
            return "gaps"
        if has_ordinal_times(events) or is_session_data(events):
            return "next"
        share = returning_share(events)
        if share < _MIN_RETURNING_SHARE:
            warn(
                f"Blend aims at the coming period, but only {share:.0%} of the latest rows of "
                f"{name} come from users who had come before. To list what each user will choose "
                'right after their last item, set aim="next" (--param aim=next). With '
                'aim="future" this message goes.',
                UserWarning,
            )
        return "future"

    def _learn_weight_sets(
        self, is_like: Array, vectors: sparse.csr_array | None, rng: np.random.Generator
    ) -> dict[str, dict[str, float]]:
        """Learn the sets of weights for which the validation split has enough examples.

        The sets are "new" for lists of unseen items, "seen" for lists that may hold seen items, and
        "cold" for users without a history.
        """
        try:
            train, events, examples = make_validation_split(
                self.ratings_, self._training_index().histories, self.aim_, is_like, rng
            )
        except InputError:  # the training part or the validation part would be empty
            return {}
        is_known = np.bincount(train.item_codes, minlength=train.n_items) > 0
        if len(examples.histories.lengths) < _MIN_EXAMPLES or not is_known.any():
            return {}
        # The split changes a log's levels, which are counts, so `is_like` does not apply to it.
        like_threshold = -np.inf if is_like.all() else self.levels_[is_like][0]
        signals = fit_signals(train, events, train.levels >= like_threshold, vectors)
        matrices, learnt = SignalMatrices(signals), {}

        def learn(
            name: str, targets: sparse.csr_array, mask: Array, defaults: dict[str, float]
        ) -> None:
            targets = sparse.csr_array(targets.multiply(is_known))
            targets.eliminate_zeros()
            rows = np.flatnonzero(mask & (np.diff(targets.indptr) > 0))
            if len(rows) >= _MIN_EXAMPLES:
                learnt[name] = learn_weights(
                    matrices, examples._replace(targets=targets).take(rows), defaults, is_known
                )

        user_items = UserItems.from_histories(examples.histories)
        repeats = examples.targets.multiply(user_items.to_csr(np.ones(len(user_items.items))))
        is_warm = examples.histories.lengths > 0
        learn("new", examples.targets - repeats, is_warm, default_weights(signals, self.aim_))
        learn("cold", examples.targets, ~is_warm, default_cold_weights(signals, self.aim_))
        if np.count_nonzero(repeats.sum(axis=1)) >= _MIN_EXAMPLES:
            new_weights = learnt.get("new", default_weights(signals, self.aim_))
            defaults = add_seen_weights(new_weights, _seen_signal_names(signals, events))
            learn("seen", examples.targets, is_warm, defaults)
        return learnt

    def _weights_with_seen(self) -> dict[str, float]:
        """Return the weights for `include_seen`: the defaults if repeats were too few."""
        if "seen" in self._weights:
            return self._weights["seen"]
        return add_seen_weights(
            self._weights["new"],
            _seen_signal_names(self._signals, self._training_index().histories),
        )

    def _batch_size(self) -> int:
        return max(super()._batch_size(), _MIN_BATCH_SIZE)

    def _score(self, query: Query) -> Scores:
        matrices = self._cached("matrices", lambda: SignalMatrices(self._signals))
        weights = self._weights_with_seen() if query.request.include_seen else self._weights["new"]
        scorer = BatchScorer(matrices, query.events, weights)
        if query.is_cold.any():
            scorer.scores[query.is_cold] = matrices.item_scores(self._weights["cold"])
        return Scores(scorer.scores, explain=scorer.explain)

    def _state(self) -> dict[str, Array]:
        return to_arrays(self._signals, self._weights) | {"aim": np.array(AIMS.index(self.aim_))}

    def _restore(self, state: dict[str, Array]) -> None:
        train = self.ratings_
        self.aim_ = AIMS[int(state["aim"])]
        is_like = train.levels >= get_like_threshold(train, self.like_at)
        self._signals, self._weights = from_arrays(state, train, is_like)


def _seen_signal_names(signals: Signals, events: Histories) -> list[str]:
    """Return the names of the signals for seen items, by computing them for no users."""
    return list(signals.seen_signals(UserItems.from_histories(events.select(np.empty(0, int)))))


def _as_series(weights: dict[str, float]) -> pd.Series:
    return pd.Series(weights, name="weight", dtype=float).rename_axis("signal")
