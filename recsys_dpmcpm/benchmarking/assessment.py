"""Everything that a benchmark measures of one model on one split."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from time import perf_counter
from typing import Any, cast

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import DataWarning
from recsys_dpmcpm.evaluation.comparison import BLOCK_SUFFIX
from recsys_dpmcpm.evaluation.metrics import (
    Forecast,
    count_unknown,
    forecast,
    reliability,
    training_counts,
)
from recsys_dpmcpm.evaluation.ranking import ranking_by_user
from recsys_dpmcpm.evaluation.tuning import tune
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.registry import OUR_MODELS
from recsys_dpmcpm.running.cells import Score
from recsys_dpmcpm.running.trial import forecast_scores

ACTIVITY = {"0": 0, "1-10": 10, "11-30": 30, "31-100": 100, "101-300": 300, "over 300": np.inf}

_BLOCKS = 20


@cache
def _warm_up(kind: Any) -> None:
    """Compile or load a model's kernels, so that its first fit is not timed for that."""
    if kind in {entry.kind for entry in OUR_MODELS.values()} and kind.has_probabilities:
        kind().fit(Ratings.from_matrix(np.eye(3))).predict(0, 0)


def _part(said: Forecast, test: Ratings, rows: Array) -> tuple[Forecast, Ratings]:
    chances = None if said.probabilities is None else said.probabilities[rows]
    return Forecast(said.levels, said.means[rows], said.modes[rows], chances), test.take(rows)


@dataclass(frozen=True)
class Assessment:
    """`by_block` adds scores for random blocks of users, to give a single split its intervals."""

    top_n: int
    rank_by: str
    like_at: float | None
    by_block: bool
    n_trials: int
    space: Mapping[str, Any]

    def __call__(self, model: Model, train: Ratings, test: Ratings, seed: int) -> Iterator[Score]:
        _warm_up(cast(Any, type(model)))
        if self.n_trials and self.space:
            began = perf_counter()
            model, chosen = tune(model, self.space, train, self.n_trials, seed, self.like_at)
            yield Score("none", "tune_seconds", perf_counter() - began)
            yield from (Score("none", "tuned", 1, f"{name}={chosen[name]}") for name in chosen)
        began = perf_counter()
        model.fit(train)
        yield Score("none", "fit_seconds", perf_counter() - began)
        counts = {"n_train": len(train), "n_test": len(test), **count_unknown(train, test)}
        yield from (Score("none", name, count) for name, count in counts.items())
        blocks = np.random.default_rng(seed).permutation(test.n_users) % _BLOCKS
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* have an unknown ", DataWarning)  # counted above
            if model.predicts_ratings:
                yield from self._rating_scores(model, train, test, blocks)
        if self.top_n:
            yield from self._ranking_scores(model, test, blocks)

    def _rating_scores(
        self, model: Model, train: Ratings, test: Ratings, blocks: Array
    ) -> Iterator[Score]:
        began = perf_counter()
        said = forecast(model, test)
        yield Score("none", "predict_seconds", perf_counter() - began)
        yield from forecast_scores(said, test)
        if said.probabilities is not None:
            for (place, column), value in reliability(said, test).stack().items():
                yield Score("probabilities", f"bin_{column}", value, str(place))
        activity = np.searchsorted(list(ACTIVITY.values()), training_counts(train, test)[0])
        groupings = [("_by_activity", activity, list(ACTIVITY))]
        if self.by_block:
            groupings.append(
                (BLOCK_SUFFIX, blocks[test.user_codes], list(map(str, range(_BLOCKS))))
            )
        for suffix, groups, names in groupings:
            for group in np.unique(groups):
                yield Score("none", f"n_test{suffix}", (groups == group).sum(), names[group])
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", DataWarning)  # the whole has said it already
                    scores = list(forecast_scores(*_part(said, test, groups == group)))
                yield from (Score(s.rule, s.metric + suffix, s.value, names[group]) for s in scores)

    def _ranking_scores(self, model: Model, test: Ratings, blocks: Array) -> Iterator[Score]:
        rule, began = self.rank_by if model.predicts_ratings else "liking", perf_counter()
        users, scores, coverage = ranking_by_user(model, test, self.top_n, rule, self.like_at)
        if not len(users):
            return
        yield Score("none", "rank_seconds", perf_counter() - began)
        yield Score(rule, f"coverage@{self.top_n}", coverage)
        for metric, each in scores.items():
            yield Score(rule, metric, each.mean())
            for block in np.unique(blocks[users]) if self.by_block else ():
                yield Score(
                    rule, metric + BLOCK_SUFFIX, each[blocks[users] == block].mean(), str(block)
                )
