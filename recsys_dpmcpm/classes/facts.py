"""Facts about people, such as age. They describe the classes and play no part in finding them."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.features import keyed, match_rows

OTHER, UNKNOWN = "(the rest)", "(unknown)"

_MOST_CATEGORIES = 50
_SHOWN_CATEGORIES = 5


def join_facts(facts: Any, users: pd.Index) -> pd.DataFrame:
    """A row for each user. The ids are in the index, or else in a column named like ids."""
    facts = keyed(facts, "user")
    codes = match_rows(facts, users, "user")
    joined = facts[codes >= 0].set_axis(users[codes[codes >= 0]])
    if len(joined) < len(users):
        warn(f"{len(users) - len(joined):,} of {len(users):,} users have no row among the facts.")
    return joined.reindex(users).rename(columns=str)


def is_amount(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.nunique() > 2


def describing(facts: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that say nothing of a class, such as names and postcodes."""
    kept = [
        is_amount(column) or 0 < column.nunique() <= min(_MOST_CATEGORIES, column.count() / 2)
        for _, column in facts.items()
    ]
    return facts.loc[:, np.array(kept, bool)]


def category_shares(column: pd.Series, labels: pd.Series) -> pd.DataFrame:
    """A row for each class, and a column for the commonest categories, the rest and the unknown."""
    names = column.astype(object).map(lambda value: str(value).removesuffix(".0"), "ignore")
    common = list(names.value_counts().index)
    common = common if len(common) <= _SHOWN_CATEGORIES + 1 else common[:_SHOWN_CATEGORIES]
    names = names.where(names.isin(common) | names.isna(), OTHER).fillna(UNKNOWN)
    shares = pd.crosstab(labels, names, normalize="index")
    return shares[[name for name in dict.fromkeys([*common, OTHER, UNKNOWN]) if name in shares]]


def fact_columns(facts: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    """Each class's median of an amount, and its shares of categories."""
    columns = {}
    for name, column in describing(facts).items():
        if is_amount(column):
            columns[f"{name} (median)"] = column.groupby(labels).median()
        else:
            shares = category_shares(column, labels)
            columns |= {f"{name}: {category}": shares[category] for category in shares}
    return pd.DataFrame(columns, np.unique(labels))
