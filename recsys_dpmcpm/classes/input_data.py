"""What `find_classes` is given, as ratings: a log, a matrix, or a table of any categories."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, option
from recsys_dpmcpm.data.category_codes import MISSING, column_categories, encode
from recsys_dpmcpm.data.columns import find_columns, role_of
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings, from_events
from recsys_dpmcpm.data.tables.frame import FrameTable, as_pandas
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.plain import Table
from recsys_dpmcpm.data.tables.questions import only_questions
from recsys_dpmcpm.data.tables.reading import read_table
from recsys_dpmcpm.data.tables.responses import Categories, read_categories
from recsys_dpmcpm.data.values import NumberParser, parse_each
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.limits import MAX_LEVELS

NO_ANSWER = "(missing)"

_MAY_BE_WORDS = ("is not a number", "cannot tell what the col", "but ratings need three")


class Answers(NamedTuple):
    """Item j's answer of level code c is `choices[j][c]`."""

    ratings: Ratings
    choices: Sequence[Sequence[Any]]
    are_ordered: bool  # then every item has the same choices
    ordered_items: Sequence[int] = ()  # otherwise, those whose own choices were declared in order
    weights: Array | None = None  # each person's sampling weight
    ignores_gaps: bool = False  # or else a gap is one more answer


def design_effect(weights: Array) -> float:
    """Kish's: by how much unequal weights raise a variance. People without weight do not count."""
    return float(np.count_nonzero(weights) * (weights**2).sum() / weights.sum() ** 2)


def ratings_of(data: Ratings | Answers) -> Ratings:
    return data.ratings if isinstance(data, Answers) else data


def table_of(data: Any, leave_out: Sequence[Any]) -> Ratings | FrameTable:
    if not isinstance(data := as_pandas(data), Ratings | pd.DataFrame):
        raise InputError(
            f"Expected Ratings or a DataFrame, got {type(data).__name__}. For a file, use "
            "read_ratings; for an array, Ratings.from_matrix."
        )
    if len(leave_out) and (isinstance(data, Ratings) or _is_long([*data.index.names, *data])):
        raise InputError("leave_out is for a table with a row for each user.")
    if isinstance(data, Ratings):
        return data
    return FrameTable(data, keeps_index=not _is_long([*data.index.names, *data]))


def _is_long(names: Sequence[Any]) -> bool:
    return {"user", "item"} <= set(map(role_of, names))


def as_ratings(data: Any, leave_out: Sequence[Any]) -> Ratings:
    if isinstance(table := table_of(data, leave_out), Ratings):
        return table
    options = ReadOptions(layout="long")
    if not _is_long(table.outline().names):
        options = ReadOptions(
            layout="wide", leave_out=leave_out, order=_worded_order(as_pandas(data))
        )
    try:
        events, titles = read_table(table, options)
    except DataError as error:
        raise with_hint_of_words(error) from None
    return from_events(events, titles=titles)


def with_hint_of_words(error: DataError) -> DataError:
    if not any(cause in str(error) for cause in _MAY_BE_WORDS):
        return error
    return DataError(
        f"{error} For answers in words, use by='answers' (--by answers); to pass over a column, "
        f"{option('leave_out')}."
    )


def _worded_order(frame: pd.DataFrame) -> list[Any]:
    """The categories of a table's ordered columns, if they all have the same words."""
    kinds = {kind for kind in frame.dtypes if getattr(kind, "ordered", False)}
    order = list(kinds.pop().categories) if len(kinds) == 1 else []
    return [] if all(isinstance(value, Real) for value in order) else order


def as_answers(
    data: Any, leave_out: Sequence[Any], *, for_fitting: bool = True, weights: Any = None
) -> Answers:
    if not isinstance(table := table_of(data, leave_out), Ratings):
        return read_answers(table, ReadOptions(leave_out=leave_out), for_fitting, weights)
    if weights is not None:
        raise InputError(
            "weights names a column of a table with a row for each person, and these are Ratings. "
            "Give such a table, as from to_matrix(), with a column of weights added."
        )
    if table.implicit:
        chosen = replace(table, levels=np.ones(1), level_codes=np.zeros(len(table)), implicit=False)
        return Answers(chosen, [["yes"]] * table.n_items, False)
    if len(table.levels) > MAX_LEVELS:
        raise DataError(
            f"These ratings have {len(table.levels):,} distinct values, which are too many for "
            "categories. Group by taste, or bin them with bin_ratings (--bins)."
        )
    return Answers(table, [table.levels.tolist()] * table.n_items, True)


def read_answers(
    table: Table, options: ReadOptions, for_fitting: bool, weights: Any = None
) -> Answers:
    """New people's table may have a column that is empty, or that is no question."""
    chosen = options.columns("user", "item", "rating")
    is_long = options.item is not None
    plain = replace(options, user=None, item=None, rating=None) if is_long else options
    found = read_categories(table, plain, aside=[] if weights is None else [weights])
    if is_long or _is_long(list(found.written)):
        if weights is not None:
            raise InputError(
                "weights is for a table with a row for each person, and not for a log."
            )
        frame = _pivoted(found, chosen)
    else:
        frame = (only_questions(found) if for_fitting else found).answers
    try:
        choices = [
            column_categories(column, ()) if for_fitting else list(column.dropna().unique())
            for _, column in frame.items()
        ]
    except DataError as error:
        raise DataError(f"{error} See {option('leave_out')}.") from None
    codes = pd.DataFrame(encode(frame, choices, ()), frame.index, frame.columns)
    levels = range(max(1, *map(len, choices)))
    ratings = Ratings.from_matrix(codes.where(codes != MISSING), levels=levels, row_ids=False)
    ordered = [at for at, kind in enumerate(frame.dtypes) if getattr(kind, "ordered", False)]
    are_ordered = len(ordered) == frame.shape[1] and len(set(frame.dtypes)) == 1
    answers = Answers(replace(ratings, name="answers"), choices, are_ordered, ordered)
    if weights is None:
        return answers
    number = NumberParser(options.missing, options.decimal)
    of_rows = _weights(found.aside[weights], number)
    return answers._replace(weights=of_rows[find_codes(ratings.users, frame.index)])


def _weights(column: pd.Series, number: NumberParser) -> Array:
    def place_of(row: int) -> str:
        return f"The weight in {column.name!r} of the person {listed([column.index[row]])}"

    weights = np.array(parse_each(column, number, place_of), float)
    for is_wrong, fault in ((np.isnan(weights), "missing"), (weights < 0, "negative")):
        if is_wrong.any():
            raise DataError(
                f"{place_of(int(is_wrong.argmax()))} is {fault} ({is_wrong.sum():,} in all). Every "
                "weight must be a number of at least 0. Give 0 to someone who should not count."
            )
    return weights


def _pivoted(found: Categories, chosen: Mapping[str, Any]) -> pd.DataFrame:
    """A log whose answers are not numbers, with a row for each user."""
    at = find_columns(list(found.written), chosen, ("user", "item"), "The table")
    others = [place for place in found.places if place not in at.values()]
    if "rating" not in at and len(others) != 1:
        raise DataError(
            "Cannot tell which column holds the answers. Call it rating, or give --rating-column."
        )
    answers = found.answers.iloc[
        :, found.places.index(at["rating"] if "rating" in at else others[0])
    ]
    pairs = pd.MultiIndex.from_frame(found.written.iloc[:, [at["user"], at["item"]]])
    if pairs.has_duplicates:
        raise DataError("User {} answered {} twice.".format(*pairs[pairs.duplicated()][0]))
    return answers.set_axis(pairs).unstack()


def allowed_choices(answers: Answers) -> Any:
    """As DPMCPM's `item_levels`."""
    levels = answers.ratings.levels
    sizes = np.array([len(each) for each in answers.choices])
    if (sizes == len(levels)).all():
        return "shared"
    return {item: levels[:size] for item, size in zip(answers.ratings.items, sizes, strict=True)}
