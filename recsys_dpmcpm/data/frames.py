"""Ratings from DataFrames, arrays and sparse matrices."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.assemble import Coded, assemble, assemble_matrix, once_each
from recsys_dpmcpm.data.columns import find_log_columns
from recsys_dpmcpm.data.ids import as_index
from recsys_dpmcpm.data.rows import Rows
from recsys_dpmcpm.data.values import NumberParser, parse_each, parse_times, seconds_of, tidy_times
from recsys_dpmcpm.errors import DataError


def _distinct(cells: Any, place_of: Callable[[int], str]) -> tuple[Array, list[Any], Any]:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return codes, list(np.asarray(distinct)), lambda code: place_of(int(np.argmax(codes == code)))


def _code_ratings(cells: Any, missing: Any, place_of: Callable[[int], str]) -> Coded:
    codes, distinct, place_of_code = _distinct(cells, place_of)
    return Coded(codes, pd.Index(parse_each(distinct, NumberParser(missing), place_of_code)))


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
    missing: Any,
    duplicates: str,
    implicit: bool | None,
    source: str = "The table",
) -> tuple[Rows, dict[Any, str], bool]:
    """The ratings, any titles that the table gives, and whether it is a log without ratings."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Expected a pandas DataFrame, got {type(frame).__name__}.")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    roles = {**chosen, "title": None}
    places, implicit = find_log_columns(list(frame.columns), roles, implicit, source)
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
        _code_ratings(columns["rating"], missing, place_in("rating"))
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
    named = columns["title"].groupby(ids["item"].codes).first().dropna().astype(str)
    return ratings, dict(zip(ids["item"].values[named.index], named, strict=True)), implicit


def rows_from_matrix(matrix: Any, missing: Any, source: str = "The matrix") -> Rows:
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

    rating = _code_ratings(cells, missing, place_of)
    return assemble_matrix(users, items, rows, columns, rating, source)
