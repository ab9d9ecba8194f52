"""The Blend estimator."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.checks import check_choice, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import validation_for
from recsys_dpmcpm.data.timeline import is_dated
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.kernels.threads import map_threads
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.blend.histories import by_first_times
from recsys_dpmcpm.models.blend.signals import Signals, fit_signals, item_signals
from recsys_dpmcpm.models.blend.weights import (
    AIMS,
    Lessons,
    item_scores,
    learn_weights,
    usual_weights,
)
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.randomness import Seed
from recsys_dpmcpm.recommending.histories import Histories
from recsys_dpmcpm.recommending.liking import liking_level
from recsys_dpmcpm.recommending.lists import Lists, Scores
from recsys_dpmcpm.recommending.query import Past, Query
from recsys_dpmcpm.recommending.trends import has_times
from recsys_dpmcpm.recommending.would_rate import WouldRate

_FEWEST_TAUGHT = 10  # users whose held-out likes the weights are learnt from
_MOST_TAUGHT = 2000  # which is ample for a dozen weights


class Blend(Ranker):
    """Top-N lists from ratings or implicit feedback, with or without times. It needs no tuning.

    It holds out part of its training data, learns there how much each of a few signals is worth,
    and then recommends from all the data. See docs/methods.md.

    Parameters
    ----------
    aim : "auto", "gaps", "next" or "future"
        What the lists should find: items that are missing from a history at random, each user's
        next item, or what people choose in the coming period. "auto" is "future" if every rating
        has a time, and else "gaps".
    like_at : float, optional
        The lowest rating that counts as a like, as in `recommend`.
    random_state : int, optional
    n_jobs : int
        Threads, of which it uses up to two. It never changes the result.

    Attributes
    ----------
    aim_ : str
    weights_ : Series by signal
        Each signal is a logarithm, so a weight is the power that it is raised to. Similar signals
        share their weight, and a negative one corrects the others.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> model = rd.Blend(random_state=0).fit(rd.load_dataset("synthetic"))
    >>> model.recommend(1, n=3).columns[-1]
    'because'
    """

    _uses_history = True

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
        return pd.Series(self._weights, name="weight", dtype=float).rename_axis("signal")

    def _prepare(self) -> Array:
        """Returns which levels are likes."""
        train = self.ratings_
        has_dates = is_dated(train.timestamps)
        self.aim_ = check_choice("aim", self.aim, ("auto", *AIMS))
        if self.aim == "auto":
            self.aim_ = "future" if has_dates else "gaps"
        elif self.aim != "gaps" and not has_dates:
            raise DataError(
                f"The aim {self.aim} needs a time on each rating of {train.name}. Use the aim gaps."
            )
        return np.asarray(train.levels >= liking_level(train, self.like_at))

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        is_like = self._prepare()

        def fit_all() -> None:
            self._signals = fit_signals(ratings, self._past().events, is_like)

        learnt: dict[bool, dict[str, float]] = {}
        with threadpool_limits(1, "blas"):  # its sums depend on the number of threads
            works = [lambda: learnt.update(self._learn(is_like, rng)), fit_all]
            map_threads(lambda work: work(), works, self.n_jobs)
        self._weights, self._strangers_weights = (
            {
                name: learnt.get(is_stranger, {}).get(name, usual)
                for name, usual in usual_weights(self._signals, self.aim_, is_stranger).items()
            }
            for is_stranger in (False, True)
        )
        if False not in learnt:
            warn(
                f"{ratings.name} is too small, or too short in time, to learn Blend's weights "
                f"from. It uses fixed ones for the aim {self.aim_}.",
                UserWarning,
            )

    def _learn(self, is_like: Array, rng: np.random.Generator) -> dict[bool, dict[str, float]]:
        """The weights that there is enough to learn, by whether they are for strangers."""
        try:
            inner, held_out = validation_for(self.aim_).apply(self.ratings_, 0, self._seed)
        except InputError:  # nothing is left on one side
            return {}
        is_known = np.bincount(inner.item_codes, minlength=inner.n_items) > 0
        least = -np.inf if is_like.all() else self.levels_[is_like][0]
        targets = held_out.take((held_out.values >= least) & is_known[held_out.item_codes])
        cells = (np.ones(len(targets), np.float32), (targets.user_codes, targets.item_codes))
        liked = sparse.csr_array(cells, (inner.n_users, inner.n_items))
        histories = by_first_times(inner)
        users = rng.permutation(np.unique(targets.user_codes))
        if len(users) < _FEWEST_TAUGHT:
            return {}
        signals = fit_signals(inner, histories, inner.levels >= least)  # a log's levels differ
        is_new = histories.lengths[users] == 0
        learnt = {}
        for is_stranger, taught in ((False, users[~is_new]), (True, users[is_new])):
            if len(taught := taught[:_MOST_TAUGHT]) >= _FEWEST_TAUGHT:
                lessons = Lessons(histories.of_users(taught), liked[taught])
                usual = usual_weights(signals, self.aim_, is_stranger)
                learnt[is_stranger] = learn_weights(signals, lessons, usual, is_known)
        return learnt

    def _past(self) -> Past:
        return self._cached("past", lambda: Past(self.ratings_, by_first_times))

    def _personal(self, histories: Histories) -> dict[str, tuple[Array, Array]]:
        return dict(zip(self._signals.personal, self._signals.of_users(histories), strict=True))

    def _score(self, query: Query) -> Scores:
        scores = np.tile(item_scores(self._signals, self._weights), (len(query), 1))
        for name, (values, _) in self._personal(query.events).items():
            scores += np.float32(self._weights[name]) * values
        scores[query.is_cold] = item_scores(self._signals, self._strangers_weights)
        return Scores(scores)

    def _reasons(self, query: Query, lists: Lists) -> Array:
        """The item of the history that adds most to each score, unless the user's whole history
        lifts it less than its own signals lift it above a middling item."""
        histories, personal = query.events, self._personal(query.events)
        of_items = item_scores(self._signals, self._weights)
        reasons = np.full(lists.items.shape, -1)
        has_history = histories.lengths > 0
        if not has_history.any():
            return reasons
        cells = (np.arange(len(reasons))[:, None], lists.items)
        slopes = [
            self._weights[name] / (floors * np.exp(values[cells])) * (values[cells] > 0)
            for name, (values, floors) in personal.items()
        ]
        credits = self._signals.credits(histories, lists.items, slopes)
        firsts = histories.starts[:-1][has_history]
        most = np.repeat(
            np.maximum.reduceat(credits, firsts), histories.lengths[has_history], axis=0
        )
        items = np.where((credits == most) & (most > 0), histories.items[:, None], -1)
        reasons[has_history] = np.maximum.reduceat(items, firsts)
        own_lift = of_items[lists.items] - np.median(of_items)
        return np.where(lists.scores - of_items[lists.items] > own_lift, reasons, -1)

    def _state(self) -> dict[str, Array]:
        graphs = {
            f"{name}_{part}": getattr(graph, part)
            for name, graph in self._signals.graphs.items()
            for part in ("data", "indices", "indptr")
        }
        weights = [list(each.values()) for each in (self._weights, self._strangers_weights)]
        return (
            self._signals.would_rate._asdict()
            | graphs
            | {
                "blend": np.array(weights),
                "of_items": np.array(list(self._signals.of_items.values())),
            }
        )

    def _restore(self, state: dict[str, Array]) -> None:
        train = self.ratings_
        is_like = self._prepare()
        would_rate = WouldRate(*(state[name] for name in WouldRate._fields))
        expect_shape(would_rate.encoder, (train.n_items, len(would_rate.decoder)))
        expect_shape(would_rate.decoder, would_rate.encoder.shape[::-1])
        expect_shape(would_rate.weights, train.levels.shape)
        graphs = {}
        for name in ("graph", "transitions")[: 1 + has_times(train)]:
            parts = tuple(state[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
            graphs[name] = sparse.csr_array(parts, (train.n_items, train.n_items))
            graphs[name].check_format()  # the kernels check no bounds
        of_items = item_signals(train, is_like)
        of_items = dict(zip(of_items, state.get("of_items", of_items.values()), strict=True))
        self._signals = Signals(of_items, would_rate, graphs, is_like)
        names = [*self._signals.personal, *self._signals.of_items]
        self._weights, self._strangers_weights = (
            dict(zip(names, row.tolist(), strict=True)) for row in state["blend"]
        )
