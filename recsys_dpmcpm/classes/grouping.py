"""What both ways of grouping hand back, and the test of whether there are classes at all."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array

N_FOLDS = 5
MOST_CHECKED = 2_000_000  # larger data is checked on one of its folds


class Placer(Protocol):
    def place(self, given: Mapping[int, Any]) -> Array:
        """A newcomer's probability of each class, from what they gave each item's code."""


class Grouping(NamedTuple):
    """Classes are numbered from 0 here, largest first."""

    memberships: Array  # (n_users, n_classes)
    evidence: pd.DataFrame  # by number of classes: explained, low, high, ...
    supported: int  # the number that the data chooses
    stability: Array  # (n_classes,)
    agreement: float  # between two halves of the chains
    are_distinct: bool
    placer: Placer


def evidence_table(removed: Array, total: float) -> pd.DataFrame:
    """From each user's held-out gain with 1, 2, ... classes, (n_numbers, n_users), and the loss
    without classes. The 95% interval is for the variation between users."""
    explained = removed.sum(axis=1) / max(total, 1e-12)
    margin = 1.96 * removed.std(axis=1) * np.sqrt(removed.shape[1]) / max(total, 1e-12)
    columns = {"explained": explained, "low": explained - margin, "high": explained + margin}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(removed) + 1, name="classes"))


def is_clear(gains: Array) -> bool:
    """Whether the users' gains lie three standard errors above 0. Two would be passed by chance
    too often, as the best of several numbers of classes is tested."""
    return bool(gains.mean() > 3 * gains.std() / np.sqrt(len(gains)) + 1e-12)
