"""Classes that the caller brings: from their labels to a code for each user, and the names."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, option, warn
from recsys_dpmcpm.data.features import keyed
from recsys_dpmcpm.data.ids import find_codes, id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.frame import as_pandas
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.limits import MAX_CLASSES

NO_LABEL = "(no label)"


def keyed_like_rows(labels: Any, data: Ratings | pd.DataFrame, users: pd.Index) -> pd.Series | str:
    """Labels in any form, as a Series by user or as the name of a fact."""
    if isinstance(labels := as_pandas(labels), str):
        return labels
    if isinstance(labels, Mapping):
        return pd.Series(labels)
    if isinstance(labels, pd.DataFrame):
        return only_column(keyed(labels, "user"))
    rows = users if isinstance(data, Ratings) else _users_of_rows(data, users)
    if isinstance(labels, pd.Series):
        is_a_column = isinstance(data, pd.DataFrame) and labels.index.identical(data.index)
        return labels.set_axis(rows) if is_a_column and rows is not None else labels
    if rows is None or np.ndim(labels) != 1 or len(labels) != len(rows):
        raise InputError(
            f"labels must be a Series indexed by user, or a flat list with one label for each of "
            f"the {len(users):,} users, in the order of data.users or of a table's rows."
        )
    return pd.Series(labels, rows)


def only_column(frame: pd.DataFrame) -> pd.Series:
    """Of a table of labels by user. Of several columns, the one called `class` is taken."""
    if frame.shape[1] != 1 and "class" not in frame:
        raise DataError(
            "A table of labels needs the users' ids and one other column, or a column called "
            f"'class'. This one has {listed(frame.columns)}."
        )
    return frame["class"] if "class" in frame else frame.iloc[:, 0]


def _users_of_rows(frame: pd.DataFrame, users: pd.Index) -> pd.Index | None:
    """Each row's user, if the table has a row for each."""
    if len(frame) != len(users):
        return None
    columns = [pd.Index(column) for _, column in frame.items()]
    # An index that only counts the rows may equal the ids by chance, so it is tried last.
    for ids in [*columns, frame.index] if frame.index.name is None else [frame.index, *columns]:
        if ids.is_unique and not ids.hasnans and (find_codes(ids, users) >= 0).all():
            return ids
    return None


def _by_user(labels: pd.Series | str, facts: pd.DataFrame) -> pd.Series:
    users = facts.index
    if isinstance(labels, str):
        if labels not in facts:
            raise InputError(
                f"labels names {labels!r}, which is no column of the facts in {option('users')}"
                + (f": they are {listed(facts.columns)}." if facts.shape[1] else ".")
            )
        return facts[labels]
    codes = find_codes(labels.index, users)
    if not (codes >= 0).any():
        raise DataError(
            f"The labels match no user: their ids are {listed(labels.index, 3)}, and the users' "
            f"are {listed(users, 3)}."
        )
    only_counts = isinstance(labels.index, pd.RangeIndex) and labels.index.start == 0
    if only_counts and len(labels) == len(users) and (codes < 0).any():
        raise DataError(
            "The labels' index counts 0, 1, 2, ..., and those are not the users' ids. Index them "
            "by user, or give their .to_numpy() if they are in the order of data.users."
        )
    if (is_twice := pd.Index(codes).duplicated() & (codes >= 0)).any():
        raise DataError(f"The user {listed(labels.index[is_twice], 1)} has two labels.")
    return labels[codes >= 0].set_axis(users[codes[codes >= 0]]).reindex(users)


def coded_labels(
    labels: pd.Series | str, facts: pd.DataFrame, n_classes: int | None
) -> tuple[Array, tuple[str, ...]]:
    """Each user's class from 0, and the classes' names, which the labels 1, 2, ... do not need."""
    labels = _by_user(labels, facts)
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
        raise DataError(f"Two of the labels are written alike: {listed(values, MAX_CLASSES)}.")
    if n_without := int((codes < 0).sum()):
        warn(f"{n_without:,} of {len(codes):,} users have no label, and form the class {NO_LABEL}.")
        return np.where(codes < 0, len(names), codes), (*names, NO_LABEL)
    is_numbered = names == tuple(map(str, range(1, len(names) + 1)))
    return codes, () if is_numbered else names
