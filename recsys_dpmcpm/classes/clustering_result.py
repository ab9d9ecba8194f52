"""What every way of grouping hands back, and the test of whether there are classes at all."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings

N_FOLDS = 5
MOST_CHECKED = 2_000_000  # larger data is checked on one of its folds
MOST_CLASSES = 10  # that the data may choose
NEAR_THE_BEST = 0.95
WELL_SEPARATED = 0.8  # the usual bar for relative entropy
Z = 1.96  # of a 95% interval


class Given(NamedTuple):
    """What some new people said of known items. The arrays are sorted by person, then by item."""

    n_people: int
    people: Array  # from 0
    items: Array  # codes
    values: Array  # objects; None is an item that was left unanswered


class Assigner(Protocol):
    def place(self, given: Given, train: Ratings) -> Array:
        """Each person's probability of each class. Everyone has said something."""

    def arrays(self) -> dict[str, Array]:
        """For a file."""


class ClusteringResult(NamedTuple):
    """Classes are numbered from 0 here, largest first."""

    memberships: Array  # (n_users, n_classes)
    evidence: pd.DataFrame  # by number of classes: explained, low, high, ...
    supported: int  # the number that the data chooses
    stability: Array  # (n_classes,)
    agreement: float  # between two independent searches
    are_distinct: bool
    placer: Assigner
    by: str
    profiles: pd.DataFrame
    is_corrected: bool  # whether the profiles allow for the classes having been estimated
    shares: Array = np.empty((3, 0))  # by answers, the model's own, and their intervals' ends
    n_by_choices: int = 1  # where taste supports one class, the number that choices would
    n_placed: int = 0  # users with too few events to shape the classes, who were placed after
    names: tuple[str, ...] = ()  # empty if the classes have only their numbers
    is_given: bool = False  # whether the caller brought the labels, so that nothing was held out
    n_by_chains: int = 0  # the sampler's number of classes, where it predicts better than BIC's


def evidence_table(removed: Array, total: float) -> pd.DataFrame:
    """From each user's held-out gain with 1, 2, ... classes, (n_numbers, n_users), and what the
    gains are divided by. The 95% interval is for the variation between users."""
    explained = removed.sum(axis=1) / max(total, 1e-12)
    margin = Z * removed.std(axis=1) * np.sqrt(removed.shape[1]) / max(total, 1e-12)
    columns = {"explained": explained, "low": explained - margin, "high": explained + margin}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(removed) + 1, name="classes"))


def is_clear(gains: Array) -> bool:
    """Whether the users' gains lie three standard errors above 0. Two would be passed by chance
    too often, as the best of several numbers of classes is tested."""
    return bool(gains.mean() > 3 * gains.std() / np.sqrt(len(gains)) + 1e-12)


def profile_table(ratings: Ratings, items: Array, columns: dict[str, Array]) -> pd.DataFrame:
    """A row for each class and each of `items`. `columns` are (n_classes, len(items))."""
    n_classes = len(next(iter(columns.values())))
    named = {
        "class": np.repeat(np.arange(1, n_classes + 1), len(items)),
        "item": ratings.items[np.tile(items, n_classes)],
        "title": np.array(ratings.item_labels(), object)[np.tile(items, n_classes)],
    }
    return pd.DataFrame(named | {name: column.ravel() for name, column in columns.items()})
