"""Covariates, such as age, which the public names call "facts".

They describe the classes and play no part in fitting them.
"""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.category_order import infer_order
from recsys_dpmcpm.data.features import index_by_id, match_rows
from recsys_dpmcpm.data.ids import id_text

OTHER, UNKNOWN = "(the rest)", "(unknown)"

# Heuristics for what a table or a legend can usefully show.
_MAX_CATEGORIES = 50
_N_SHOWN_CATEGORIES = 5
_MAX_SHOWN_ORDINAL_CATEGORIES = 10
_MAX_CATEGORY_CODE = 9


def join_covariates(covariates: Any, ids: pd.Index, role: str = "user") -> pd.DataFrame:
    """Return a row for each of `ids`. The table's ids are its index, or a column named like ids."""
    covariates = index_by_id(covariates, role)
    codes = match_rows(covariates, ids, role)
    joined = covariates[codes >= 0].set_axis(ids[codes[codes >= 0]])
    if len(joined) < len(ids):
        warn(f"{len(ids) - len(joined):,} of {len(ids):,} {role}s have no row among the facts.")
    return joined.reindex(ids).rename(columns=str)


def is_continuous(column: pd.Series) -> bool:
    """Return whether a column is a quantity. Single digits are treated as category codes."""
    if column.dtype.kind not in "iuf" or column.nunique() <= 2:
        return False
    return not column.dropna().isin(range(_MAX_CATEGORY_CODE + 1)).all()


def informative_columns(covariates: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that say nothing of a class, such as names and postcodes."""
    mask = [
        is_continuous(column) or 0 < column.nunique() <= min(_MAX_CATEGORIES, column.count() / 2)
        for _, column in covariates.items()
    ]
    return covariates.loc[:, np.array(mask, bool)]


def category_names(column: pd.Series) -> pd.Series:
    return column.astype(object).map(lambda value: id_text(value).removesuffix(".0"), "ignore")


def shown_categories(column: pd.Series) -> tuple[list[str], bool]:
    """Return the categories to show, and whether they are ordinal.

    Ordinal ones, such as age groups, come in their order. Of others, the most common are taken.
    """
    by_frequency = list(category_names(column).value_counts().index)
    unknown = [name for name in by_frequency if means_unknown(name)]
    known = [name for name in by_frequency if name not in unknown]
    ordered = infer_order(known)
    if getattr(column.dtype, "ordered", False):
        declared = category_names(pd.Series(column.cat.categories))
        ordered = [name for name in declared if name in known]
    if 2 < len(ordered) <= _MAX_SHOWN_ORDINAL_CATEGORIES:
        return ordered + unknown, True
    if len(ordered) == 2:
        known = ordered
    if len(known) > _N_SHOWN_CATEGORIES + 1:  # one more takes no more space than "(the rest)"
        known = known[:_N_SHOWN_CATEGORIES]
    return known + unknown, False


def means_unknown(name: str) -> bool:
    return name.casefold().strip("() ") in ("", "?", "n/a", "unknown", "not set", "missing")


def category_shares(column: pd.Series, labels: Array, weights: Array | None) -> pd.DataFrame:
    """Return each class's shares of the categories shown, of the rest and of the unknown."""
    names, shown = category_names(column), shown_categories(column)[0]
    names = names.where(names.isin(shown) | names.isna(), OTHER).fillna(UNKNOWN)
    user_weights = pd.Series(np.ones(len(labels)) if weights is None else weights)
    totals = user_weights.groupby([labels + 1, names.to_numpy()]).sum().unstack(fill_value=0)
    shares = totals.div(totals.sum(axis=1), axis=0)
    return shares[[name for name in dict.fromkeys([*shown, OTHER, UNKNOWN]) if name in shares]]


def class_medians(column: pd.Series, labels: Array, weights: Array | None) -> pd.Series:
    """Return each class's median, weighted if there are weights, indexed from 1."""
    values = pd.Series(column.to_numpy(float, na_value=np.nan))
    if weights is None:
        return values.groupby(labels + 1).median()

    def median(members: pd.Series) -> float:
        members = members[members.notna() & (weights[members.index] > 0)]
        if members.empty:
            return np.nan
        return float(
            np.quantile(members, 0.5, weights=weights[members.index], method="inverted_cdf")
        )

    return values.groupby(labels + 1).apply(median)


def summarise_covariates(
    covariates: pd.DataFrame, labels: Array, weights: Array | None
) -> pd.DataFrame:
    """Return each class's medians and category shares of the covariates. `labels` are from 0."""
    columns = {}
    for name, column in informative_columns(covariates).items():
        if is_continuous(column):
            columns[f"{name} (median)"] = class_medians(column, labels, weights)
        else:
            shares = category_shares(column, labels, weights)
            columns |= {f"{name}: {category}": shares[category] for category in shares}
    return pd.DataFrame(columns, np.unique(labels) + 1)
