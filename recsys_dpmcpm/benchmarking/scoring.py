"""Fitting one model on one split of a benchmark, and computing all its scores."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from time import perf_counter
from typing import Any, cast

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.benchmarking.saved_predictions import SavedModel
from recsys_dpmcpm.benchmarking.seeds import clone_with_seed
from recsys_dpmcpm.data.interactions import isin_pairs
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import Split, drop_seen_pairs
from recsys_dpmcpm.errors import DataError, DataWarning
from recsys_dpmcpm.evaluation.comparison import BLOCK_SUFFIX, SEED_SUFFIX, TARGETS_ID, content_hash
from recsys_dpmcpm.evaluation.fallback import predict_with_fallback
from recsys_dpmcpm.evaluation.intervals import N_BLOCKS, between_fit_variance, user_blocks
from recsys_dpmcpm.evaluation.leakage import fit_on_copy, shuffle_test_order
from recsys_dpmcpm.evaluation.metrics import (
    Predictions,
    calibration_table,
    count_unknown,
    training_counts,
)
from recsys_dpmcpm.evaluation.ranking import (
    RankingOptions,
    RankingResult,
    score_relevant_subset,
    score_top_n,
    select_relevant,
)
from recsys_dpmcpm.evaluation.tuning import SearchConfig, tune
from recsys_dpmcpm.models.base import Model, fitted_seed
from recsys_dpmcpm.models.blend.model import Blend
from recsys_dpmcpm.models.bpr import BPR
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.registry import MODELS
from recsys_dpmcpm.randomness import derive_seed
from recsys_dpmcpm.running.fit_and_score import block_means, prediction_scores
from recsys_dpmcpm.running.tasks import Export, Score, WorkerState, restart_fit_timer

# Each bin's label, and the largest number of training ratings that a user in it has.
ACTIVITY_BINS = {"0": 0, "1-10": 10, "11-30": 30, "31-100": 100, "101-300": 300, "over 300": np.inf}
HISTORY_GROUPS = ("cold", "warm")  # users without training ratings, and with some
HISTORY_SUFFIX = "_by_history"
REPEAT_GROUPS = ("repeats", "new")  # relevant items that the user had in training, and the rest
REPEATS_SUFFIX = "_by_repeat"

Outputs = Iterator[Score | Export]


@cache
def _warm_up(cls: Any) -> None:
    """Compile or load a model's kernels, so that its first fit's time does not include that."""
    is_builtin = cls in {entry.model_class for entry in MODELS.values()}
    if is_builtin and (cls.has_probabilities or cls in (BPR, Blend)):
        with warnings.catch_warnings(action="ignore"):
            cls().fit(Ratings.from_matrix(np.eye(3), missing=0, levels=[0, 1, 2])).recommend(0)


def _take_predictions(predictions: Predictions, rows: Array) -> Predictions:
    proba = None if predictions.probabilities is None else predictions.probabilities[rows]
    return Predictions(predictions.levels, predictions.means[rows], predictions.modes[rows], proba)


@dataclass(frozen=True)
class BenchmarkScorer:
    """Tunes, fits and scores a model on one split, and yields its scores and exported tables."""

    ranking_options: RankingOptions
    search: SearchConfig | None
    split: Split
    export: bool
    sample: Ratings | None  # the calibration sample
    n_refits: int = 0  # extra fits with other seeds, used only to estimate the seed variance
    n_sharing_seed: int = 1  # the number of splits whose fits share one seed

    def __call__(self, model: Model, train: Ratings, test: Ratings, seed: int) -> Outputs:
        _warm_up(cast(Any, type(model)))
        if train.implicit:
            yield Score("none", "repeated_pairs", isin_pairs(test, train).sum())
            yield Score("none", "held_out_pairs", len(test))
        if self.split.aim == "future":
            times = np.asarray(test.events.timestamps)
            yield Score("none", "test_from", times.min())
            yield Score("none", "test_to", times.max())
        if train.implicit and not self.ranking_options.include_seen:
            test = drop_seen_pairs(test, train)
        validation = self.split.validation(train, test)
        if isinstance(model, Blend):
            model.set_params(aim=validation.aim if model.aim == "auto" else model.aim)
            yield Score("none", "aimed", 1, model.aim)
        if isinstance(model, SavedModel):
            model.check(train, test, self.ranking_options)
        if self.search:
            previous_losses, earlier_seconds = WorkerState.checkpoint or ((), 0)
            start_time = perf_counter() - earlier_seconds

            def before_fit(losses: list[float]) -> None:
                restart_fit_timer((losses, perf_counter() - start_time))

            model, best_params = tune(
                model,
                self.search,
                train,
                validation,
                self.ranking_options,
                seed,
                before_fit,
                previous_losses,
            )
            yield Score("none", "tune_seconds", perf_counter() - start_time)
            yield from (
                Score("none", "tuned", 1, f"{name}={best_params[name]}") for name in best_params
            )
        fits = [list(self._fit_and_score(model, train, test, seed))]
        # The time that it takes to look up saved predictions says nothing about their model.
        yield from (
            output
            for output in fits[0]
            if not (isinstance(model, SavedModel) and _is_timing(output))
        )
        counts = {"n_train": len(train), "n_test": len(test), **count_unknown(train, test)}
        yield from (Score("none", name, count) for name, count in counts.items())
        for number in range(self.n_refits):
            reseeded = clone_with_seed(model, derive_seed(fitted_seed(model), number))
            if reseeded is not None:
                scorer = replace(self, export=False)
                fits.append(list(scorer._fit_and_score(reseeded, train, test, seed)))
        if len(fits) > 1:
            yield from _seed_variances(fits, self.n_sharing_seed)

    def _fit_and_score(self, model: Model, train: Ratings, test: Ratings, seed: int) -> Outputs:
        """Fit the model once, and yield its fit time, its rating metrics and its top-N metrics."""
        restart_fit_timer()
        start_time = perf_counter()
        fit_on_copy(model, train)
        if self.sample is not None and isinstance(model, Predictor):
            model = model.calibrate(self.sample)
        yield Score("none", "fit_seconds", perf_counter() - start_time)
        # The lists come first, since predicting shows the model the test pairs.
        ranking_outputs = []
        if self.ranking_options.lengths:
            ranking_outputs = list(self._ranking_scores(model, train, test, seed))
        if isinstance(model, Predictor):
            yield from self._rating_scores(model, train, test, seed)
        yield from ranking_outputs

    def _rating_scores(self, model: Predictor, train: Ratings, test: Ratings, seed: int) -> Outputs:
        """Yield the rating metrics: overall, by activity, by history and by block of users."""
        order = shuffle_test_order(test, seed)
        start_time = perf_counter()
        with warnings.catch_warnings():
            # Unknown ids are counted in the results instead.
            warnings.filterwarnings("ignore", ".* have an unknown ", DataWarning)
            predictions, used_fallback = predict_with_fallback(model, test.take(order))
        yield Score("none", "predict_seconds", perf_counter() - start_time)
        yield Score("none", "fallback_pairs", used_fallback.sum())
        predictions = _take_predictions(predictions, order.argsort())
        yield from prediction_scores(predictions, test)
        if predictions.probabilities is not None:
            for (bin_label, column), value in calibration_table(predictions, test).stack().items():
                yield Score("probabilities", f"bin_{column}", value, bin_label)
        n_rated = training_counts(train, test)[0]
        activity = np.searchsorted(list(ACTIVITY_BINS.values()), n_rated)
        blocks = user_blocks(test.n_users)[test.user_codes]
        yield from _group_scores(predictions, test, "_by_activity", activity, list(ACTIVITY_BINS))
        yield from _group_scores(
            predictions, test, HISTORY_SUFFIX, np.sign(n_rated), HISTORY_GROUPS
        )
        yield from _group_scores(
            predictions, test, BLOCK_SUFFIX, blocks, list(map(str, range(N_BLOCKS)))
        )
        if self.export:
            table = test.to_frame().assign(prediction=predictions.means)
            if predictions.probabilities is not None:
                table[[f"p_{level:.10g}" for level in predictions.levels]] = (
                    predictions.probabilities.round(8)
                )
            yield Export("predictions", table)

    def _ranking_scores(self, model: Model, train: Ratings, test: Ratings, seed: int) -> Outputs:
        """Yield the top-N metrics: overall, by block of users, and for cold and warm users."""
        start_time = perf_counter()
        ranking = score_top_n(model, test, self.ranking_options, derive_seed(seed, "ties"))
        if not len(ranking.users):
            if model.predicts_ratings:
                return
            raise DataError(
                "no test rating is a like of an item that has a training rating, so no list can "
                "be scored. See the settings like_at and new_items."
            )
        yield Score("none", "rank_seconds", perf_counter() - start_time)
        yield from self._target_counts(train, test)
        yield Score("none", "n_users", len(ranking.users))
        yield Score("none", "fallback_users", ranking.used_fallback.sum())
        is_warm = np.zeros(test.n_users, int)
        is_warm[test.user_codes] = training_counts(train, test)[0] > 0
        history = np.array(HISTORY_GROUPS)[is_warm[ranking.users]]
        groups = {name: history == name for name in HISTORY_GROUPS if name in history}
        for name, members in groups.items():
            yield Score("none", f"n_users{HISTORY_SUFFIX}", members.sum(), name)
        rule = "liking" if self.ranking_options.rank_by == "own" else self.ranking_options.rank_by
        yield from (Score(rule, metric, coverage) for metric, coverage in ranking.coverage.items())
        for metric, user_scores in ranking.scores.items():
            yield Score(rule, metric, user_scores.mean())
            yield from block_means(
                rule, metric, user_scores, user_blocks(test.n_users)[ranking.users]
            )
            for name, members in groups.items():
                yield Score(rule, metric + HISTORY_SUFFIX, user_scores[members].mean(), name)
        if self.ranking_options.include_seen:
            yield from self._repeat_scores(ranking, train, test, rule)
        if self.export:
            rows, positions = np.nonzero(ranking.lists >= 0)
            columns = {
                "user": test.users[ranking.users[rows]],
                "rank": positions + 1,
                "item": train.items[ranking.lists[rows, positions]],
                "relevant": ranking.hits[rows, positions],
            }
            yield Export("lists", pd.DataFrame(columns))

    def _repeat_scores(
        self, ranking: RankingResult, train: Ratings, test: Ratings, rule: str
    ) -> Outputs:
        """Yield the top-N metrics separately for repeated items and for items new to the user."""
        relevant = select_relevant(
            train, test, self.ranking_options.like_at, self.ranking_options.new_items
        )
        is_repeat = isin_pairs(relevant, train)
        for name, mask in zip(REPEAT_GROUPS, (is_repeat, ~is_repeat), strict=True):
            subset = relevant.take(mask)
            yield Score("none", f"n_test{REPEATS_SUFFIX}", len(subset), name)
            if not len(subset):
                continue
            for metric, values in score_relevant_subset(
                ranking, subset, train, self.ranking_options.lengths
            ).items():
                yield Score(rule, metric + REPEATS_SUFFIX, values.mean(), name)

    def _target_counts(self, train: Ratings, test: Ratings) -> Iterator[Score]:
        """Yield a hash of the relevant pairs, and counts of the items without training ratings."""
        like_at = self.ranking_options.like_at
        relevant = select_relevant(train, test, like_at, self.ranking_options.new_items)
        yield Score("none", TARGETS_ID, content_hash(relevant))
        new_items = test.item_codes[training_counts(train, test)[1] == 0]
        yield Score("none", "new_items", len(np.unique(new_items)))
        liked = select_relevant(train, test, like_at, new_items=True)
        yield Score("none", "new_item_likes", np.isin(liked.item_codes, new_items).sum())


def _is_timing(output: Score | Export) -> bool:
    return isinstance(output, Score) and output.metric.endswith("_seconds")


def _group_scores(
    predictions: Predictions, test: Ratings, suffix: str, groups: Array, names: Sequence[str]
) -> Iterator[Score]:
    """Yield each group's size and rating metrics. `groups` indexes `names` for each test rating."""
    for group in np.unique(groups):
        rows = groups == group
        yield Score("none", f"n_test{suffix}", rows.sum(), names[group])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # already given for the whole test set
            scores = list(prediction_scores(_take_predictions(predictions, rows), test.take(rows)))
        yield from (Score(s.rule, s.metric + suffix, s.value, names[group]) for s in scores)


def _seed_variances(fits: Sequence[Sequence[Score | Export]], n_sharing: int) -> Iterator[Score]:
    """Yield each metric's seed variance: how much the seed shifts all blocks of users together.

    `compare` divides it by the number of splits. The effect of a seed that `n_sharing` splits share
    does not average out, so the variance is multiplied by that number here.
    """
    scores = pd.concat(
        pd.DataFrame([output for output in fit if isinstance(output, Score)]).assign(fit=number)
        for number, fit in enumerate(fits)
    )
    block_scores = scores[scores["metric"].str.endswith(BLOCK_SUFFIX) & (scores["rule"] != "none")]
    yield Score("none", "n_seeds", len(fits))
    for (rule, metric), rows in block_scores.groupby(["rule", "metric"], sort=False):
        table = rows.pivot(index="fit", columns="group", values="value").to_numpy(float)
        variance = n_sharing * between_fit_variance(table)
        yield Score(rule, metric.removesuffix(BLOCK_SUFFIX) + SEED_SUFFIX, variance)
