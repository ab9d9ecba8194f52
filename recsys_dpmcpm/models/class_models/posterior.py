"""`Posterior`: what a class model's draws say about the classes."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_number, format_values, warn
from recsys_dpmcpm.data.ids import Ids, as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.frame import as_pandas
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_DENSE_CELLS
from recsys_dpmcpm.models.class_models.consensus import MIN_SHARE, find_consensus
from recsys_dpmcpm.recommending.training_index import TrainingIndex
from recsys_dpmcpm.recommending.user_batch import UserBatch, new_user_batch

_INTERVAL_ENDS = (0.025, 0.975)
_ASSIGN_BATCH_SIZE = 5000  # users, each with a probability for every class of one draw


class ClassDraws(NamedTuple):
    """What a `Posterior` needs of a fitted model. The functions yield once for each draw."""

    training: TrainingIndex
    labels: Array  # (n_chains, n_draws, n_users)
    # Yields the class probabilities, (n_users, the draw's classes), of the training users if it is
    # given None, and otherwise of new users from their rows of level codes plus 1.
    iter_memberships: Callable[[sparse.csr_array | None], Iterator[Array]]
    # Given `Consensus.transfers`, yields the mean and the variance of the consensus classes' level
    # probabilities in that draw, (n_classes, n_items, n_levels).
    iter_profiles: Callable[[Sequence[Array]], Iterator[tuple[Array, Array]]]


class Posterior:
    """The posterior distribution of the classes of a `DPMCPM`, `DPMPM` or `OrdinalDPM`.

    A model's `posterior()` returns it. The draws differ in their classes and in the number of
    them, so they are summed up in one *consensus*, whose classes are numbered from 1 by size.

    Parameters
    ----------
    draws : ClassDraws
        The model's own draws, which `posterior()` supplies.

    Attributes
    ----------
    n_classes : Series
        The probability of each number of classes, however small they are. See `count_classes`.
    labels : Series by user
        The most probable consensus class.
    memberships : DataFrame of shape (n_users, n_consensus_classes)
    draws : ndarray of shape (n_chains, n_draws, n_users)
        The sampled labels, from 0. A label has no meaning outside its draw.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 30 + [[1, 1, 5]] * 20)
    >>> post = rd.DPMCPM(burn_in="auto", random_state=0).fit(ratings).posterior()
    >>> int(post.n_classes.idxmax()), post.memberships.shape
    (2, (50, 2))
    """

    def __init__(self, draws: ClassDraws) -> None:
        self._source = draws
        self._train = draws.training.train
        self.draws = draws.labels.view()
        self.draws.flags.writeable = False
        self._flat_draws = self.draws.reshape(-1, self._train.n_users)
        consensus = find_consensus(self._flat_draws, draws.iter_memberships(None))
        self._transfers = consensus.transfers
        users = self._train.users.rename("user")
        classes = pd.RangeIndex(1, consensus.memberships.shape[1] + 1, name="class")
        self.memberships = pd.DataFrame(consensus.memberships, users, classes)
        self.labels = pd.Series(consensus.memberships.argmax(axis=1) + 1, users, name="class")
        self.n_classes = self.count_classes(0)

    def __repr__(self) -> str:
        return (
            f"<Posterior: {self.memberships.shape[1]} consensus class(es) of "
            f"{len(self.labels):,} users. Most often a draw has {self.n_classes.idxmax()}, and "
            f"{self.count_classes().idxmax()} that hold {MIN_SHARE:.0%} of the users or more>"
        )

    def count_classes(self, min_share: float = MIN_SHARE) -> pd.Series:
        """Give the probability of each number of classes, counting only those of some size.

        A Dirichlet process adds a few tiny classes to any data (Miller and Harrison, 2013), so
        this says more than `n_classes` does.

        Parameters
        ----------
        min_share : float
            The share of the users that a class must hold.

        Returns
        -------
        Series by number of classes

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 30 + [[1, 1, 5]] * 20)
        >>> post = rd.DPMCPM(random_state=0).fit(ratings).posterior()
        >>> int(post.count_classes(0.1).idxmax())
        2
        """
        if not 0 <= check_number("min_share", min_share) <= 1:
            raise InputError(f"min_share must be from 0 to 1; got {min_share!r}.")
        min_size = min_share * self._train.n_users
        counts = [int((np.bincount(labels) >= min_size).sum()) for labels in self._flat_draws]
        proba = pd.Series(counts).value_counts(normalize=True).sort_index()
        return proba.rename("probability").rename_axis("n_classes")

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """Each consensus class's probability of each level of each item, if it is rated.

        The columns are class, item, level, probability, and the ends of its 95% interval, low and
        high. That is the interval of the beta distribution with the posterior mean and variance.
        """
        mean_sum, square_sum = np.zeros((2, 1))
        for mean, variance in self._source.iter_profiles(self._transfers):
            mean_sum, square_sum = mean_sum + mean, square_sum + variance + mean**2
        mean = np.ravel(mean_sum) / len(self._transfers)
        variance = np.ravel(square_sum) / len(self._transfers) - mean**2
        low, high = _beta_interval(mean, variance)
        axes = [self.memberships.columns, self._train.items, self._train.levels]
        keys = pd.MultiIndex.from_product(axes, names=["class", "item", "level"])
        return keys.to_frame(index=False).assign(probability=mean, low=low, high=high)

    def coclustering(self, users: Ids) -> pd.DataFrame:
        """Give the probability that two users share a class, for all pairs of some users.

        Parameters
        ----------
        users : ids

        Returns
        -------
        DataFrame of shape (len(users), len(users))

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 30 + [[1, 1, 5]] * 20)
        >>> post = rd.DPMCPM(random_state=0).fit(ratings).posterior()
        >>> post.coclustering([0, 1, 49]).loc[0].round().tolist()
        [1.0, 1.0, 0.0]
        """
        ids = as_index(users)
        codes = find_codes(ids, self._train.users)
        if (codes < 0).any():
            raise InputError(
                f"The model does not know the user(s) {format_values(ids[codes < 0])}."
            )
        if len(codes) ** 2 > MAX_DENSE_CELLS:
            raise InputError(
                f"A table of {len(codes):,} x {len(codes):,} users passes the limit of "
                f"{MAX_DENSE_CELLS:,} cells. Name fewer."
            )
        n_shared = np.zeros((len(codes), len(codes)))
        for labels in self._flat_draws[:, codes]:
            n_shared += labels[:, None] == labels
        index = self.labels.index[codes]
        return pd.DataFrame(n_shared / len(self._flat_draws), index, index)

    def assign(self, ratings: Ratings | pd.DataFrame | Mapping[Hashable, float]) -> pd.DataFrame:
        """Give new users' probabilities of the consensus classes.

        DPMCPM also goes by which items a user left unrated, unless they rated fewer than any
        training user did. Such a row is taken to be incomplete.

        Parameters
        ----------
        ratings : Ratings, DataFrame or mapping
            A table has a rating in each row. A mapping from item ids or titles to ratings is one
            user. Every user counts as new, so only these ratings are used.

        Returns
        -------
        DataFrame of shape (n_users, n_consensus_classes)

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 30 + [[1, 1, 5]] * 20)
        >>> post = rd.DPMCPM(random_state=0).fit(ratings).posterior()
        >>> post.assign({0: 1, 2: 5}).idxmax(axis=1).tolist()
        [2]
        """
        users, batch = self._read_new_users(ratings)
        training = self._source.training
        user_items = training.merged_matrix(training.merge(batch))
        proba = np.zeros((len(users), self.memberships.shape[1]))
        for start in range(0, len(users), _ASSIGN_BATCH_SIZE):
            rows = slice(start, start + _ASSIGN_BATCH_SIZE)
            by_draw = self._source.iter_memberships(user_items[rows])
            for memberships, transfer in zip(by_draw, self._transfers, strict=True):
                proba[rows] += memberships @ transfer
        if n_cold := int((~batch.has_history).sum()):
            warn(f"{n_cold:,} user(s) have no known item, and get the classes' shares.")
        proba /= proba.sum(axis=1, keepdims=True)
        return pd.DataFrame(proba, users.rename("user"), self.memberships.columns)

    def _read_new_users(self, ratings: Any) -> tuple[pd.Index, UserBatch]:
        if isinstance(ratings, Mapping):
            return pd.RangeIndex(1), new_user_batch(ratings, self._train)
        if not isinstance(as_pandas(ratings), Ratings | pd.DataFrame):
            raise InputError(
                "Expected Ratings, a table of ratings, or a mapping from item to rating; got "
                f"{type(ratings).__name__}."
            )
        history = self._source.training.read_history(ratings)
        if history is None:
            raise InputError("There are no ratings to assign users by.")
        users = history.events.users
        return users, UserBatch(np.full(len(users), -1), history)


def consensus_of_chains(posterior: Posterior, chains: slice) -> Array:
    """Return the consensus labels, from 0, that only some of the chains give."""
    is_selected = np.zeros(posterior.draws.shape[:2], bool)
    is_selected[chains] = True
    memberships = compress(posterior._source.iter_memberships(None), is_selected.flat)
    return find_consensus(posterior.draws[is_selected], memberships).memberships.argmax(axis=1)


def _beta_interval(mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return the 95% interval of the beta distribution with these moments."""
    is_certain = (variance <= 1e-14) | (mean <= 0) | (mean >= 1)
    strength = np.maximum(mean * (1 - mean) / np.maximum(variance, 1e-14) - 1, 1e-3)
    low, high = (
        np.where(is_certain, mean, special.betaincinv(mean * strength, (1 - mean) * strength, end))
        for end in _INTERVAL_ENDS
    )
    return np.minimum(low, mean), np.maximum(high, mean)
