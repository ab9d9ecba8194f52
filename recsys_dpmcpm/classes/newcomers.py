"""New people's ratings, choices or answers, and the classes that they fall into."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.clustering_result import Given
from recsys_dpmcpm.classes.input_data import Answers, as_answers, as_ratings
from recsys_dpmcpm.classes.methods.statistics import ClassStatistics
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.recommending.filters import newcomer_items


def place_one(stats: ClassStatistics, said: Mapping[Any, Any] | pd.Series) -> Array:
    values = np.array(
        [None if pd.isna(value) is True else value for _, value in said.items()], object
    )
    items = newcomer_items(list(said.keys()), stats.ratings)
    return np.asarray(_place(stats, Given(1, np.zeros(len(items), int), items, values))[0])


def place_many(stats: ClassStatistics, table: Ratings | Answers | pd.DataFrame) -> pd.DataFrame:
    if not isinstance(table, Answers):
        table = _read_new_users(table, stats.result.by)
    ratings = table.ratings if isinstance(table, Answers) else table
    codes = newcomer_items(list(ratings.items), stats.ratings)
    if (codes < 0).all():
        raise DataError(f"No item of {ratings.name} is one that the classes were found from.")
    people, items = ratings.user_codes, ratings.item_codes
    if isinstance(table, Answers):  # a question that was skipped counts too
        grid = np.full((ratings.n_users, ratings.n_items), None, object)
        grid[people, items] = [
            table.choices[item][level]
            for item, level in zip(items, ratings.level_codes, strict=True)
        ]
        people, items = np.indices(grid.shape).reshape(2, -1)
        values = grid.ravel()
    else:
        values = ratings.values.astype(object)
    given = Given(ratings.n_users, people, codes[items], values)
    if n_silent := ratings.n_users - len(np.unique(people[given.items >= 0])):
        warn(f"{n_silent:,} user(s) have no known item, and get the classes' shares.")
    return pd.DataFrame(_place(stats, given), ratings.users.rename("user"), stats.class_index)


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


def _place(stats: ClassStatistics, given: Given) -> Array:
    """Unknown items are left out, and someone who has said nothing gets the classes' shares."""
    n_people, people, items, values = given
    rows = np.flatnonzero((items >= 0) & _is_informative(values, stats))
    rows = rows[np.lexsort((items[rows], people[rows]))]
    known, people = np.unique(people[rows], return_inverse=True)
    chances = np.tile(stats.shares, (n_people, 1))
    if len(known):
        told = Given(len(known), people, items[rows], values[rows])
        chances[known] = stats.result.placer.place(told, stats.ratings)
    return chances
