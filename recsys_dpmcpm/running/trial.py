"""The usual cell: split, fit one model, and score it on the held-out ratings."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.discretize import apply_plan
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import Split
from recsys_dpmcpm.evaluation.comparison import BLOCK_SUFFIX, SPLIT_ID, contents_id
from recsys_dpmcpm.evaluation.intervals import user_blocks
from recsys_dpmcpm.evaluation.metrics import Forecast, forecast, score_forecast
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.registry import prepared
from recsys_dpmcpm.models.rules import decide
from recsys_dpmcpm.randomness import derive_seed
from recsys_dpmcpm.running.cells import Cell, Export, Score

METRIC_RULES = {"accuracy": "mode", "rmse": "mean", "mae": "mean", "fcp": "mean"}

Data = Ratings | tuple[Ratings, Ratings]  # a pair is split already
Assess = Callable[[Any, Ratings, Ratings, int], Iterable[Score | Export]]


def forecast_scores(said: Forecast, test: Ratings) -> Iterator[Score]:
    for metric, value in score_forecast(said, test).items():
        yield Score(METRIC_RULES.get(metric, "probabilities"), metric, value)


def assess_imputation(
    model: Any, train: Ratings, test: Ratings, seed: int, by_block: bool = True
) -> Iterator[Score]:
    """The paper's accuracy by mode and by one draw, with the log loss and the RMSE."""
    said = forecast(model.fit(train), test)
    wanted = ("accuracy", "log_loss", "rmse")
    yield from (score for score in forecast_scores(said, test) if score.metric in wanted)
    if said.probabilities is not None:
        drawn = decide(said.probabilities, said.levels, "draw", derive_seed(seed, "draw"))
        yield Score("draw", "accuracy", float(np.mean(drawn == test.values)))
    if by_block:
        blocks = user_blocks(test.n_users)[test.user_codes]
        yield from block_means("mode", "accuracy", said.modes == test.values, blocks)


def block_means(rule: str, metric: str, values: Array, blocks: Array) -> Iterator[Score]:
    for block in np.unique(blocks):
        yield Score(rule, metric + BLOCK_SUFFIX, values[blocks == block].mean(), str(block))


def split_data(
    data: Data, plan: str, split: Split, repeat: int, seed: int
) -> tuple[Ratings, Ratings]:
    """A log's test part still holds its repeats of training pairs."""
    if isinstance(data, tuple):
        return apply_plan(data[0], plan), apply_plan(data[1], plan)
    return split.apply(apply_plan(data, plan), repeat, seed, include_seen=True)


@dataclass(frozen=True)
class Trial:
    """`assess(model, train, test, seed)` fits the model and scores it."""

    model: Model
    plan: str
    split: Split
    repeat: int
    seed: int
    assess: Assess

    def __call__(self, data: Data) -> list[Score | Export]:
        train, test = split_data(data, self.plan, self.split, self.repeat, self.seed)
        seed = derive_seed(self.seed, "model", self.repeat)
        mark = Score("none", SPLIT_ID, contents_id(train, test))
        return [*self.assess(prepared(self.model, seed), train, test, seed), mark]

    def as_cell(self, study: str, dataset: str, model: str) -> Cell:
        labels = {
            "study": study,
            "dataset": dataset,
            "plan": self.plan,
            "mechanism": self.split.name,
            "fraction": self.split.test_fraction,
            "model": model,
            "repeat": self.repeat,
        }
        return Cell(labels, dataset, self)


def trial_cells(
    study: str,
    dataset: str,
    models: Mapping[str, Model],
    plans: Sequence[str],
    splits: Sequence[Split],
    seed: int,
    assess: Assess = assess_imputation,
) -> list[Cell]:
    """Every model on every plan, split and repeat. All models see the same splits."""
    return [
        Trial(model, plan, split, repeat, seed, assess).as_cell(study, dataset, name)
        for split in splits
        for repeat in range(split.n_repeats)
        for plan in plans
        for name, model in models.items()
    ]
