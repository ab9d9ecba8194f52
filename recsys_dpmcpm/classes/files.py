"""What the `classes` command is given: a data set's name, or a file of ratings or of answers."""

import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from recsys_dpmcpm.classes.table import Answers, as_answers, is_long, pivoted, with_hint_of_words
from recsys_dpmcpm.data.discretize import bin_ratings
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.values import as_markers
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.catalog import DATASETS
from recsys_dpmcpm.io.datasets import load_data
from recsys_dpmcpm.io.reading.categories import read_categories
from recsys_dpmcpm.io.reading.guessing import plan_ratings
from recsys_dpmcpm.io.reading.movielens import dataset_name, find_data_file
from recsys_dpmcpm.io.reading.options import ReadOptions
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.table import Table


def saved_classes(data: str) -> Path | None:
    """The file of classes that `data` names, or that lies in the folder that it names."""
    path = Path(data).expanduser()
    path = path / "classes.npz" if path.is_dir() else path
    if data in DATASETS or not path.is_file() or not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        return path if "header.npy" in archive.namelist() else None


def load_for_classes(
    data: str, by: str | None, bins: int | None, reading: dict[str, Any], for_fitting: bool = True
) -> Ratings | Answers:
    convert = partial(as_answers, for_fitting=for_fitting)

    def load() -> Ratings:
        ratings = load_data(data, reading, progress=True)
        return ratings if bins is None else bin_ratings(ratings, bins)

    if by != "answers":
        try:
            return load()
        except DataError as error:
            raise with_hint_of_words(error) from None
    if data in DATASETS or bins is not None or not Path(data).expanduser().exists():
        return convert(load(), ())
    source, options = find_data_file(Source.at(data)), ReadOptions.of(reading)
    if source.file_name.endswith((".rda", ".rdata")) or source.kind() == "matrix market":
        return convert(load(), ())
    if _may_be_a_log(source, options):
        with suppress(DataError):  # its answers may be words, or it may be three questions
            return convert(load(), ())
    frame, _, _, added, _ = read_categories(data, options)
    if options.item is not None or is_long(frame):
        frame = pivoted(frame, options.columns("user", "item", "rating"))
        answers = convert(frame, ())
    else:
        user = options.user or (1 if options.row_ids else None)
        if order := as_markers(options.order):
            frame = frame.apply(lambda column: _in_order(column, order))
        keyed = frame.rename_axis("row") if options.row_ids is False else frame
        answers = convert(keyed, [*as_markers(options.leave_out), *added], user)
    return answers._replace(ratings=replace(answers.ratings, name=dataset_name(source)))


def _may_be_a_log(source: Source, options: ReadOptions) -> bool:
    if options.user is not None and options.item is None and options.rating is None:
        return options.layout == "long"
    try:
        return plan_ratings(Table(source, options), options).layout == "long"
    except DataError:
        return False


def _in_order(column: pd.Series, order: list[Any]) -> pd.Series:
    """As an ordered categorical, if all its answers are among those words."""
    words = {str(word).strip().casefold(): str(word).strip() for word in order}
    found = column.map(lambda answer: words.get(answer.casefold()), "ignore")
    return (
        found.astype(pd.CategoricalDtype(list(words.values()), ordered=True))
        if found.count() == column.count()
        else column
    )
