"""Builds the tables with a row for each class and with a row for each user."""

import pandas as pd

from recsys_dpmcpm.classes.covariates import summarise_covariates
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.methods.statistics import ClassStatistics

_N_LISTED_ITEMS = 3


def summary_table(method: Method, covariates: pd.DataFrame) -> pd.DataFrame:
    """Build the table of `Classes.summary`."""
    stats = method.stats
    mean_proba = pd.Series(stats.result.memberships.max(axis=1)).groupby(stats.labels + 1).mean()
    columns = {"size": stats.sizes, "share": stats.shares, "sure": mean_proba}
    table = pd.DataFrame(columns | {"stability": stats.result.stability}, stats.class_index)
    for name, sign in method.effect_wording.summary_headings.items():
        rows = stats.top_effects(_N_LISTED_ITEMS, sign)
        phrases = method.effect_wording.item_phrases(rows)
        table[name] = ["; ".join(phrases[rows["class"] == number]) for number in table.index]
    table = table.assign(**stats.summary_columns())
    if stats.result.names:
        table.insert(0, "name", stats.names)
    return table.join(summarise_covariates(covariates, stats.labels, stats.user_weights))


def membership_table(stats: ClassStatistics, proba: pd.DataFrame) -> pd.DataFrame:
    """Return each user's most probable class, its probability, and that of every class."""
    table = pd.DataFrame({"class": proba.idxmax(axis=1), "probability": proba.max(axis=1)})
    return add_class_names(stats, table.join(proba.add_prefix("p_")).round(6))


def add_class_names(stats: ClassStatistics, table: pd.DataFrame) -> pd.DataFrame:
    """Append a column with the name of each row's `class`, if the classes have names."""
    if not stats.result.names:
        return table
    return table.assign(
        name=table["class"].map(dict(zip(stats.class_index, stats.names, strict=True)))
    )
