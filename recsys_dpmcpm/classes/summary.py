"""The tables with a row for each class, and for each user."""

import pandas as pd

from recsys_dpmcpm.classes.facts import fact_columns
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.methods.statistics import ClassStatistics

_NAMED_ITEMS = 3


def summary_table(method: Method, facts: pd.DataFrame) -> pd.DataFrame:
    stats = method.stats
    sure = pd.Series(stats.result.memberships.max(axis=1)).groupby(stats.labels + 1).mean()
    columns = {"size": stats.sizes, "share": stats.shares, "sure": sure}
    table = pd.DataFrame(columns | {"stability": stats.result.stability}, stats.class_index)
    for name, sign in method.effect_wording.summary_headings.items():
        rows = stats.top_effects(_NAMED_ITEMS, sign)
        words = method.effect_wording.item_phrases(rows)
        table[name] = ["; ".join(words[rows["class"] == number]) for number in table.index]
    table = table.assign(**stats.summary_columns())
    if stats.result.names:
        table.insert(0, "name", stats.names)
    return table.join(fact_columns(facts, stats.labels, stats.user_weights))


def membership_table(stats: ClassStatistics, chances: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"class": chances.idxmax(axis=1), "probability": chances.max(axis=1)})
    return with_names(stats, table.join(chances.add_prefix("p_")).round(6))


def with_names(stats: ClassStatistics, table: pd.DataFrame) -> pd.DataFrame:
    """With a last column for the name of each row's `class`, if the classes have names."""
    if not stats.result.names:
        return table
    return table.assign(
        name=table["class"].map(dict(zip(stats.class_index, stats.names, strict=True)))
    )
