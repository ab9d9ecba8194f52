"""Side information about users or items: aligning it with their ids, and encoding it.

In the form that `Ratings` stores, a column holds floats, text, or tuples of text. A missing value
is NaN or None.
"""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values
from recsys_dpmcpm.data.columns import infer_id_column
from recsys_dpmcpm.data.ids import as_index, find_codes, id_text
from recsys_dpmcpm.data.tables.frame import FrameTable, as_pandas
from recsys_dpmcpm.errors import DataError, InputError

# These limits are heuristics.
_MAX_CATEGORIES = 100  # per column; the rarer ones get no indicator
_MIN_CATEGORY_COUNT = 3
_N_QUANTILE_BINS = 8


def index_by_id(frame: Any, role: str) -> pd.DataFrame:
    """Index a table by id: by its index, or by its id column if the index only numbers the rows."""
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{role}s must be a DataFrame indexed by id; got {type(frame).__name__}.")
    table = FrameTable(frame, keep_index=True)
    outline = table.sniff_schema()
    position, evidence = infer_id_column(outline.names, outline.sample, role)
    has_id_column = (
        table.row_names is None and evidence == "name" and outline.names[position] != "name"
    )
    return frame.set_index(frame.columns[position]) if has_id_column else frame


def match_rows(frame: pd.DataFrame, known: pd.Index, role: str) -> Array:
    """Return each row's code in `known`, or -1. Raise if no row matches, or an id has two."""
    codes = find_codes(frame.index, known)
    if not (codes >= 0).any():
        raise DataError(
            f"The table of features matches no {role}: its ids are "
            f"{format_values(frame.index, 3)}, and the {role}s' are {format_values(known, 3)}."
        )
    is_duplicate = frame.index.duplicated() | (pd.Index(codes).duplicated() & (codes >= 0))
    if is_duplicate.any():
        raise DataError(
            f"The table has two rows for the {role} {format_values(frame.index[is_duplicate], 1)}."
        )
    return codes


def align_features(frame: Any, known: pd.Index, role: str, add_new: bool) -> pd.DataFrame:
    """Return the features with a row for each `known` id and, with `add_new`, each other id."""
    frame = index_by_id(frame, role)
    if frame.shape[1] == 0 or frame.columns.has_duplicates:
        raise DataError(f"The {role}s' features need at least one column, each with its own name.")
    codes, ids = match_rows(frame, known, role), known
    if add_new and (codes < 0).any():
        new = frame.index[codes < 0]
        new_ids = new if known.dtype.kind in "iuf" else map(id_text, new)
        ids = as_index([*known, *new_ids])
        codes[codes < 0] = np.arange(len(known), len(ids))
    columns = {str(name): _normalise_column(column[codes >= 0]) for name, column in frame.items()}
    features = pd.DataFrame(
        {name: pd.Series(c, codes[codes >= 0], c.dtype) for name, c in columns.items()}
    )
    return features.reindex(range(len(ids))).set_axis(ids)


def _normalise_column(column: pd.Series) -> Array:
    """Convert a column to floats, text or tuples of text. A date becomes a fractional year."""
    if pd.api.types.is_datetime64_any_dtype(column):
        column = column.dt.year + (column.dt.dayofyear - 1) / 366
    cells = [None if pd.isna(cell) is True else cell for cell in column.astype(object)]
    present = [cell for cell in cells if cell is not None]
    if column.name == "title":  # a bar or a number in it is part of the text
        return np.array([None if cell is None else id_text(cell) for cell in cells], object)
    if column.dtype != "category" and all(isinstance(cell, Real | np.bool_) for cell in present):
        numbers = np.array([np.nan if cell is None else cell for cell in cells], float)
        if np.isinf(numbers).any():
            raise DataError(f"The feature {column.name!r} holds an infinite value.")
        return numbers
    is_multi_label = any("|" in c if isinstance(c, str) else np.iterable(c) for c in present)
    convert = _split_categories if is_multi_label else id_text
    converted = (None if cell is None else convert(cell) for cell in cells)
    return np.fromiter(converted, object, len(cells))


def _split_categories(cell: Any) -> tuple[str, ...]:
    """Return the sorted categories of a cell, which is a list or text joined by "|"."""
    if isinstance(cell, str):
        cell = cell.split("|")
    labels = cell if np.iterable(cell) else [cell]
    return tuple(sorted({id_text(label).strip() for label in labels} - {""}))


class EncodedFeatures(NamedTuple):
    """A numeric design matrix, and the feature behind each of its columns."""

    values: Array  # (n_rows, n_columns) float32, centred on the active rows; 0 where missing
    groups: Array  # (n_columns,), the feature that each came from, counted from 0


def encode_features(frame: pd.DataFrame, is_active: Array) -> EncodedFeatures:
    """Encode a number as its rank and a one-hot quantile bin, and a category as one-hot columns.

    `is_active` marks the rows that have ratings, on which the columns are selected and centred.
    """
    blocks = []
    for _, column in frame.reset_index(drop=True).items():
        if column.dtype.kind == "f":
            ranks = column.rank(pct=True)
            bins = (
                np.ceil(ranks * _N_QUANTILE_BINS) if column.nunique() > _N_QUANTILE_BINS else column
            )
            block = np.column_stack([2 * ranks, _one_hot(bins, is_active)])
        else:
            block = _one_hot(column, is_active)
        is_known = column.notna().to_numpy()
        if (is_known & is_active).any():
            block = np.where(is_known[:, None], block - block[is_known & is_active].mean(axis=0), 0)
            blocks.append(block[:, block[is_active].std(axis=0) > 1e-9])
    blocks = [block for block in blocks if block.shape[1]]
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks]).astype(int)
    return EncodedFeatures(
        np.hstack([np.empty((len(frame), 0)), *blocks]).astype(np.float32), groups
    )


def _one_hot(column: pd.Series, is_active: Array) -> Array:
    """One-hot encode the categories that are common enough among the active rows."""
    cells = column.explode().dropna()
    counts = cells[is_active[cells.index]].value_counts()
    common = counts.index[counts >= _MIN_CATEGORY_COUNT][:_MAX_CATEGORIES]
    positions = common.get_indexer(cells)
    one_hot = np.zeros((len(column), len(common)))
    one_hot[cells.index[positions >= 0], positions[positions >= 0]] = 1
    return one_hot
