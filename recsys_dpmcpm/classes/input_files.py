"""Loads the inputs of the `classes` and `assign` commands: data, labels or saved classes."""

import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from recsys_dpmcpm.classes.input_data import Answers, add_answers_hint, as_answers, read_answers
from recsys_dpmcpm.classes.labels import get_label_column
from recsys_dpmcpm.data.discretize import bin_ratings
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.infer import infer_ratings_spec
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.catalog import DATASETS
from recsys_dpmcpm.io.datasets import load_data
from recsys_dpmcpm.io.reading.dispatch import open_table
from recsys_dpmcpm.io.reading.metadata import read_features
from recsys_dpmcpm.io.reading.movielens import dataset_name, find_data_file
from recsys_dpmcpm.io.reading.source import Source


def find_classes_file(data: str) -> Path | None:
    """Return the classes file that `data` names or whose folder it names, or else None."""
    path = Path(data).expanduser()
    path = path / "classes.npz" if path.is_dir() else path
    if data in DATASETS or not path.is_file() or not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        return path if "header.npy" in archive.namelist() else None


def read_labels(labels: str, covariates: pd.DataFrame | None) -> pd.Series | str:
    """Return a file's labels by user, or `labels` itself if it stands for a covariate's name."""
    if covariates is not None and (labels in covariates or not Path(labels).expanduser().exists()):
        return labels
    return get_label_column(read_features(labels, "user"))


def load_for_classes(
    data: str,
    by: str | None,
    bins: int | None,
    reading: dict[str, Any],
    for_fitting: bool = True,
    weights: str | None = None,
) -> Ratings | Answers:
    """Load a data set or a file, as a survey if `by` is "answers" and else as ratings."""

    def load() -> Ratings:
        ratings = load_data(data, reading, progress=True)
        return ratings if bins is None else bin_ratings(ratings, bins)

    if by != "answers":
        try:
            return load()
        except DataError as error:
            raise add_answers_hint(error) from None
    if data in DATASETS or bins is not None or not Path(data).expanduser().exists():
        return as_answers(load(), (), weights=weights)
    source, options = find_data_file(Source.from_path(data)), ReadOptions.from_dict(reading)
    with suppress(DataError):  # a log's answers may be words, or it may be three questions
        if source.detect_format() == "matrix market" or (
            weights is None and _is_log(source, options)
        ):
            return as_answers(load(), (), weights=weights)
    answers = read_answers(open_table(source, options), options, for_fitting, weights)
    return answers._replace(ratings=replace(answers.ratings, name=dataset_name(source)))


def _is_log(source: Source, options: ReadOptions) -> bool:
    if options.user is not None and options.item is None and options.rating is None:
        return options.layout == "long"
    return infer_ratings_spec(open_table(source, options), options).layout == "long"
