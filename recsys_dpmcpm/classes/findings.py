"""A set of classes as a plain value, from which every table and picture is made."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.grouping import Grouping
from recsys_dpmcpm.classes.table import Answers
from recsys_dpmcpm.data.ratings import Ratings


class Findings(NamedTuple):
    data: Ratings | Answers
    grouping: Grouping
    facts: pd.DataFrame
    random_state: int | None

    @property
    def by(self) -> str:
        return self.grouping.by

    @property
    def ratings(self) -> Ratings:
        return self.data.ratings if isinstance(self.data, Answers) else self.data

    @property
    def profiles(self) -> pd.DataFrame:
        return self.grouping.profiles

    @property
    def n_classes(self) -> int:
        return int(self.grouping.memberships.shape[1])

    @property
    def memberships(self) -> pd.DataFrame:
        numbers = pd.RangeIndex(1, self.n_classes + 1, name="class")
        return pd.DataFrame(self.grouping.memberships, self.ratings.users.rename("user"), numbers)

    @property
    def labels(self) -> pd.Series:
        numbers = self.grouping.memberships.argmax(axis=1) + 1
        return pd.Series(numbers, self.ratings.users.rename("user"), name="class")

    @property
    def sizes(self) -> Array:
        return np.bincount(self.grouping.memberships.argmax(axis=1))

    @property
    def shares(self) -> Array:
        """The model's own, where it has them."""
        own = self.grouping.shares[0]
        return np.asarray(own if len(own) else self.sizes / self.sizes.sum())
