"""Assigns new users to fitted classes, from their ratings, choices or answers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.clustering_result import Responses
from recsys_dpmcpm.classes.input_data import Answers, as_answers, as_ratings
from recsys_dpmcpm.classes.methods.statistics import ClassStatistics
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.recommending.filters import resolve_rated_items


def assign_user(stats: ClassStatistics, by_item: Mapping[Any, Any] | pd.Series) -> Array:
    """Return one user's class probabilities, from their value for each item id or title."""
    values = np.array(
        [None if pd.isna(value) is True else value for _, value in by_item.items()], object
    )
    items = resolve_rated_items(list(by_item.keys()), stats.ratings)
    responses = Responses(1, np.zeros(len(items), int), items, values)
    return np.asarray(_predict_proba(stats, responses)[0])


def assign_users(stats: ClassStatistics, table: Ratings | Answers | pd.DataFrame) -> pd.DataFrame:
    """Return the class probabilities of each user of a table, as users x classes."""
    if not isinstance(table, Answers):
        table = _read_new_users(table, stats.result.by)
    ratings = table.ratings if isinstance(table, Answers) else table
    codes = resolve_rated_items(list(ratings.items), stats.ratings)
    if (codes < 0).all():
        raise DataError(f"No item of {ratings.name} is one that the classes were found from.")
    users, items = ratings.user_codes, ratings.item_codes
    if isinstance(table, Answers):  # a question that was skipped counts too
        grid = np.full((ratings.n_users, ratings.n_items), None, object)
        grid[users, items] = [
            table.choices[item][level]
            for item, level in zip(items, ratings.level_codes, strict=True)
        ]
        users, items = np.indices(grid.shape).reshape(2, -1)
        values = grid.ravel()
    else:
        values = ratings.values.astype(object)
    responses = Responses(ratings.n_users, users, codes[items], values)
    if n_without_items := ratings.n_users - len(np.unique(users[responses.items >= 0])):
        warn(f"{n_without_items:,} user(s) have no known item, and get the classes' shares.")
    return pd.DataFrame(
        _predict_proba(stats, responses), ratings.users.rename("user"), stats.class_index
    )


def _read_new_users(table: Ratings | pd.DataFrame, by: str) -> Ratings | Answers:
    if by == "answers":
        return as_answers(table, (), for_fitting=False)
    ratings = as_ratings(table, ())
    if by == "taste" and ratings.implicit:
        raise DataError(f"These classes go by taste, and {ratings.name} is a log without ratings.")
    return ratings


def _is_informative(values: Array, stats: ClassStatistics) -> Array:
    """Return a mask of the values that say anything about a new user's class."""
    if stats.result.by == "answers":  # a question that was skipped counts too
        return np.ones(len(values), bool)
    mask = np.asarray(pd.notna(values))
    if stats.result.by == "choices" and stats.ratings.implicit:
        mask = mask & (values != 0)
    return mask


def _predict_proba(stats: ClassStatistics, responses: Responses) -> Array:
    """Compute class probabilities from the known items. A user with none gets the class shares."""
    n_users, users, items, values = responses
    rows = np.flatnonzero((items >= 0) & _is_informative(values, stats))
    rows = rows[np.lexsort((items[rows], users[rows]))]
    known, users = np.unique(users[rows], return_inverse=True)
    proba = np.tile(stats.shares, (n_users, 1))
    if len(known):
        informative = Responses(len(known), users, items[rows], values[rows])
        proba[known] = stats.result.assigner.predict_proba(informative, stats.ratings)
    return proba
