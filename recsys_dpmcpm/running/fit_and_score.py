"""The standard task: split the data, fit one model, and score it on the held-out ratings."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.discretize import apply_plan
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import Split
from recsys_dpmcpm.evaluation.comparison import BLOCK_SUFFIX, SPLIT_ID, content_hash
from recsys_dpmcpm.evaluation.intervals import user_blocks
from recsys_dpmcpm.evaluation.metrics import Predictions, make_predictions, score_predictions
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.registry import seeded_copy
from recsys_dpmcpm.models.rules import apply_rule
from recsys_dpmcpm.randomness import derive_seed
from recsys_dpmcpm.running.tasks import Export, Score, Task

METRIC_RULES = {"accuracy": "mode", "rmse": "mean", "mae": "mean", "fcp": "mean"}

Data = Ratings | tuple[Ratings, Ratings]  # all the ratings, or a fixed (train, test) split
Evaluator = Callable[[Any, Ratings, Ratings, int], Iterable[Score | Export]]


def prediction_scores(predictions: Predictions, test: Ratings) -> Iterator[Score]:
    """Yield each rating metric, labelled with the decision rule that it scores."""
    for metric, value in score_predictions(predictions, test).items():
        yield Score(METRIC_RULES.get(metric, "probabilities"), metric, value)


def evaluate_imputation(
    model: Any, train: Ratings, test: Ratings, seed: int, by_block: bool = True
) -> Iterator[Score]:
    """Fit `model`, and yield the paper's accuracy by mode and by one draw, log loss and RMSE."""
    predictions = make_predictions(model.fit(train), test)
    metrics = ("accuracy", "log_loss", "rmse")
    yield from (score for score in prediction_scores(predictions, test) if score.metric in metrics)
    if predictions.probabilities is not None:
        drawn = apply_rule(
            predictions.probabilities, predictions.levels, "draw", derive_seed(seed, "draw")
        )
        yield Score("draw", "accuracy", float(np.mean(drawn == test.values)))
    if by_block:
        blocks = user_blocks(test.n_users)[test.user_codes]
        yield from block_means("mode", "accuracy", predictions.modes == test.values, blocks)


def block_means(rule: str, metric: str, values: Array, blocks: Array) -> Iterator[Score]:
    """Yield the mean of `values` in each block of users, for the intervals of comparisons."""
    for block in np.unique(blocks):
        yield Score(rule, metric + BLOCK_SUFFIX, values[blocks == block].mean(), str(block))


def split_data(
    data: Data, plan: str, split: Split, repeat: int, seed: int
) -> tuple[Ratings, Ratings]:
    """Discretize and split the data. A log's test part keeps its repeats of training pairs."""
    if isinstance(data, tuple):
        return apply_plan(data[0], plan), apply_plan(data[1], plan)
    return split.apply(apply_plan(data, plan), repeat, seed, include_seen=True)


@dataclass(frozen=True)
class FitAndScore:
    """A task function. `evaluate(model, train, test, seed)` fits the model and scores it."""

    model: Model
    plan: str
    split: Split
    repeat: int
    seed: int
    evaluate: Evaluator

    def __call__(self, data: Data) -> list[Score | Export]:
        train, test = split_data(data, self.plan, self.split, self.repeat, self.seed)
        seed = derive_seed(self.seed, "model", self.repeat)
        split_id = Score("none", SPLIT_ID, content_hash(train, test))
        return [*self.evaluate(seeded_copy(self.model, seed), train, test, seed), split_id]

    def to_task(self, study: str, dataset: str, model: str) -> Task:
        labels = {
            "study": study,
            "dataset": dataset,
            "plan": self.plan,
            "mechanism": self.split.name,
            "fraction": self.split.test_fraction,
            "model": model,
            "repeat": self.repeat,
        }
        return Task(labels, dataset, self)


def fit_and_score_tasks(
    study: str,
    dataset: str,
    models: Mapping[str, Model],
    plans: Sequence[str],
    splits: Sequence[Split],
    seed: int,
    evaluate: Evaluator = evaluate_imputation,
) -> list[Task]:
    """Return a task for each model, plan, split and repeat. All models see the same splits."""
    return [
        FitAndScore(model, plan, split, repeat, seed, evaluate).to_task(study, dataset, name)
        for split in splits
        for repeat in range(split.n_repeats)
        for plan in plans
        for name, model in models.items()
    ]
