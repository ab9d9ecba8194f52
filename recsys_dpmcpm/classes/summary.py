"""The tables with a row for each class, and for each user."""

import pandas as pd

from recsys_dpmcpm.classes.facts import fact_columns
from recsys_dpmcpm.classes.methods.base import Way

_NAMED_ITEMS = 3


def summary_table(way: Way, facts: pd.DataFrame) -> pd.DataFrame:
    sure = pd.Series(way.grouping.memberships.max(axis=1)).groupby(way.labels + 1).mean()
    columns = {"size": way.sizes, "share": way.shares, "sure": sure}
    table = pd.DataFrame(columns | {"stability": way.grouping.stability}, way.numbers)
    for name, sign in way.wording.columns.items():
        rows = way.distinctive(_NAMED_ITEMS, sign)
        words = way.phrases(rows)
        table[name] = ["; ".join(words[rows["class"] == number]) for number in table.index]
    table = table.assign(**way.summary_columns())
    if way.grouping.names:
        table.insert(0, "name", way.names)
    return table.join(fact_columns(facts, way.labels, way.user_weights))


def membership_table(way: Way, chances: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"class": chances.idxmax(axis=1), "probability": chances.max(axis=1)})
    return with_names(way, table.join(chances.add_prefix("p_")).round(6))


def with_names(way: Way, table: pd.DataFrame) -> pd.DataFrame:
    """With a last column for the name of each row's `class`, if the classes have names."""
    if not way.grouping.names:
        return table
    return table.assign(name=table["class"].map(dict(zip(way.numbers, way.names, strict=True))))
