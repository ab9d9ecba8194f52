"""`Classes`: what `find_classes` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.classes.cells import Cells, answer_cells, taste_cells
from recsys_dpmcpm.classes.facts import fact_columns
from recsys_dpmcpm.classes.grouping import Grouping
from recsys_dpmcpm.classes.layout import N_ITEMS, Layout, arrange
from recsys_dpmcpm.classes.profiles import answer_profiles, phrase, taste_profiles, telling_rows
from recsys_dpmcpm.classes.table import Answers
from recsys_dpmcpm.classes.verdict import verdict
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.recommending.audience import newcomer_items


class Classes:
    """Classes of users, numbered from 1 in the order drawn, which is the largest first.

    Attributes
    ----------
    by : "taste" or "answers"
    n_classes : int
    labels : Series by user
        Each user's most probable class.
    memberships : DataFrame of shape (n_users, n_classes)
        Each user's probability of each class.
    profiles : DataFrame
        By taste, a row for each class and item: `n` ratings, their `mean_rating`, and their mean
        `difference` from what generosity and quality predict, between `low` and `high`. By
        answers, a row for each class, item and `answer`: `n` users, their `share` of the class,
        between `low` and `high`, and its `difference` from the share of all users. The intervals
        are 95% ones that take the classes as given. `strength` ranks a class's rows.
    evidence : DataFrame by number of classes
        The share of held-out taste or answers `explained`, between `low` and `high`; by answers,
        also how many `chains` found that number.
    explained : float
        That share for `n_classes`.
    notes : list of str
        What the classes are worth, in plain sentences.
    facts : DataFrame by user
        The facts that were given as `users`, if any.
    """

    def __init__(
        self,
        data: Ratings | Answers,
        grouping: Grouping,
        facts: pd.DataFrame,
        random_state: int | None,
    ) -> None:
        self.random_state = random_state
        self._data, self._grouping, self.facts = data, grouping, facts
        self.by = "answers" if isinstance(data, Answers) else "taste"
        self.n_classes = int(grouping.memberships.shape[1])
        users, codes = ratings_of(self).users.rename("user"), grouping.memberships.argmax(axis=1)
        numbers = pd.RangeIndex(1, self.n_classes + 1, name="class")
        self.labels = pd.Series(codes + 1, users, name="class")
        self.memberships = pd.DataFrame(grouping.memberships, users, numbers)
        self.profiles = (
            answer_profiles(data, codes)
            if isinstance(data, Answers)
            else taste_profiles(data, codes)
        )
        self.evidence = grouping.evidence
        self.explained = float(self.evidence.loc[self.n_classes, "explained"])
        self.notes = verdict(grouping, self.by).notes

    def __repr__(self) -> str:
        return f"<Classes by {self.by}: {len(self.labels):,} users in {self.n_classes}>"

    def summary(self) -> pd.DataFrame:
        """A row for each class.

        `sure` is its members' mean probability of belonging to it. `stability` is its overlap
        (Jaccard) with the most similar class of refits that each lack a fifth of the data.
        """
        own = self.memberships.max(axis=1).groupby(self.labels)
        table = pd.DataFrame({"size": own.size(), "share": own.size() / len(self.labels)})
        table = table.assign(sure=own.mean(), stability=self._grouping.stability)
        directions = {"likes": 1, "dislikes": -1} if self.by == "taste" else {"answers": 1}
        for name, sign in directions.items():
            rows = telling_rows(self.profiles, 3 if self.n_classes > 1 else 0, sign)
            table[name] = [
                "; ".join(map(phrase, rows[rows["class"] == number].itertuples()))
                for number in table.index
            ]
        return table.join(fact_columns(self.facts, self.labels))

    def assign(self, ratings: Mapping[Any, Any] | pd.Series) -> pd.Series:
        """Someone new's probability of each class; `.idxmax()` of it is their class.

        `ratings` maps items' ids or titles to ratings or answers. An item that is left out says
        nothing. By answers, None says that the item was left unanswered, which can be telling.
        """
        if not isinstance(ratings, Mapping | pd.Series):
            raise InputError(f"Expected a mapping from item to rating, got {ratings!r}.")
        values = [None if pd.isna(value) is True else value for _, value in ratings.items()]
        codes = newcomer_items(list(ratings.keys()), ratings_of(self))
        given = {int(c): value for c, value in zip(codes, values, strict=True) if c >= 0}
        if any(value is not None or self.by == "answers" for value in given.values()):
            chances = self._grouping.placer.place(given)
        else:
            chances = np.bincount(self.labels)[1:] / len(self.labels)
        return pd.Series(chances, self.memberships.columns, name="probability")

    def drawn_order(self, n_items: int = N_ITEMS) -> tuple[pd.Index, pd.Index]:
        """The users from left to right, and the items from top to bottom, as the map has them."""
        layout, ratings = layout_of(self, n_items), ratings_of(self)
        return ratings.users[layout.users], ratings.items[layout.items]


def ratings_of(classes: Classes) -> Ratings:
    return classes._data.ratings if isinstance(classes._data, Answers) else classes._data


def answers_of(classes: Classes) -> Answers | None:
    return classes._data if isinstance(classes._data, Answers) else None


def headline(classes: Classes) -> str:
    return verdict(classes._grouping, classes.by).headline


def layout_of(classes: Any, n_items: int) -> Layout:
    if not isinstance(classes, Classes):
        raise InputError(f"Expected what find_classes returns, got {type(classes).__name__}.")
    memberships, n_items = classes._grouping.memberships, check_count("n_items", n_items)
    return arrange(ratings_of(classes), memberships, classes.profiles, n_items)


def cells_of(classes: Classes, layout: Layout, raw: bool) -> Cells:
    data, sizes = classes._data, np.bincount(classes.labels)[1:]
    if isinstance(data, Answers):
        return answer_cells(data, layout, sizes)
    return taste_cells(data, layout, sizes, raw)
