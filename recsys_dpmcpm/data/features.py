"""Facts about users or items, in the one form that `Ratings` keeps and models encode.

A column holds floats, or text, or tuples of text. A gap is NaN or None.
"""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed
from recsys_dpmcpm.data.columns import id_column
from recsys_dpmcpm.data.ids import as_index, find_codes, id_text
from recsys_dpmcpm.data.tables.frame import FrameTable, as_pandas
from recsys_dpmcpm.errors import DataError, InputError

_MOST_CATEGORIES = 100  # of one column; the rarer ones count as none
_FEWEST_MEMBERS = 3
_BANDS = 8


def keyed(frame: Any, role: str) -> pd.DataFrame:
    """Indexed by id: by its own index, or by a column of ids if that only numbers the rows."""
    if not isinstance(frame := as_pandas(frame), pd.DataFrame):
        raise InputError(f"{role}s must be a DataFrame indexed by id; got {type(frame).__name__}.")
    table = FrameTable(frame, keeps_index=True)
    outline = table.outline()
    place, evidence = id_column(outline.names, outline.sample, role)
    is_keyed = table.row_names is None and evidence == "name" and outline.names[place] != "name"
    return frame.set_index(frame.columns[place]) if is_keyed else frame


def match_rows(frame: pd.DataFrame, known: pd.Index, role: str) -> Array:
    """Each row's code in `known`, or -1."""
    codes = find_codes(frame.index, known)
    if not (codes >= 0).any():
        raise DataError(
            f"The table of features matches no {role}: its ids are {listed(frame.index, 3)}, "
            f"and the {role}s' are {listed(known, 3)}."
        )
    is_twice = frame.index.duplicated() | (pd.Index(codes).duplicated() & (codes >= 0))
    if is_twice.any():
        raise DataError(
            f"The table has two rows for the {role} {listed(frame.index[is_twice], 1)}."
        )
    return codes


def aligned(frame: Any, known: pd.Index, role: str, add_new: bool) -> pd.DataFrame:
    """A row for each of `known` and then, with `add_new`, for each other id of the frame."""
    frame = keyed(frame, role)
    if frame.shape[1] == 0 or frame.columns.has_duplicates:
        raise DataError(f"The {role}s' features need at least one column, each with its own name.")
    codes, ids = match_rows(frame, known, role), known
    if add_new and (codes < 0).any():
        new = frame.index[codes < 0]
        ids = as_index([*known, *(map(id_text, new) if known.dtype.kind not in "iuf" else new)])
        codes[codes < 0] = np.arange(len(known), len(ids))
    columns = {str(name): _tidy(column[codes >= 0]) for name, column in frame.items()}
    found = pd.DataFrame(
        {name: pd.Series(c, codes[codes >= 0], c.dtype) for name, c in columns.items()}
    )
    return found.reindex(range(len(ids))).set_axis(ids)


def _tidy(column: pd.Series) -> Array:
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
    is_multiple = any("|" in c if isinstance(c, str) else np.iterable(c) for c in present)
    tidy = (c if c is None else _several(c) if is_multiple else id_text(c) for c in cells)
    return np.fromiter(tidy, object, len(cells))


def _several(cell: Any) -> tuple[str, ...]:
    parts = cell.split("|") if isinstance(cell, str) else cell if np.iterable(cell) else [cell]
    return tuple(sorted({id_text(part).strip() for part in parts} - {""}))


class Encoded(NamedTuple):
    values: Array  # (n_members, n_columns) float32, centred on the active members; 0 for a gap
    groups: Array  # (n_columns,), the feature that each came from, counted from 0


def encode_features(frame: pd.DataFrame, is_active: Array) -> Encoded:
    """A number becomes its rank and its band, and a category an indicator."""
    blocks = []
    for _, column in frame.reset_index(drop=True).items():
        if column.dtype.kind == "f":
            ranks = column.rank(pct=True)
            bands = np.ceil(ranks * _BANDS) if column.nunique() > _BANDS else column
            block = np.column_stack([2 * ranks, _indicators(bands, is_active)])
        else:
            block = _indicators(column, is_active)
        is_known = column.notna().to_numpy()
        if (is_known & is_active).any():
            block = np.where(is_known[:, None], block - block[is_known & is_active].mean(axis=0), 0)
            blocks.append(block[:, block[is_active].std(axis=0) > 1e-9])
    blocks = [block for block in blocks if block.shape[1]]
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks]).astype(int)
    return Encoded(np.hstack([np.empty((len(frame), 0)), *blocks]).astype(np.float32), groups)


def _indicators(column: pd.Series, is_active: Array) -> Array:
    cells = column.explode().dropna()
    counts = cells[is_active[cells.index]].value_counts()
    common = counts.index[counts >= _FEWEST_MEMBERS][:_MOST_CATEGORIES]
    places, found = common.get_indexer(cells), np.zeros((len(column), len(common)))
    found[cells.index[places >= 0], places[places >= 0]] = 1
    return found
