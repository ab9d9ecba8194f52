"""Converts the input of `find_classes` (a log, a matrix or a table of categories) to ratings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_option, format_values
from recsys_dpmcpm.data.category_codes import MISSING, encode, infer_categories
from recsys_dpmcpm.data.columns import find_columns, infer_role
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings, from_events
from recsys_dpmcpm.data.tables.base import Table
from recsys_dpmcpm.data.tables.frame import FrameTable, as_pandas
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.questions import select_questions
from recsys_dpmcpm.data.tables.reading import read_table
from recsys_dpmcpm.data.tables.responses import Responses, read_responses
from recsys_dpmcpm.data.values import NumberParser, parse_values
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.limits import MAX_LEVELS

NO_ANSWER = "(missing)"

# Parts of the reader's error messages which suggest that a table holds words.
_TEXT_ERROR_PATTERNS = ("is not a number", "cannot tell what the col", "but ratings need three")


class Answers(NamedTuple):
    """A survey, coded as ratings: item j's answer of level code c is `choices[j][c]`."""

    ratings: Ratings
    choices: Sequence[Sequence[Any]]
    are_ordered: bool  # then every item has the same choices
    ordered_items: Sequence[int] = ()  # otherwise, those whose choices were declared in order
    weights: Array | None = None  # each person's sampling weight
    ignores_missing: bool = False  # or else "missing" is one more answer


def design_effect(weights: Array) -> float:
    """Return Kish's design effect: the factor by which unequal weights raise a variance.

    Users with a weight of 0 do not count.
    """
    return float(np.count_nonzero(weights) * (weights**2).sum() / weights.sum() ** 2)


def get_ratings(data: Ratings | Answers) -> Ratings:
    return data.ratings if isinstance(data, Answers) else data


def _as_table(data: Any, leave_out: Sequence[Any]) -> Ratings | FrameTable:
    """Check the input's type, and wrap a DataFrame for the table readers."""
    data = as_pandas(data)
    if not isinstance(data, Ratings | pd.DataFrame):
        raise InputError(
            f"Expected Ratings or a DataFrame, got {type(data).__name__}. For a file, use "
            "read_ratings; for an array, Ratings.from_matrix."
        )
    is_long = isinstance(data, Ratings) or _is_long([*data.index.names, *data])
    if len(leave_out) and is_long:
        raise InputError("leave_out is for a table with a row for each user.")
    return data if isinstance(data, Ratings) else FrameTable(data, keep_index=not is_long)


def _is_long(names: Sequence[Any]) -> bool:
    return {"user", "item"} <= set(map(infer_role, names))


def as_ratings(data: Any, leave_out: Sequence[Any]) -> Ratings:
    """Read a long or a wide table as ratings."""
    table = _as_table(data, leave_out)
    if isinstance(table, Ratings):
        return table
    options = ReadOptions(layout="long")
    if not _is_long(table.sniff_schema().names):
        options = ReadOptions(
            layout="wide", leave_out=leave_out, order=_declared_text_order(as_pandas(data))
        )
    try:
        events, titles = read_table(table, options)
    except DataError as error:
        raise add_answers_hint(error) from None
    return from_events(events, titles=titles)


def add_answers_hint(error: DataError) -> DataError:
    """Return the error, with a hint of by='answers' if the table seems to hold words."""
    if not any(pattern in str(error) for pattern in _TEXT_ERROR_PATTERNS):
        return error
    return DataError(
        f"{error} For answers in words, use by='answers' (--by answers); to pass over a column, "
        f"{format_option('leave_out')}."
    )


def _declared_text_order(frame: pd.DataFrame) -> list[Any]:
    """Return the categories of a table's ordered columns, if they all have the same words."""
    dtypes = {dtype for dtype in frame.dtypes if getattr(dtype, "ordered", False)}
    order = list(dtypes.pop().categories) if len(dtypes) == 1 else []
    return [] if all(isinstance(value, Real) for value in order) else order


def as_answers(
    data: Any, leave_out: Sequence[Any], *, for_fitting: bool = True, weights: Any = None
) -> Answers:
    """Read a table, ratings or a log as a survey. `weights` names a column of the table."""
    table = _as_table(data, leave_out)
    if not isinstance(table, Ratings):
        return read_answers(table, ReadOptions(leave_out=leave_out), for_fitting, weights)
    if weights is not None:
        raise InputError(
            "weights names a column of a table with a row for each person, and these are Ratings. "
            "Give such a table, as from to_matrix(), with a column of weights added."
        )
    if table.implicit:
        binary = replace(table, levels=np.ones(1), level_codes=np.zeros(len(table)), implicit=False)
        return Answers(binary, [["yes"]] * table.n_items, False)
    if len(table.levels) > MAX_LEVELS:
        raise DataError(
            f"These ratings have {len(table.levels):,} distinct values, which are too many for "
            "categories. Group by taste, or bin them with bin_ratings (--bins)."
        )
    return Answers(table, [table.levels.tolist()] * table.n_items, True)


def read_answers(
    table: Table, options: ReadOptions, for_fitting: bool, weights: Any = None
) -> Answers:
    """Read a table of categories, with a row for each user or for each answer.

    Unless it is `for_fitting`, a table may have columns that are empty or are no questions.
    """
    named_columns = options.columns("user", "item", "rating")
    is_long = options.item is not None
    wide_options = replace(options, user=None, item=None, rating=None) if is_long else options
    categories = read_responses(table, wide_options, auxiliary=[] if weights is None else [weights])
    if is_long or _is_long(list(categories.raw)):
        if weights is not None:
            raise InputError(
                "weights is for a table with a row for each person, and not for a log."
            )
        frame = _pivot_log(categories, named_columns)
    else:
        frame = (select_questions(categories) if for_fitting else categories).answers
    try:
        choices = [
            infer_categories(column, ()) if for_fitting else list(column.dropna().unique())
            for _, column in frame.items()
        ]
    except DataError as error:
        raise DataError(f"{error} See {format_option('leave_out')}.") from None
    codes = pd.DataFrame(encode(frame, choices, ()), frame.index, frame.columns)
    levels = range(max(1, *map(len, choices)))
    ratings = Ratings.from_matrix(codes.where(codes != MISSING), levels=levels, row_ids=False)
    ordered = [
        index for index, dtype in enumerate(frame.dtypes) if getattr(dtype, "ordered", False)
    ]
    are_ordered = len(ordered) == frame.shape[1] and len(set(frame.dtypes)) == 1
    answers = Answers(replace(ratings, name="answers"), choices, are_ordered, ordered)
    if weights is None:
        return answers
    parser = NumberParser(options.missing, options.decimal)
    row_weights = _parse_weights(categories.auxiliary[weights], parser)
    return answers._replace(weights=row_weights[find_codes(ratings.users, frame.index)])


def _parse_weights(column: pd.Series, parser: NumberParser) -> Array:
    """Parse a column of sampling weights, and refuse any that is missing or negative."""

    def describe_row(row: int) -> str:
        return f"The weight in {column.name!r} of the person {format_values([column.index[row]])}"

    weights = np.array(parse_values(column, parser, describe_row), float)
    for is_invalid, problem in ((np.isnan(weights), "missing"), (weights < 0, "negative")):
        if is_invalid.any():
            raise DataError(
                f"{describe_row(int(is_invalid.argmax()))} is {problem} "
                f"({is_invalid.sum():,} in all). Every weight must be a number of at least 0. "
                "Give 0 to someone who should not count."
            )
    return weights


def _pivot_log(categories: Responses, named_columns: Mapping[str, Any]) -> pd.DataFrame:
    """Pivot a log whose answers are not numbers to a table with a row for each user."""
    positions = find_columns(list(categories.raw), named_columns, ("user", "item"), "The table")
    remaining = [
        position for position in categories.question_indices if position not in positions.values()
    ]
    if "rating" not in positions and len(remaining) != 1:
        raise DataError(
            "Cannot tell which column holds the answers. Call it rating, or give --rating-column."
        )
    answer_position = positions["rating"] if "rating" in positions else remaining[0]
    answers = categories.answers.iloc[:, categories.question_indices.index(answer_position)]
    ids = categories.raw.iloc[:, [positions["user"], positions["item"]]]
    pairs = pd.MultiIndex.from_frame(ids)
    if pairs.has_duplicates:
        raise DataError("User {} answered {} twice.".format(*pairs[pairs.duplicated()][0]))
    return answers.set_axis(pairs).unstack()


def allowed_levels(answers: Answers) -> Any:
    """Return the levels that each question allows, as DPMCPM's `item_levels`."""
    levels = answers.ratings.levels
    sizes = np.array([len(choices) for choices in answers.choices])
    if (sizes == len(levels)).all():
        return "shared"
    return {item: levels[:size] for item, size in zip(answers.ratings.items, sizes, strict=True)}
