"""What `find_classes` is given, as ratings: a log, a matrix, or a table of any categories."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import check_choice, listed, option, warn
from recsys_dpmcpm.data.categories import MISSING, column_categories, encode
from recsys_dpmcpm.data.columns import find_columns, names_ids, role_of
from recsys_dpmcpm.data.ids import as_index, id_text, ids_from_text
from recsys_dpmcpm.data.plausibility import foreign_columns
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.values import NumberParser
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.limits import MAX_LEVELS

NO_ANSWER = "(missing)"

_FEW_ROWS = 12  # so few rows can all differ in a column that is no id


class Answers(NamedTuple):
    """Item j's answer of level code c is `choices[j][c]`."""

    ratings: Ratings
    choices: Sequence[Sequence[Any]]
    are_ordered: bool  # then every item has the same choices
    ordered_items: Sequence[int] = ()  # otherwise, those whose own choices were declared in order


def is_long(frame: pd.DataFrame) -> bool:
    names = [*frame.index.names, *frame.columns]
    return {"user", "item"} <= {role_of(name) for name in names if name is not None}


def _id_column(frame: pd.DataFrame) -> Any:
    """A column that is named like ids, or else a first column of whole numbers or text, with no
    value twice."""
    for place, (name, column) in enumerate(frame.items()):
        if column.hasnans or not column.is_unique:
            continue
        is_fraction = NumberParser().accepts(column.iloc[0]) and any(
            "." in id_text(value) for value in column
        )
        if names_ids(name) or (place == 0 and len(column) > _FEW_ROWS and not is_fraction):
            return name
    return None


def by_user(frame: pd.DataFrame, leave_out: Sequence[Any], user: Any = None) -> pd.DataFrame:
    """The columns that count, with the users' ids as the index."""
    if frame.columns.has_duplicates:
        raise DataError(f"Two columns are called {frame.columns[frame.columns.duplicated()][0]!r}.")
    names = {str(name): name for name in frame.columns}
    left = [names[check_choice("A column to leave out", str(name), names)] for name in leave_out]
    if user is not None:
        user = frame.columns[
            find_columns(list(frame.columns), {"user": user}, (), "The table")["user"]
        ]
    elif isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        user = _id_column(frame)
    if user is not None:
        ids = frame[user].tolist()
        frame = frame.set_axis(ids_from_text(ids) if {*map(type, ids)} == {str} else as_index(ids))
    frame = frame.drop(columns=[*left, *([] if user is None else [user])])
    if 0 in frame.shape:
        raise DataError(f"The table has {len(frame):,} rows and {frame.shape[1]} columns to use.")
    return frame


def _check_input(data: Any, leave_out: Sequence[Any]) -> None:
    if not isinstance(data, Ratings | pd.DataFrame):
        raise InputError(
            f"Expected Ratings or a DataFrame, got {type(data).__name__}. For a file, use "
            "read_ratings; for an array, Ratings.from_matrix."
        )
    if len(leave_out) and (isinstance(data, Ratings) or is_long(data)):
        raise InputError("leave_out is for a table with a row for each user.")


def as_ratings(data: Any, leave_out: Sequence[Any]) -> Ratings:
    _check_input(data, leave_out)
    if isinstance(data, Ratings):
        return data
    try:
        if is_long(data):
            return Ratings.from_frame(data)
        ratings = Ratings.from_matrix(_ranks_of_ordered(by_user(data, leave_out)))
    except DataError as error:
        raise with_hint_of_words(error) from None
    if len(foreign := foreign_columns(ratings)):
        warn(f"The columns {listed(foreign)} do not look like ratings. See leave_out.")
    return ratings


def with_hint_of_words(error: DataError) -> DataError:
    if not any(cause in str(error) for cause in ("is not a number", "cannot tell what the col")):
        return error
    return DataError(
        f"{error} For answers in words, use by='answers' (--by answers); to pass over a column, "
        f"{option('leave_out')}."
    )


def _shared_order(frame: pd.DataFrame) -> list[Any] | None:
    """The categories of a table whose columns are all the same ordered categorical."""
    first = frame.dtypes.iloc[0]
    is_shared = getattr(first, "ordered", False) and all(kind == first for kind in frame.dtypes)
    return list(first.categories) if is_shared else None


def _ranks_of_ordered(frame: pd.DataFrame) -> pd.DataFrame:
    order = _shared_order(frame)
    if order is None or all(isinstance(value, Real) for value in order):
        return frame
    return frame.apply(lambda column: (column.cat.codes + 1).where(column.notna()))


def pivoted(frame: pd.DataFrame, chosen: Mapping[str, Any]) -> pd.DataFrame:
    """A log whose answers are not numbers, with a row for each user."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    at = find_columns(list(frame.columns), chosen, ("user", "item"), "The table")
    others = [place for place in range(frame.shape[1]) if place not in at.values()]
    if "rating" not in at and len(others) != 1:
        raise DataError(
            "Cannot tell which column holds the answers. Call it rating, or give --rating-column."
        )
    user, item, answer = frame.columns[
        [at["user"], at["item"], at["rating"] if "rating" in at else others[0]]
    ]
    if frame.duplicated([user, item]).any():
        twice = frame[frame.duplicated([user, item])].iloc[0]
        raise DataError(f"User {twice[user]} answered {twice[item]} twice.")
    return frame.pivot(index=user, columns=item, values=answer)


def as_answers(
    data: Any, leave_out: Sequence[Any], user: Any = None, *, for_fitting: bool = True
) -> Answers:
    """New people's table may have a column that is empty, or that is no question."""
    _check_input(data, leave_out)
    if isinstance(data, Ratings) and data.implicit:
        chosen = replace(data, levels=np.ones(1), level_codes=np.zeros(len(data)), implicit=False)
        return Answers(chosen, [["yes"]] * data.n_items, False)
    if isinstance(data, Ratings):
        if len(data.levels) > MAX_LEVELS:
            raise DataError(
                f"These ratings have {len(data.levels):,} distinct values, which are too many for "
                "categories. Group by taste, or bin them with bin_ratings (--bins)."
            )
        return Answers(data, [data.levels.tolist()] * data.n_items, True)
    frame = by_user(
        pivoted(data, dict.fromkeys(("user", "item", "rating"))) if is_long(data) else data,
        leave_out,
        user,
    )
    try:
        choices = [
            column_categories(column, ()) if for_fitting else list(column.dropna().unique())
            for _, column in frame.items()
        ]
    except DataError as error:
        raise DataError(f"{error} See {option('leave_out')}.") from None
    codes = pd.DataFrame(encode(frame, choices, ()), frame.index, frame.columns)
    ratings = Ratings.from_matrix(
        codes.where(codes != MISSING), levels=range(max(1, *map(len, choices)))
    )
    ordered = [at for at, kind in enumerate(frame.dtypes) if getattr(kind, "ordered", False)]
    are_ordered = _shared_order(frame) is not None
    return Answers(replace(ratings, name="answers"), choices, are_ordered, ordered)


def allowed_choices(answers: Answers) -> Any:
    """As DPMCPM's `item_levels`."""
    levels = answers.ratings.levels
    sizes = np.array([len(each) for each in answers.choices])
    if (sizes == len(levels)).all():
        return "shared"
    return {item: levels[:size] for item, size in zip(answers.ratings.items, sizes, strict=True)}
