"""A categorical table's cells as codes, and back."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.columns import SHORT_SCALE
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.limits import MAX_LEVELS

MISSING, UNSEEN = -1, -2

FEW_VALUES = 12  # so few distinct values pass for categories, whatever they are


def is_missing(column: pd.Series, markers: Sequence[Any]) -> Array:
    return np.asarray(column.isna() | column.astype(object).isin(markers))


def _distinct(column: pd.Series) -> list[Any]:
    try:
        return list(pd.unique(column.astype(object)))
    except TypeError as error:
        raise TypeError(
            f"Column {column.name!r}: each cell of the argument must be a string or a number "
            f"({error})."
        ) from None


def has_too_many_values(column: pd.Series) -> bool:
    """For categories. A column that is declared categorical may have any that a model can hold."""
    values = _distinct(present := column.dropna())
    if isinstance(column.dtype, pd.CategoricalDtype) or len(values) <= FEW_VALUES:
        return len(values) > MAX_LEVELS
    is_continuous = len(values) > SHORT_SCALE and _has_fractions(values)
    return len(values) > min(len(present) / 2, MAX_LEVELS) or is_continuous


def column_categories(column: pd.Series, markers: Sequence[Any]) -> list[Any]:
    """The column's categories, sorted. Raises or warns if it does not look categorical."""
    present = column[~is_missing(column, markers)]
    values, name = _distinct(present), f"Column {column.name!r}"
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
        kind = "continuous" if all(map(is_number, values)) else "like free text"
        kind = "like an id" if present.is_unique and not _has_fractions(values) else kind
        raise DataError(
            f"{name} looks {kind}: it has {len(values):,} distinct values in {len(present):,} "
            f"cells. Bin it, leave it out, or declare it categorical if it is (with at most "
            f"{MAX_LEVELS} categories)."
        )
    spellings = [
        re.sub(r"[.,]0*$", "", normalize("NFKC", str(value)).casefold()) for value in values
    ]
    if alike := [v for v, s in zip(values, spellings, strict=True) if spellings.count(s) > 1]:
        warn(f"{name}: {listed(alike)} look alike, but are taken as different categories.")
    return values


def is_number(value: Any) -> bool:
    return re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]\d+)?", str(value)) is not None


def _has_fractions(values: list[Any]) -> bool:
    return any(is_number(v) and not float(str(v).replace(",", ".")).is_integer() for v in values)


def encode(frame: pd.DataFrame, categories: list[list[Any]], markers: Sequence[Any]) -> Array:
    """Each cell's place among its column's categories, or MISSING or UNSEEN."""
    codes = np.empty(frame.shape, np.int64)
    for place, known in enumerate(categories):
        column = frame.iloc[:, place]
        _distinct(column)
        found = pd.Index(known, dtype=object).get_indexer(pd.Index(column, dtype=object))
        codes[:, place] = np.where(
            is_missing(column, markers), MISSING, np.where(found < 0, UNSEEN, found)
        )
        if (codes[:, place] == UNSEEN).any():
            warn(
                f"Column {column.name!r} has values that were not seen at fitting "
                f"({listed(column[codes[:, place] == UNSEEN].unique(), 3)}). They are kept, but "
                "tell the model nothing."
            )
    return codes


def fill_column(column: pd.Series, gaps: Array, values: list[Any]) -> pd.Series:
    """The column with its gaps filled, in its own dtype wherever that can hold the values."""
    cells = column.to_numpy(object, copy=True)
    cells[gaps] = pd.Series(values, dtype=object).to_numpy()
    filled = pd.Series(cells, column.index, dtype=object, name=column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        new = [value for value in dict.fromkeys(values) if value not in column.cat.categories]
        return filled.astype(column.cat.add_categories(new).dtype)
    try:
        typed = filled.astype(column.dtype)
    except (ValueError, TypeError):  # one new row whose only cell here is NaN has a float dtype
        return filled
    return typed if (typed.astype(object) == filled).all() else filled
