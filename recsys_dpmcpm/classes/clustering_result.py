"""The result that every clustering method returns, and the tables and tests that they share."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings

N_FOLDS = 5
MAX_RATINGS_FOR_ALL_FOLDS = 2_000_000  # larger data is validated on one fold
MAX_AUTO_CLASSES = 10  # when the data selects the number
NEAR_BEST_FRACTION = 0.95  # of the best held-out gain, which fewer classes must reach
WELL_SEPARATED_ENTROPY = 0.8  # the conventional threshold for relative entropy
Z_95 = 1.96  # the normal quantile for a 95% interval


class Responses(NamedTuple):
    """New users' ratings, choices or answers, sorted by user and then by item."""

    n_users: int
    users: Array  # from 0
    items: Array  # codes
    values: Array  # objects; None is an item that was left unanswered


class Assigner(Protocol):
    """Computes new users' class probabilities."""

    def predict_proba(self, responses: Responses, train: Ratings) -> Array:
        """Return an array of shape (n_users, n_classes). Every user has a response."""

    def to_arrays(self) -> dict[str, Array]:
        """Return the state, under the names that a classes file stores."""


class ClusteringResult(NamedTuple):
    """Fitted classes, numbered from 0 with the largest first. Fields are pickled by position."""

    memberships: Array  # (n_users, n_classes)
    evidence: pd.DataFrame  # by number of classes: explained, low, high, ...
    n_supported: int  # the number of classes that model selection gives
    stability: Array  # (n_classes,): the Jaccard overlap with the folds' classes
    agreement: float  # the adjusted Rand index between two independent searches
    are_distinct: bool
    assigner: Assigner
    by: str
    profiles: pd.DataFrame
    is_corrected: bool  # whether the profiles allow for the classes having been estimated
    shares: Array = np.empty((3, 0))  # by answers: estimated class shares, low and high
    n_by_choices: int = 1  # where taste supports one class, the number that choices would
    n_unfitted: int = 0  # users with too few events to be fitted, who were assigned afterwards
    names: tuple[str, ...] = ()  # empty if the classes have only their numbers
    is_given: bool = False  # whether the caller brought the labels, so that nothing was held out
    n_by_chains: int = 0  # the sampler's number of classes, where it predicts better than BIC's
    model: str = ""  # the class model whose posterior gave the labels, which then count as given


def evidence_table(gains: Array, total: float) -> pd.DataFrame:
    """Tabulate the held-out score of 1, 2, ... classes, with a 95% interval over users.

    `gains` holds each user's gain, as (n_candidates, n_users). Their sum is divided by `total`.
    """
    explained = gains.sum(axis=1) / max(total, 1e-12)
    margin = Z_95 * gains.std(axis=1) * np.sqrt(gains.shape[1]) / max(total, 1e-12)
    columns = {"explained": explained, "low": explained - margin, "high": explained + margin}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(gains) + 1, name="classes"))


def is_significant(gains: Array) -> bool:
    """Return whether the users' mean gain is more than three standard errors above 0.

    Two would be passed by chance too often, as the best of several numbers of classes is tested.
    """
    return bool(gains.mean() > 3 * gains.std() / np.sqrt(len(gains)) + 1e-12)


def profile_table(ratings: Ratings, items: Array, columns: dict[str, Array]) -> pd.DataFrame:
    """Build a table with a row for each class and item. `columns` are (n_classes, len(items))."""
    n_classes = len(next(iter(columns.values())))
    keys = {
        "class": np.repeat(np.arange(1, n_classes + 1), len(items)),
        "item": ratings.items[np.tile(items, n_classes)],
        "title": np.array(ratings.item_labels(), object)[np.tile(items, n_classes)],
    }
    return pd.DataFrame(keys | {name: column.ravel() for name, column in columns.items()})
