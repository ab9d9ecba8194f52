"""Everything that a benchmark measures of one model on one split."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from time import perf_counter
from typing import Any, cast

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import DataWarning
from recsys_dpmcpm.evaluation.comparison import BLOCK_SUFFIX, N_BLOCKS, user_blocks
from recsys_dpmcpm.evaluation.metrics import (
    Forecast,
    count_unknown,
    forecast,
    reliability,
    training_counts,
)
from recsys_dpmcpm.evaluation.ranking import ranking_by_user
from recsys_dpmcpm.evaluation.tuning import tune
from recsys_dpmcpm.models.base import Model, Space
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.registry import MODELS
from recsys_dpmcpm.running.cells import Export, Score
from recsys_dpmcpm.running.trial import block_means, forecast_scores

ACTIVITY = {"0": 0, "1-10": 10, "11-30": 30, "31-100": 100, "101-300": 300, "over 300": np.inf}


@cache
def _warm_up(kind: Any) -> None:
    """Compile or load a model's kernels, so that its first fit is not timed for that."""
    if kind in {entry.kind for entry in MODELS.values()} and kind.has_probabilities:
        kind().fit(Ratings.from_matrix(np.eye(3))).predict(0, 0)


def _part(said: Forecast, test: Ratings, rows: Array) -> tuple[Forecast, Ratings]:
    chances = None if said.probabilities is None else said.probabilities[rows]
    return Forecast(said.levels, said.means[rows], said.modes[rows], chances), test.take(rows)


@dataclass(frozen=True)
class Assessment:
    top_n: int
    rank_by: str  # "liking", "rating" or "own"
    like_at: float | None
    n_trials: int
    space: Space
    export: bool

    def __call__(
        self, model: Model, train: Ratings, test: Ratings, seed: int
    ) -> Iterator[Score | Export]:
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
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* have an unknown ", DataWarning)  # counted above
            if isinstance(model, Predictor):
                yield from self._rating_scores(model, train, test)
        if self.top_n:
            yield from self._ranking_scores(model, train, test)

    def _rating_scores(
        self, model: Predictor, train: Ratings, test: Ratings
    ) -> Iterator[Score | Export]:
        began = perf_counter()
        said = forecast(model, test)
        yield Score("none", "predict_seconds", perf_counter() - began)
        yield from forecast_scores(said, test)
        if said.probabilities is not None:
            for (place, column), value in reliability(said, test).stack().items():
                yield Score("probabilities", f"bin_{column}", value, place)
        activity = np.searchsorted(list(ACTIVITY.values()), training_counts(train, test)[0])
        for suffix, groups, names in (
            ("_by_activity", activity, list(ACTIVITY)),
            (
                BLOCK_SUFFIX,
                user_blocks(test.n_users)[test.user_codes],
                list(map(str, range(N_BLOCKS))),
            ),
        ):
            for group in np.unique(groups):
                yield Score("none", f"n_test{suffix}", (groups == group).sum(), names[group])
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", DataWarning)  # the whole has said it already
                    scores = list(forecast_scores(*_part(said, test, groups == group)))
                yield from (Score(s.rule, s.metric + suffix, s.value, names[group]) for s in scores)
        if self.export:
            table = test.to_frame().assign(prediction=said.means)
            if said.probabilities is not None:
                table[[f"p_{level:.10g}" for level in said.levels]] = said.probabilities.round(8)
            yield Export("predictions", table)

    def _ranking_scores(
        self, model: Model, train: Ratings, test: Ratings
    ) -> Iterator[Score | Export]:
        began = perf_counter()
        users, shown, hits, scores, coverage = ranking_by_user(
            model, test, self.top_n, self.rank_by, self.like_at
        )
        if not len(users):
            return
        yield Score("none", "rank_seconds", perf_counter() - began)
        rule = "liking" if self.rank_by == "own" else self.rank_by
        yield Score(rule, f"coverage@{self.top_n}", coverage)
        for metric, each in scores.items():
            yield Score(rule, metric, each.mean())
            yield from block_means(rule, metric, each, user_blocks(test.n_users)[users])
        if self.export:
            rows, places = np.nonzero(shown >= 0)
            columns = {"user": test.users[users[rows]], "rank": places + 1}
            columns |= {"item": train.items[shown[rows, places]], "relevant": hits[rows, places]}
            yield Export("lists", pd.DataFrame(columns))
