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
from recsys_dpmcpm.recommending.liking import liking_level
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query
from recsys_dpmcpm.recommending.trends import has_times

_FEWEST_CASES = 10  # to learn a set of weights from
_FEW_RETURN = 0.25  # a share of the latest events: those whose user had come before
_USERS_AT_A_TIME = 64  # fewer would wait on memory for the would-rate model's table


class Blend(Ranker):
    """Top-N lists from ratings or implicit feedback, with or without times. It needs no tuning.

    One fit serves lists of new items, lists with `include_seen`, and new visitors. Titles and item
    features place the items that have few events or none.

    It holds out part of its training data, learns there how much each of a few signals is worth,
    and then recommends from all the data. See docs/methods.md.

    Parameters
    ----------
    aim : "auto", "gaps", "next" or "future"
        What the lists should find: items that are missing from a history at random, each user's
        next item, or what people choose in the coming period. "auto" is "gaps" without times.
        It is "next" if the times only count each user's visits or if nobody returns, and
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
        both = self._weights_with_seen().items()
        return _as_series(
            {name.removeprefix(SEEN_PREFIX): w for name, w in both if name.startswith(SEEN_PREFIX)}
        )

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        events = self._training_index().histories
        self.aim_ = self._choose_aim(events)
        is_like = ratings.levels >= liking_level(ratings, self.like_at)
        vectors = tfidf_vectors(ratings)
        works = [
            lambda: self._learn(is_like, vectors, rng),
            lambda: fit_signals(ratings, events, is_like, vectors),
        ]
        with threadpool_limits(1, "blas"):  # its sums depend on the number of threads
            found: list[Any] = map_threads(lambda work: work(), works, self.n_jobs)
        learnt = found[0]
        self._signals: Signals = found[1]
        usual = {
            "new": default_weights(self._signals, self.aim_),
            "cold": default_cold_weights(self._signals, self.aim_),
        }
        self._weights: dict[str, dict[str, float]] = usual | learnt
        if not {"new", "seen"} & set(learnt):
            cause = "is too small, or too short in time, to learn Blend's weights from"
            if events.lengths.max() == 1:
                cause = "has one item for each user, which says nothing of what goes together"
            warn(
                f"{ratings.name} {cause}. It uses fixed ones for the aim {self.aim_}.", UserWarning
            )

    def _choose_aim(self, events: Histories) -> str:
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
        if (share := returning_share(events)) < _FEW_RETURN:
            warn(
                f"Blend aims at the coming period, but only {share:.0%} of the latest rows of "
                f"{name} "
                "come from users who had come before. To list what each user will choose right "
                'after their last item, set aim="next" (--param aim=next). With aim="future" this '
                "message goes.",
                UserWarning,
            )
        return "future"

    def _learn(
        self, is_like: Array, vectors: sparse.csr_array | None, rng: np.random.Generator
    ) -> dict[str, dict[str, float]]:
        """The sets of weights that there is enough to learn: "new", "seen" and "cold"."""
        try:
            train, events, cases = make_validation_split(
                self.ratings_, self._training_index().histories, self.aim_, is_like, rng
            )
        except InputError:  # nothing is left on one side
            return {}
        is_known = np.bincount(train.item_codes, minlength=train.n_items) > 0
        if len(cases.histories.lengths) < _FEWEST_CASES or not is_known.any():
            return {}
        least = -np.inf if is_like.all() else self.levels_[is_like][0]  # a log's levels differ
        signals = fit_signals(train, events, train.levels >= least, vectors)
        tables, learnt = SignalMatrices(signals), {}

        def learn(
            name: str, targets: sparse.csr_array, is_used: Array, usual: dict[str, float]
        ) -> None:
            targets = sparse.csr_array(targets.multiply(is_known))
            targets.eliminate_zeros()
            rows = np.flatnonzero(is_used & (np.diff(targets.indptr) > 0))
            if len(rows) >= _FEWEST_CASES:
                learnt[name] = learn_weights(
                    tables, cases._replace(targets=targets).take(rows), usual, is_known
                )

        own = UserItems.from_histories(cases.histories)
        repeats = cases.targets.multiply(own.to_csr(np.ones(len(own.items))))
        is_warm = cases.histories.lengths > 0
        learn("new", cases.targets - repeats, is_warm, default_weights(signals, self.aim_))
        learn("cold", cases.targets, ~is_warm, default_cold_weights(signals, self.aim_))
        if np.count_nonzero(repeats.sum(axis=1)) >= _FEWEST_CASES:
            start = learnt.get("new", default_weights(signals, self.aim_))
            learn(
                "seen",
                cases.targets,
                is_warm,
                add_seen_weights(start, _own_signal_names(signals, events)),
            )
        return learnt

    def _weights_with_seen(self) -> dict[str, float]:
        """Where nothing was chosen twice there was nothing to learn, so these are fixed."""
        if "seen" in self._weights:
            return self._weights["seen"]
        return add_seen_weights(
            self._weights["new"], _own_signal_names(self._signals, self._training_index().histories)
        )

    def _batch_size(self) -> int:
        return max(super()._batch_size(), _USERS_AT_A_TIME)

    def _score(self, query: Query) -> Scores:
        tables = self._cached("tables", lambda: SignalMatrices(self._signals))
        weights = self._weights_with_seen() if query.request.include_seen else self._weights["new"]
        scored = BatchScorer(tables, query.events, weights)
        if query.is_cold.any():
            scored.scores[query.is_cold] = tables.item_scores(self._weights["cold"])
        return Scores(scored.scores, explain=scored.explain)

    def _state(self) -> dict[str, Array]:
        return to_arrays(self._signals, self._weights) | {"aim": np.array(AIMS.index(self.aim_))}

    def _restore(self, state: dict[str, Array]) -> None:
        train = self.ratings_
        self.aim_ = AIMS[int(state["aim"])]
        is_like = train.levels >= liking_level(train, self.like_at)
        self._signals, self._weights = from_arrays(state, train, is_like)


def _own_signal_names(signals: Signals, events: Histories) -> list[str]:
    return list(signals.seen_signals(UserItems.from_histories(events.select(np.empty(0, int)))))


def _as_series(weights: dict[str, float]) -> pd.Series:
    return pd.Series(weights, name="weight", dtype=float).rename_axis("signal")
