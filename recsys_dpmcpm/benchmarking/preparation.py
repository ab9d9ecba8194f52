"""Loading, filtering and validating the data of an experiment, so that it is ready to split."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from recsys_dpmcpm.benchmarking.experiment import Experiment
from recsys_dpmcpm.checks import check_share, warn
from recsys_dpmcpm.data.discretize import apply_plan, as_implicit, bin_ratings
from recsys_dpmcpm.data.ids import as_index, find_codes
from recsys_dpmcpm.data.interactions import isin_pairs
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import Masked, Split, drop_seen_pairs
from recsys_dpmcpm.data.subset import k_core
from recsys_dpmcpm.data.tables.frame import as_pandas
from recsys_dpmcpm.data.time_splits import Given
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.io.datasets import load_coat, load_data
from recsys_dpmcpm.io.reading.metadata import with_feature_files
from recsys_dpmcpm.io.reading.ratings_file import read_ratings
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.calibration import check_sample
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.running.fit_and_score import Data, split_data


class PreparedData(NamedTuple):
    """An experiment with its splitter and its loaded, filtered data."""

    experiment: Experiment
    split: Split
    parts: list[Ratings]  # the ratings, or a training and a test part
    sample: Ratings | None  # the calibration sample

    @property
    def worker_data(self) -> Data:
        """The ratings, or the (train, test) pair, in the form that the runner sends to workers."""
        return (self.parts[0], self.parts[1]) if len(self.parts) == 2 else self.parts[0]

    def with_name(self, name: str) -> "PreparedData":
        return self._replace(parts=[replace(self.parts[0], name=name), *self.parts[1:]])

    def splits(self) -> Iterator[tuple[Ratings, Ratings]]:
        """Yield the (train, test) pairs that the models are fitted to and scored on."""
        plan, seed = self.experiment.plan, self.experiment.seed
        for repeat in range(self.split.n_repeats):
            train, test = split_data(self.worker_data, plan, self.split, repeat, seed)
            if train.implicit and not self.experiment.include_seen:
                test = drop_seen_pairs(test, train)
            yield train, test


def prepare_data(experiment: Experiment, progress: bool) -> PreparedData:
    """Load the data and try the split, so that a bad split fails once and not in every fit."""
    split = experiment.make_split(experiment.data if isinstance(experiment.data, str) else "")
    parts, sample = _load_parts(experiment, isinstance(split, Given), progress)
    data = PreparedData(experiment, split, parts, sample)
    may_repeat = data.parts[0].implicit and (split.is_by_time or len(data.parts) == 2)
    if experiment.include_seen and not may_repeat:
        warn(
            f"No pair of {data.parts[0].name} can be on both sides of the split {split.name}, so "
            "include_seen only lets misses into the lists. It is for a log that is split by time."
        )
    # Each temporal split can fail in its own way. Of random splits, the first stands for all.
    for _ in islice(data.splits(), None if split.is_by_time else 1):
        pass
    return data


def _load_parts(
    experiment: Experiment, is_given: bool, progress: bool
) -> tuple[list[Ratings], Ratings | None]:
    """Load the ratings, or the given training and test parts, and any calibration sample."""
    ratings = _load(experiment.data, experiment, progress)
    ratings = with_feature_files(ratings, experiment.user_features, experiment.item_features)
    parts = (
        _load_given_split(ratings, experiment, progress)
        if is_given
        else [_preprocess(ratings, experiment)]
    )
    get_like_threshold(
        apply_plan(parts[0], experiment.plan), experiment.like_at
    )  # validates like_at
    if experiment.calibrate is None:
        return parts, None
    parts, sample = _separate_calibration_sample(parts, experiment, progress)
    sample = apply_plan(sample, experiment.plan)
    check_sample(sample, apply_plan(parts[0], experiment.plan), on_levels=False)
    return parts, sample


def _separate_calibration_sample(
    parts: list[Ratings], experiment: Experiment, progress: bool
) -> tuple[list[Ratings], Ratings]:
    """Load the calibration sample, or split it off the test part, and keep the two disjoint."""
    if parts[0].implicit or experiment.bins is not None:
        raise InputError("calibrate needs ratings as they were given: no log, and no bins.")
    if isinstance(experiment.calibrate, Real):
        if len(parts) == 1:
            raise InputError(
                "As a share, calibrate takes that much of a given test file, whose items were "
                "shown at random. With other splits, give it the sample's own file."
            )
        holdout = Masked("holdout", check_share("calibrate", experiment.calibrate))
        test, sample = holdout.apply(parts[1], 0, experiment.seed)
        return [parts[0], test], sample
    sample = _load(experiment.calibrate, experiment, progress)
    if len(parts) == 2 and (is_shared := isin_pairs(parts[1], sample)).any():
        if is_shared.all():
            raise DataError("The sample holds every test rating. Try a share: calibrate=0.05.")
        warn(f"{int(is_shared.sum()):,} test rating(s) are also in the sample, and are not scored.")
        parts = [parts[0], parts[1].take(~is_shared)]
    return parts, sample


def _load(data: Any, experiment: Experiment, progress: bool) -> Ratings:
    if isinstance(data, Ratings):
        return data
    if isinstance(as_pandas(data), pd.DataFrame):
        return read_ratings(data, **experiment.read)
    if not isinstance(data, str | Path):
        raise InputError(
            f"Expected Ratings, a DataFrame, a name or a path; got {type(data).__name__}."
        )
    return load_data(data, dict(experiment.read), progress)


def _preprocess(ratings: Ratings, experiment: Experiment) -> Ratings:
    """Apply the settings `bins`, `implicit_at` and `core`, in that order."""
    if ratings.implicit and experiment.core and experiment.plan != "raw":
        raise InputError("To cut a log off before its core is taken, use implicit_at and no plan.")
    if experiment.bins is not None:
        if ratings.events.has_repeats and ratings.timestamps is not None:
            raise InputError("bins would add a log's future events to its past. Leave it out.")
        ratings = bin_ratings(ratings, experiment.bins)
    if experiment.implicit_at is not None:
        ratings = as_implicit(ratings, experiment.implicit_at)
    return ratings if experiment.core is None else k_core(ratings, experiment.core)


def _load_given_split(train: Ratings, experiment: Experiment, progress: bool) -> list[Ratings]:
    """Load the test part of a given split, and return it after the training part."""
    if experiment.bins is not None:
        raise InputError("bins takes one data set. Bin both parts with the same edges first.")
    if experiment.core is not None:
        raise InputError("core takes one data set. Take the core before you split it.")
    is_coat = experiment.test is None
    test = load_coat()[1] if is_coat else _load(experiment.test, experiment, progress)
    _check_overlap(train, test)
    if experiment.implicit_at is not None:
        is_only_likes = test.implicit and not train.implicit
        train = as_implicit(train, experiment.implicit_at)
        test = test if is_only_likes else as_implicit(test, experiment.implicit_at)
    return [_add_items(train, test.items) if experiment.new_items else train, test]


def _check_overlap(train: Ratings, test: Ratings) -> None:
    """Raise if a rating is in both parts. A log may repeat a pair, since users return to items."""
    is_shared = isin_pairs(test, train)
    if train.implicit or not is_shared.any():
        return
    example = test.take(is_shared).to_frame().astype(object).iloc[0]
    raise DataError(
        f"{int(is_shared.sum()):,} test rating(s) are also in the training data, such as user "
        f"{example['user']} and item {example['item']}. Take them out of one of the two."
    )


def _add_items(train: Ratings, items: pd.Index) -> Ratings:
    """Add any new `items` to the catalogue of `train`, without ratings."""
    all_items = as_index([*train.items, *items[find_codes(items, train.items) < 0]])
    features = None if train.item_features is None else train.item_features.reindex(all_items)
    return replace(train, items=all_items, item_features=features)


def check_scorable(
    experiment: Experiment, parts: Sequence[Ratings], models: Mapping[str, Model]
) -> None:
    """Raise if the test data and the settings leave some model with nothing to score."""
    predictors = [label for label, model in models.items() if model.predicts_ratings]
    if predictors and parts[-1].implicit and not parts[0].implicit:
        raise DataError(
            f"The test data {parts[-1].name} has no ratings, only users and items, so the "
            f"predictions of {', '.join(predictors)} cannot be scored. Give a test file with "
            "ratings, or use only models that rank."
        )
    if not predictors and not experiment.lengths:
        raise InputError("These models only rank, so with top_n=0 there is nothing to score.")
