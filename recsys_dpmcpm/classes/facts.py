"""Facts about people, such as age. They describe the classes and play no part in finding them."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.orders import in_order
from recsys_dpmcpm.data.features import keyed, match_rows
from recsys_dpmcpm.data.ids import id_text

OTHER, UNKNOWN = "(the rest)", "(unknown)"

_MOST_CATEGORIES = 50
_SHOWN_CATEGORIES = 5
_SHOWN_BANDS = 10
_HIGHEST_CODE = 9


def join_facts(facts: Any, ids: pd.Index, role: str = "user") -> pd.DataFrame:
    """A row for each of `ids`. The facts' ids are in the index, or in a column named like ids."""
    facts = keyed(facts, role)
    codes = match_rows(facts, ids, role)
    joined = facts[codes >= 0].set_axis(ids[codes[codes >= 0]])
    if len(joined) < len(ids):
        warn(f"{len(ids) - len(joined):,} of {len(ids):,} {role}s have no row among the facts.")
    return joined.reindex(ids).rename(columns=str)


def is_amount(column: pd.Series) -> bool:
    """Numbers are amounts, unless they are single digits, which are taken for codes."""
    if column.dtype.kind not in "iuf" or column.nunique() <= 2:
        return False
    return not column.dropna().isin(range(_HIGHEST_CODE + 1)).all()


def describing(facts: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that say nothing of a class, such as names and postcodes."""
    kept = [
        is_amount(column) or 0 < column.nunique() <= min(_MOST_CATEGORIES, column.count() / 2)
        for _, column in facts.items()
    ]
    return facts.loc[:, np.array(kept, bool)]


def category_names(column: pd.Series) -> pd.Series:
    return column.astype(object).map(lambda value: id_text(value).removesuffix(".0"), "ignore")


def shown_categories(column: pd.Series) -> tuple[list[str], bool]:
    """Bands in their order, or else the commonest categories; and whether they are bands."""
    commonest = list(category_names(column).value_counts().index)
    unknown = [name for name in commonest if says_unknown(name)]
    known = [name for name in commonest if name not in unknown]
    bands = in_order(known)
    if getattr(column.dtype, "ordered", False):
        bands = [name for name in category_names(pd.Series(column.cat.categories)) if name in known]
    if 2 < len(bands) <= _SHOWN_BANDS:
        return bands + unknown, True
    known = bands if len(bands) == 2 else known
    return (
        known if len(known) <= _SHOWN_CATEGORIES + 1 else known[:_SHOWN_CATEGORIES]
    ) + unknown, False


def says_unknown(name: str) -> bool:
    return name.casefold().strip("() ") in ("", "?", "n/a", "unknown", "not set", "missing")


def category_shares(column: pd.Series, labels: Array, weights: Array | None) -> pd.DataFrame:
    """A row for each class, and a column for the categories shown, the rest and the unknown."""
    names, shown = category_names(column), shown_categories(column)[0]
    names = names.where(names.isin(shown) | names.isna(), OTHER).fillna(UNKNOWN)
    each = pd.Series(np.ones(len(labels)) if weights is None else weights)
    totals = each.groupby([labels + 1, names.to_numpy()]).sum().unstack(fill_value=0)
    shares = totals.div(totals.sum(axis=1), axis=0)
    return shares[[name for name in dict.fromkeys([*shown, OTHER, UNKNOWN]) if name in shares]]


def class_medians(column: pd.Series, labels: Array, weights: Array | None) -> pd.Series:
    values = pd.Series(column.to_numpy(float, na_value=np.nan))
    if weights is None:
        return values.groupby(labels + 1).median()

    def median(own: pd.Series) -> float:
        own = own[own.notna() & (weights[own.index] > 0)]
        if own.empty:
            return np.nan
        return float(np.quantile(own, 0.5, weights=weights[own.index], method="inverted_cdf"))

    return values.groupby(labels + 1).apply(median)


def fact_columns(facts: pd.DataFrame, labels: Array, weights: Array | None) -> pd.DataFrame:
    """Each class's median of an amount, and its shares of categories. `labels` are from 0."""
    columns = {}
    for name, column in describing(facts).items():
        if is_amount(column):
            columns[f"{name} (median)"] = class_medians(column, labels, weights)
        else:
            shares = category_shares(column, labels, weights)
            columns |= {f"{name}: {category}": shares[category] for category in shares}
    return pd.DataFrame(columns, np.unique(labels) + 1)
