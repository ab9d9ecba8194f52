"""Aligns the caller's own class labels with the users, and encodes them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_option, format_values, warn
from recsys_dpmcpm.data.features import index_by_id
from recsys_dpmcpm.data.ids import find_codes, id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.frame import as_pandas
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.limits import MAX_CLASSES

NO_LABEL = "(no label)"


def labels_to_series(labels: Any, data: Ratings | pd.DataFrame, users: pd.Index) -> pd.Series | str:
    """Convert labels in any accepted form to a Series by user. A covariate's name is kept."""
    labels = as_pandas(labels)
    if isinstance(labels, str):
        return labels
    if isinstance(labels, Mapping):
        return pd.Series(labels)
    if isinstance(labels, pd.DataFrame):
        return get_label_column(index_by_id(labels, "user"))
    rows = users if isinstance(data, Ratings) else _find_row_users(data, users)
    if isinstance(labels, pd.Series):
        is_column_of_data = isinstance(data, pd.DataFrame) and labels.index.identical(data.index)
        return labels.set_axis(rows) if is_column_of_data and rows is not None else labels
    if rows is None or np.ndim(labels) != 1 or len(labels) != len(rows):
        raise InputError(
            f"labels must be a Series indexed by user, or a flat list with one label for each of "
            f"the {len(users):,} users, in the order of data.users or of a table's rows."
        )
    return pd.Series(labels, rows)


def get_label_column(frame: pd.DataFrame) -> pd.Series:
    """Return the labels in a table by user: its only column, or the one called `class`."""
    if frame.shape[1] != 1 and "class" not in frame:
        raise DataError(
            "A table of labels needs the users' ids and one other column, or a column called "
            f"'class'. This one has {format_values(frame.columns)}."
        )
    return frame["class"] if "class" in frame else frame.iloc[:, 0]


def _find_row_users(frame: pd.DataFrame, users: pd.Index) -> pd.Index | None:
    """Return each row's user id, or None unless the table has one row for each user."""
    if len(frame) != len(users):
        return None
    columns = [pd.Index(column) for _, column in frame.items()]
    # An index that only counts the rows may equal the ids by chance, so it is tried last.
    candidates = [*columns, frame.index] if frame.index.name is None else [frame.index, *columns]
    for ids in candidates:
        if ids.is_unique and not ids.hasnans and (find_codes(ids, users) >= 0).all():
            return ids
    return None


def _align_labels(labels: pd.Series | str, covariates: pd.DataFrame) -> pd.Series:
    """Return a label for each user in the index of `covariates`, or NaN if they have none."""
    users = covariates.index
    if isinstance(labels, str):
        if labels not in covariates:
            raise InputError(
                f"labels names {labels!r}, which is no column of the facts in "
                f"{format_option('users')}"
                + (
                    f": they are {format_values(covariates.columns)}."
                    if covariates.shape[1]
                    else "."
                )
            )
        return covariates[labels]
    codes = find_codes(labels.index, users)
    if not (codes >= 0).any():
        raise DataError(
            f"The labels match no user: their ids are {format_values(labels.index, 3)}, and the "
            f"users' are {format_values(users, 3)}."
        )
    has_default_index = isinstance(labels.index, pd.RangeIndex) and labels.index.start == 0
    if has_default_index and len(labels) == len(users) and (codes < 0).any():
        raise DataError(
            "The labels' index counts 0, 1, 2, ..., and those are not the users' ids. Index them "
            "by user, or give their .to_numpy() if they are in the order of data.users."
        )
    is_duplicate = pd.Index(codes).duplicated() & (codes >= 0)
    if is_duplicate.any():
        raise DataError(f"The user {format_values(labels.index[is_duplicate], 1)} has two labels.")
    return labels[codes >= 0].set_axis(users[codes[codes >= 0]]).reindex(users)


def encode_labels(
    labels: pd.Series | str, covariates: pd.DataFrame, n_classes: int | None
) -> tuple[Array, tuple[str, ...]]:
    """Return each user's class from 0, and the classes' names. Labels 1, 2, ... need none."""
    labels = _align_labels(labels, covariates)
    sizes = labels.value_counts()
    values = list(sizes.index[sizes > 0])
    if getattr(labels.dtype, "ordered", False):
        values = [value for value in labels.cat.categories if value in values]
    elif all(isinstance(value, Real) for value in values):
        values.sort()
    if not 1 <= len(values) <= MAX_CLASSES:
        raise DataError(
            f"The labels name {len(values):,} classes, and there can be from 1 to {MAX_CLASSES}."
        )
    if n_classes not in (None, len(values)):
        raise InputError(f"n_classes is {n_classes}, but the labels name {len(values)} classes.")
    codes = pd.Index(values, dtype=object).get_indexer(pd.Index(labels, dtype=object))
    names = tuple(" ".join(id_text(value).split()) for value in values)
    if len(set(names)) < len(names):
        raise DataError(
            f"Two of the labels are written alike: {format_values(values, MAX_CLASSES)}."
        )
    if n_unlabelled := int((codes < 0).sum()):
        warn(
            f"{n_unlabelled:,} of {len(codes):,} users have no label, and form the class "
            f"{NO_LABEL}."
        )
        return np.where(codes < 0, len(names), codes), (*names, NO_LABEL)
    is_numbered = names == tuple(map(str, range(1, len(names) + 1)))
    return codes, () if is_numbered else names
