"""Everything that a benchmark measures of one model on one split."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from time import perf_counter
from typing import Any, cast

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.benchmarking.saved_predictions import Saved
from recsys_dpmcpm.benchmarking.seeds import clone_with_seed
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.rows import is_in
from recsys_dpmcpm.data.splits import Split, without_seen
from recsys_dpmcpm.errors import DataError, DataWarning
from recsys_dpmcpm.evaluation.blinding import asking_order, fit_on_copy
from recsys_dpmcpm.evaluation.comparison import BLOCK_SUFFIX, SEED_SUFFIX, TARGETS_ID, contents_id
from recsys_dpmcpm.evaluation.fallback import forecast_with_fallback
from recsys_dpmcpm.evaluation.intervals import N_BLOCKS, user_blocks, variance_of_fits
from recsys_dpmcpm.evaluation.metrics import (
    Forecast,
    count_unknown,
    reliability,
    training_counts,
)
from recsys_dpmcpm.evaluation.ranking import (
    ListRules,
    Ranked,
    ranking_by_user,
    relevance_for,
    targets,
)
from recsys_dpmcpm.evaluation.tuning import Search, tune
from recsys_dpmcpm.models.base import Model, fitted_seed
from recsys_dpmcpm.models.blend.model import Blend
from recsys_dpmcpm.models.bpr import BPR
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.registry import MODELS
from recsys_dpmcpm.randomness import derive_seed
from recsys_dpmcpm.running.cells import Export, Score, Watch, fit_begins
from recsys_dpmcpm.running.trial import block_means, forecast_scores

ACTIVITY = {"0": 0, "1-10": 10, "11-30": 30, "31-100": 100, "101-300": 300, "over 300": np.inf}
HISTORY = ("cold", "warm")  # users without training ratings, and with some
HISTORY_SUFFIX = "_by_history"
REPEATS = ("repeats", "new")  # targets that the user had in training, and the others
REPEATS_SUFFIX = "_by_repeat"

Found = Iterator[Score | Export]


@cache
def _warm_up(kind: Any) -> None:
    """Compile or load a model's kernels, so that its first fit is not timed for that."""
    is_ours = kind in {entry.kind for entry in MODELS.values()}
    if is_ours and (kind.has_probabilities or kind in (BPR, Blend)):
        with warnings.catch_warnings(action="ignore"):
            kind().fit(Ratings.from_matrix(np.eye(3), missing=0, levels=[0, 1, 2])).recommend(0)


def _part(said: Forecast, rows: Array) -> Forecast:
    chances = None if said.probabilities is None else said.probabilities[rows]
    return Forecast(said.levels, said.means[rows], said.modes[rows], chances)


@dataclass(frozen=True)
class Assessment:
    rules: ListRules
    search: Search | None
    split: Split
    export: bool
    sample: Ratings | None  # to calibrate by
    n_refits: int = 0  # with other seeds, which measure the model's own noise and nothing else
    n_sharing_seed: int = 1  # the splits whose fits have one seed, and so perhaps one luck

    def __call__(self, model: Model, train: Ratings, test: Ratings, seed: int) -> Found:
        _warm_up(cast(Any, type(model)))
        if train.implicit:
            yield Score("none", "repeated_pairs", is_in(test, train).sum())
            yield Score("none", "held_out_pairs", len(test))
        if self.split.aim == "future":
            times = np.asarray(test.events.timestamps)
            yield from (
                Score("none", "test_from", times.min()),
                Score("none", "test_to", times.max()),
            )
        if train.implicit and not self.rules.include_seen:
            test = without_seen(test, train)
        validation = self.split.validation(train, test)
        if isinstance(model, Blend):
            model.set_params(aim=validation.aim if model.aim == "auto" else model.aim)
            yield Score("none", "aimed", 1, model.aim)
        if isinstance(model, Saved):
            model.check(train, test, self.rules)
        if self.search:
            known, earlier_seconds = Watch.resumed or ((), 0)
            began = perf_counter() - earlier_seconds

            def before_fit(losses: list[float]) -> None:
                fit_begins((losses, perf_counter() - began))

            model, chosen = tune(
                model, self.search, train, validation, self.rules, seed, before_fit, known
            )
            yield Score("none", "tune_seconds", perf_counter() - began)
            yield from (Score("none", "tuned", 1, f"{name}={chosen[name]}") for name in chosen)
        fits = [list(self._fit_and_score(model, train, test, seed))]
        # The time that it takes to look up saved answers says nothing of their model.
        yield from (each for each in fits[0] if not (isinstance(model, Saved) and _is_time(each)))
        counts = {"n_train": len(train), "n_test": len(test), **count_unknown(train, test)}
        yield from (Score("none", name, count) for name, count in counts.items())
        for number in range(self.n_refits):
            if (
                again := clone_with_seed(model, derive_seed(fitted_seed(model), number))
            ) is not None:
                fits.append(
                    list(replace(self, export=False)._fit_and_score(again, train, test, seed))
                )
        if len(fits) > 1:
            yield from _seed_variances(fits, self.n_sharing_seed)

    def _fit_and_score(self, model: Model, train: Ratings, test: Ratings, seed: int) -> Found:
        fit_begins()
        began = perf_counter()
        fit_on_copy(model, train)
        if self.sample is not None and isinstance(model, Predictor):
            model = model.calibrate(self.sample)
        yield Score("none", "fit_seconds", perf_counter() - began)
        # The lists come first, since predicting shows the model the test pairs.
        of_lists = (
            list(self._ranking_scores(model, train, test, seed)) if self.rules.lengths else []
        )
        if isinstance(model, Predictor):
            yield from self._rating_scores(model, train, test, seed)
        yield from of_lists

    def _rating_scores(self, model: Predictor, train: Ratings, test: Ratings, seed: int) -> Found:
        order = asking_order(test, seed)
        began = perf_counter()
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", ".* have an unknown ", DataWarning
            )  # they are counted
            said, fell_back = forecast_with_fallback(model, test.take(order))
        yield Score("none", "predict_seconds", perf_counter() - began)
        yield Score("none", "fallback_pairs", fell_back.sum())
        said = _part(said, order.argsort())
        yield from forecast_scores(said, test)
        if said.probabilities is not None:
            for (place, column), value in reliability(said, test).stack().items():
                yield Score("probabilities", f"bin_{column}", value, place)
        n_rated = training_counts(train, test)[0]
        activity = np.searchsorted(list(ACTIVITY.values()), n_rated)
        blocks = user_blocks(test.n_users)[test.user_codes]
        yield from _by_group(said, test, "_by_activity", activity, list(ACTIVITY))
        yield from _by_group(said, test, HISTORY_SUFFIX, np.sign(n_rated), HISTORY)
        yield from _by_group(said, test, BLOCK_SUFFIX, blocks, list(map(str, range(N_BLOCKS))))
        if self.export:
            table = test.to_frame().assign(prediction=said.means)
            if said.probabilities is not None:
                table[[f"p_{level:.10g}" for level in said.levels]] = said.probabilities.round(8)
            yield Export("predictions", table)

    def _ranking_scores(self, model: Model, train: Ratings, test: Ratings, seed: int) -> Found:
        began = perf_counter()
        ranked = ranking_by_user(model, test, self.rules, derive_seed(seed, "ties"))
        if not len(ranked.users):
            if model.predicts_ratings:
                return
            raise DataError(
                "no test rating is a like of an item that has a training rating, so no list can "
                "be scored. See the settings like_at and new_items."
            )
        yield Score("none", "rank_seconds", perf_counter() - began)
        yield from self._target_counts(train, test)
        yield Score("none", "n_users", len(ranked.users))
        yield Score("none", "fallback_users", ranked.fell_back.sum())
        is_warm = np.zeros(test.n_users, int)
        is_warm[test.user_codes] = training_counts(train, test)[0] > 0
        history = np.array(HISTORY)[is_warm[ranked.users]]
        groups = {name: history == name for name in HISTORY if name in history}
        for name, members in groups.items():
            yield Score("none", f"n_users{HISTORY_SUFFIX}", members.sum(), name)
        rule = "liking" if self.rules.rank_by == "own" else self.rules.rank_by
        yield from (Score(rule, metric, share) for metric, share in ranked.coverage.items())
        for metric, each in ranked.scores.items():
            yield Score(rule, metric, each.mean())
            yield from block_means(rule, metric, each, user_blocks(test.n_users)[ranked.users])
            for name, members in groups.items():
                yield Score(rule, metric + HISTORY_SUFFIX, each[members].mean(), name)
        if self.rules.include_seen:
            yield from self._by_repeat(ranked, train, test, rule)
        if self.export:
            rows, places = np.nonzero(ranked.shown >= 0)
            columns = {
                "user": test.users[ranked.users[rows]],
                "rank": places + 1,
                "item": train.items[ranked.shown[rows, places]],
                "relevant": ranked.hits[rows, places],
            }
            yield Export("lists", pd.DataFrame(columns))

    def _by_repeat(self, ranked: Ranked, train: Ratings, test: Ratings, rule: str) -> Found:
        liked = targets(train, test, self.rules.like_at, self.rules.new_items)
        is_repeat = is_in(liked, train)
        for name, part in zip(
            REPEATS, (liked.take(is_repeat), liked.take(~is_repeat)), strict=True
        ):
            yield Score("none", f"n_test{REPEATS_SUFFIX}", len(part), name)
            found = relevance_for(ranked, part, train, self.rules.lengths) if len(part) else {}
            yield from (Score(rule, key + REPEATS_SUFFIX, found[key].mean(), name) for key in found)

    def _target_counts(self, train: Ratings, test: Ratings) -> Iterator[Score]:
        like_at = self.rules.like_at
        yield Score(
            "none", TARGETS_ID, contents_id(targets(train, test, like_at, self.rules.new_items))
        )
        new = test.item_codes[training_counts(train, test)[1] == 0]
        yield Score("none", "new_items", len(np.unique(new)))
        liked = targets(train, test, like_at, new_items=True)
        yield Score("none", "new_item_likes", np.isin(liked.item_codes, new).sum())


def _is_time(found: Score | Export) -> bool:
    return isinstance(found, Score) and found.metric.endswith("_seconds")


def _by_group(
    said: Forecast, test: Ratings, suffix: str, groups: Array, names: Sequence[str]
) -> Iterator[Score]:
    for group in np.unique(groups):
        rows = groups == group
        yield Score("none", f"n_test{suffix}", rows.sum(), names[group])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the whole has said it already
            scores = list(forecast_scores(_part(said, rows), test.take(rows)))
        yield from (Score(s.rule, s.metric + suffix, s.value, names[group]) for s in scores)


def _seed_variances(fits: Sequence[Sequence[Score | Export]], n_sharing: int) -> Iterator[Score]:
    """For each metric, how much the seed moves all the blocks of users alike.

    `compare` divides it by the number of splits. The luck of a seed that they share does not
    average out, so it is multiplied here.
    """
    scores = pd.concat(
        pd.DataFrame([part for part in fit if isinstance(part, Score)]).assign(fit=number)
        for number, fit in enumerate(fits)
    )
    of_blocks = scores[scores["metric"].str.endswith(BLOCK_SUFFIX) & (scores["rule"] != "none")]
    yield Score("none", "n_seeds", len(fits))
    for (rule, metric), rows in of_blocks.groupby(["rule", "metric"], sort=False):
        table = rows.pivot(index="fit", columns="group", values="value").to_numpy(float)
        yield Score(
            rule,
            metric.removesuffix(BLOCK_SUFFIX) + SEED_SUFFIX,
            n_sharing * variance_of_fits(table),
        )
