"""Encode the columns of a categorical table as integer codes, and fill in imputed values."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.columns import MAX_SCALE_LEVELS
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.limits import MAX_LEVELS

MISSING, UNSEEN = -1, -2

# Heuristic: a column with at most this many distinct values is categorical, whatever it holds.
MAX_ALWAYS_CATEGORICAL = 12


def is_missing(column: pd.Series, markers: Sequence[Any]) -> Array:
    """Return a mask of the cells that are null or equal to one of the missing-value markers."""
    return np.asarray(column.isna() | column.astype(object).isin(markers))


def _unique_values(column: pd.Series) -> list[Any]:
    try:
        return list(pd.unique(column.astype(object)))
    except TypeError as error:
        raise TypeError(
            f"Column {column.name!r}: each cell of the argument must be a string or a number "
            f"({error})."
        ) from None


def has_too_many_values(column: pd.Series) -> bool:
    """Return whether the column has too many distinct values to be treated as categorical.

    A column with a categorical dtype may have as many as a model can hold, `MAX_LEVELS`.
    """
    present = column.dropna()
    values = _unique_values(present)
    if isinstance(column.dtype, pd.CategoricalDtype) or len(values) <= MAX_ALWAYS_CATEGORICAL:
        return len(values) > MAX_LEVELS
    is_continuous = len(values) > MAX_SCALE_LEVELS and _has_fractions(values)
    return len(values) > min(len(present) / 2, MAX_LEVELS) or is_continuous


def infer_categories(column: pd.Series, markers: Sequence[Any]) -> list[Any]:
    """Return the column's sorted categories. Raise or warn if it does not look categorical."""
    present = column[~is_missing(column, markers)]
    values, name = _unique_values(present), f"Column {column.name!r}"
    if not values:
        raise DataError(f"{name} is wholly empty, so nothing can be learnt of it. Leave it out.")
    if any(isinstance(value, float | np.floating) and np.isinf(value) for value in values):
        raise DataError(f"{name} holds an infinite value.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = [value for value in column.cat.categories if value not in markers]
    else:
        values.sort(
            key=lambda value: (0, value, "") if isinstance(value, Real) else (1, 0, str(value))
        )
    if has_too_many_values(present) or len(values) > MAX_LEVELS:
        if present.is_unique and not _has_fractions(values):
            description = "like an id"
        elif all(map(is_number, values)):
            description = "continuous"
        else:
            description = "like free text"
        raise DataError(
            f"{name} looks {description}: it has {len(values):,} distinct values in "
            f"{len(present):,} cells. Bin it, leave it out, or declare it categorical if it is "
            f"(with at most {MAX_LEVELS} categories)."
        )
    spellings = [
        re.sub(r"[.,]0*$", "", normalize("NFKC", str(value)).casefold()) for value in values
    ]
    if near_duplicates := [
        v for v, s in zip(values, spellings, strict=True) if spellings.count(s) > 1
    ]:
        warn(
            f"{name}: {format_values(near_duplicates)} look alike, but are taken as different "
            "categories."
        )
    return values


def is_number(value: Any) -> bool:
    """Return whether the value is written as a number, with a decimal point or comma."""
    return re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]\d+)?", str(value)) is not None


def _has_fractions(values: list[Any]) -> bool:
    return any(is_number(v) and not float(str(v).replace(",", ".")).is_integer() for v in values)


def encode(frame: pd.DataFrame, categories: list[list[Any]], markers: Sequence[Any]) -> Array:
    """Return each cell's index among its column's categories, or MISSING or UNSEEN."""
    codes = np.empty(frame.shape, np.int64)
    for index, column_levels in enumerate(categories):
        column = frame.iloc[:, index]
        _unique_values(column)  # raises a TypeError that names the column if a cell is unhashable
        positions = pd.Index(column_levels, dtype=object).get_indexer(
            pd.Index(column, dtype=object)
        )
        codes[:, index] = np.where(
            is_missing(column, markers), MISSING, np.where(positions < 0, UNSEEN, positions)
        )
        if (codes[:, index] == UNSEEN).any():
            warn(
                f"Column {column.name!r} has values that were not seen at fitting "
                f"({format_values(column[codes[:, index] == UNSEEN].unique(), 3)}). They are "
                "kept, but tell the model nothing."
            )
    return codes


def fill_column(column: pd.Series, missing_mask: Array, values: list[Any]) -> pd.Series:
    """Return the column with its missing values filled, in its dtype if that can hold `values`."""
    cells = column.to_numpy(object, copy=True)
    cells[missing_mask] = pd.Series(values, dtype=object).to_numpy()
    filled = pd.Series(cells, column.index, dtype=object, name=column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        new_categories = [
            value for value in dict.fromkeys(values) if value not in column.cat.categories
        ]
        return filled.astype(column.cat.add_categories(new_categories).dtype)
    try:
        converted = filled.astype(column.dtype)
    except (ValueError, TypeError):  # one new row whose only cell here is NaN has a float dtype
        return filled
    return converted if (converted.astype(object) == filled).all() else filled
