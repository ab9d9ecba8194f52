"""Ratings from DataFrames, arrays and sparse matrices."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.assemble import Coded, assemble, assemble_matrix, once_each
from recsys_dpmcpm.data.columns import find_log_columns, names_ids, role_of, steady_titles
from recsys_dpmcpm.data.ids import as_index, ids_from_text
from recsys_dpmcpm.data.rows import Rows
from recsys_dpmcpm.data.values import (
    NumberParser,
    holds_words,
    parse_each,
    parse_times,
    seconds_of,
    tidy_times,
)
from recsys_dpmcpm.errors import DataError


def as_pandas(table: Any) -> Any:
    """A polars or Arrow table as a DataFrame, and anything else as it is."""
    if isinstance(table, pd.DataFrame | pd.Series) or not hasattr(table, "__arrow_c_stream__"):
        return table
    import pyarrow

    # Without this, one gap would turn a column of long ids into rounded floats.
    return pyarrow.table(table).to_pandas(integer_object_nulls=True)


def _with_row_ids(matrix: Any, is_foreign: bool, source: str) -> Any:
    """polars and Arrow have no index, so a pivot's ids are its first column, and its names text."""
    if not isinstance(matrix, pd.DataFrame) or matrix.shape[1] < 2:
        return matrix
    first, rest = matrix.iloc[:, 0], matrix.iloc[:, 1:]
    has_no_index = matrix.index.name is None and isinstance(matrix.index, pd.RangeIndex)
    are_ids = has_no_index and (role_of(first.name) == "user" or str(first.name).lower() == "id")
    if is_foreign and has_no_index and not are_ids and first.is_unique and not first.hasnans:
        numbers = rest.apply(pd.to_numeric, errors="coerce")
        is_amount = pd.api.types.is_numeric_dtype(first)
        is_off_scale = (
            is_amount and not first.between(numbers.min().min(), numbers.max().max()).all()
        )
        are_ids = (
            names_ids(first.name) or not is_amount or (first.dtype.kind in "iu" and is_off_scale)
        )
        if not are_ids and first.dtype.kind in "iu" and len(first) > 1:
            raise DataError(
                f"{source}: the column {first.name!r} may be ids or ratings. Call it user, or give "
                "the ratings alone as a NumPy array."
            )
    matrix = rest.set_axis(as_index(first.tolist())) if are_ids else matrix
    return matrix.set_axis(ids_from_text(list(map(str, matrix))), axis=1) if is_foreign else matrix


def _distinct(cells: Any, place_of: Callable[[int], str]) -> tuple[Array, list[Any], Any]:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return codes, list(np.asarray(distinct)), lambda code: place_of(int(np.argmax(codes == code)))


def _code_ratings(cells: Any, number: NumberParser, place_of: Callable[[int], str]) -> Coded:
    codes, distinct, place_of_code = _distinct(cells, place_of)
    return Coded(codes, pd.Index(parse_each(distinct, number, place_of_code)))


def _times(cells: pd.Series, place_of: Callable[[int], str]) -> Array | None:
    if pd.api.types.is_datetime64_any_dtype(cells):
        return tidy_times(seconds_of(cells))
    if pd.api.types.is_numeric_dtype(cells):
        return tidy_times(cells.to_numpy(float if cells.hasnans else None, copy=True))
    codes, distinct, place_of_code = _distinct(cells, place_of)
    return tidy_times(parse_times(distinct, None, place_of_code)[codes])


def rows_from_frame(
    frame: Any,
    chosen: Mapping[str, Any],
    number: NumberParser,
    duplicates: str,
    implicit: bool | None,
    source: str = "The table",
) -> tuple[Rows, dict[Any, str], bool]:
    """The ratings, any titles that the table gives, and whether it is a log without ratings."""
    if not isinstance(frame := as_pandas(frame), pd.DataFrame):
        raise DataError(f"Expected a pandas, polars or Arrow table, got {type(frame).__name__}.")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    roles = {**chosen, "title": None}
    places, implicit = find_log_columns(list(frame.columns), roles, implicit, source)
    is_guessed = "timestamp" in places and chosen["timestamp"] is None
    if is_guessed and holds_words(frame.iloc[:200, places["timestamp"]]):
        del places["timestamp"]
    filled = frame.iloc[:, list(places.values())].notna().any(axis=1).to_numpy()
    frame = frame if filled.all() else frame[filled]
    columns = {role: frame.iloc[:, place] for role, place in places.items()}

    def place_in(role: str) -> Callable[[int], str]:
        return lambda row: f"{source}, row {frame.index[row]}, column {columns[role].name!r}"

    ids = {}
    for role in ("user", "item"):
        codes, distinct = pd.factorize(columns[role])
        if (codes < 0).any():
            raise DataError(f"{place_in(role)(int(np.argmin(codes)))}: the {role} is missing.")
        ids[role] = Coded(codes, as_index(distinct))
    ratings = assemble(
        ids["user"],
        ids["item"],
        _code_ratings(columns["rating"], number, place_in("rating"))
        if "rating" in columns
        else once_each(len(frame)),
        _times(columns["timestamp"], place_in("timestamp")) if "timestamp" in columns else None,
        duplicates,
        source,
        lambda row: f"row {frame.index[row]}",
        implicit,
    )
    if "title" not in columns:
        return ratings, {}, implicit
    is_given = columns["title"].notna().to_numpy()
    named = steady_titles(
        ids["item"].codes[is_given], columns["title"].to_numpy()[is_given]
    ).astype(str)
    return ratings, dict(zip(ids["item"].values[named.index], named, strict=True)), implicit


def rows_from_matrix(matrix: Any, number: NumberParser, source: str = "The matrix") -> Rows:
    matrix = _with_row_ids(as_pandas(matrix), not isinstance(matrix, pd.DataFrame), source)
    if np.ma.isMaskedArray(matrix):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    if hasattr(matrix, "tocoo"):
        stored = matrix.tocoo()
        users, items = (pd.RangeIndex(size) for size in stored.shape)
        rows, columns, cells = stored.row, stored.col, stored.data
        if pd.Index(rows.astype(np.int64) * len(items) + columns).has_duplicates:
            raise DataError(f"{source} stores a cell twice. Use from_frame to settle repeats.")
    else:
        if not isinstance(matrix, pd.DataFrame) and np.asarray(matrix, object).ndim != 2:
            raise DataError(f"{source} must have two dimensions: users x items.")
        frame = pd.DataFrame(matrix)
        users, items = as_index(frame.index), as_index(frame.columns)
        rows, columns = np.nonzero(frame.notna().to_numpy())
        cells = frame.to_numpy()[rows, columns]

    def place_of(cell: int) -> str:
        return f"{source}, row {users[rows[cell]]}, column {items[columns[cell]]}"

    rating = _code_ratings(cells, number, place_of)
    return assemble_matrix(users, items, rows, columns, rating, source)
