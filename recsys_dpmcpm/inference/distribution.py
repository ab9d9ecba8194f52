"""The joint distribution of all items' ratings that a fitted latent class model implies."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, xlogy

from recsys_dpmcpm import compat
from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count, format_values
from recsys_dpmcpm.data.ids import as_index, find_codes
from recsys_dpmcpm.data.titles import ItemFinder, UnknownItemError
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, posterior_predictive
from recsys_dpmcpm.models.dpmcpm.summary import posterior_concentrations
from recsys_dpmcpm.models.rules import draw_codes
from recsys_dpmcpm.randomness import Seed, make_rng

_MAX_TABLE_CELLS = 20_000_000


class JointDistribution:
    """The distribution of a new user's complete row of ratings, averaged over the posterior.

    Parameters
    ----------
    model : DPMCPM or DPMPM
        A fitted model. Items and ratings are the caller's own ids and values, and a title can
        stand for an id.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
    >>> joint = rd.JointDistribution(rd.DPMCPM(random_state=0).fit(ratings))
    >>> joint.levels
    array([1., 5.])
    """

    def __init__(self, model: DPMCPM) -> None:
        ratings = fitted_ratings(model)
        if not isinstance(model, DPMCPM):
            raise InputError(f"A joint distribution needs DPMCPM or DPMPM; got {model!r}.")
        self.items, self.levels = ratings.items.rename("item"), ratings.levels
        self._catalogue = ratings.take(np.empty(0, int))  # the ids and titles alone
        mixture, categories, *_ = posterior_predictive(model)
        columns = np.arange(mixture.bounds[-1])
        self._bounds = mixture.bounds
        self._sizes = mixture.sizes[columns].astype(float)
        # The parameters of each class's Dirichlet posterior over each item's levels.
        self._shapes = posterior_concentrations(mixture, categories, columns)
        totals = np.add.reduceat(self._sizes, self._bounds[:-1])
        self._weights = self._sizes / np.repeat(totals, np.diff(self._bounds)) / len(totals)
        self._profiles = self._shapes / self._shapes.sum(axis=2, keepdims=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(compat.models.upgrade_distribution(state))

    def marginal(self, item: Hashable, given: Mapping[Any, float] | None = None) -> pd.Series:
        """Return one item's probability of each level.

        Parameters
        ----------
        item : item id
        given : mapping from item id to rating, optional
            Ratings to condition on.

        Returns
        -------
        Series by level

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
        >>> joint = rd.JointDistribution(rd.DPMCPM(random_state=0).fit(ratings))
        >>> joint.marginal(0).round(1).tolist()
        [0.5, 0.5]
        """
        return self.joint([item], given).set_axis(pd.Index(self.levels, name=item))

    def conditional(self, item: Hashable, given: Mapping[Any, float]) -> pd.Series:
        """Return one item's probability of each level, for someone who gave other ratings.

        Parameters
        ----------
        item : item id
        given : mapping from item id to rating

        Returns
        -------
        Series by level

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
        >>> joint = rd.JointDistribution(rd.DPMCPM(random_state=0).fit(ratings))
        >>> joint.conditional(0, given={1: 5}).round(1).tolist()
        [0.1, 0.9]
        """
        return self.marginal(item, given)

    def joint(
        self, items: Sequence[Hashable], given: Mapping[Any, float] | None = None
    ) -> pd.Series:
        """Return the probability of every combination of some items' levels.

        Parameters
        ----------
        items : list of item ids
        given : mapping from item id to rating, optional
            Ratings to condition on.

        Returns
        -------
        Series
            Its index has a level for each item.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
        >>> joint = rd.JointDistribution(rd.DPMCPM(random_state=0).fit(ratings))
        >>> len(joint.joint([0, 1]))
        4
        """
        item_ids = as_index(items)
        codes = self._item_codes([*item_ids, *(given or {})])[: len(item_ids)]
        n_cells = len(self.levels) ** len(codes) * len(self._weights)
        if not len(codes) or n_cells > 10 * _MAX_TABLE_CELLS:
            raise InputError(
                f"Cannot tabulate {len(codes)} items. Use probability() for one combination."
            )
        table = self._class_weights(given)[:, None]
        for code in codes:
            table = (table[:, :, None] * self._profiles[:, None, code]).reshape(len(table), -1)
        index = pd.MultiIndex.from_product(
            [self.levels] * len(codes), names=list(self.items[codes])
        )
        return pd.Series(table.sum(axis=0), index, name="probability")

    def probability(
        self, ratings: Mapping[Any, float], given: Mapping[Any, float] | None = None
    ) -> float:
        """Return the probability that someone gives all of these ratings.

        Parameters
        ----------
        ratings : mapping from item id to rating
        given : mapping from item id to rating, optional
            Ratings to condition on.

        Returns
        -------
        float

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
        >>> joint = rd.JointDistribution(rd.DPMCPM(random_state=0).fit(ratings))
        >>> joint.probability({0: 5, 1: 5}) > joint.probability({0: 5, 1: 1})
        True
        """
        self._item_codes([*ratings, *(given or {})])  # raises for an unknown or repeated item
        return float(self._class_weights(given) @ np.exp(self._log_likelihoods(ratings)))

    def correlations(self) -> pd.DataFrame:
        """Return Pearson's correlation of every two items' ratings.

        Returns
        -------
        DataFrame of shape (n_items, n_items)

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
        >>> joint = rd.JointDistribution(rd.DPMCPM(random_state=0).fit(ratings))
        >>> joint.correlations().loc[0].round(1).tolist()
        [1.0, 0.8, -0.8]
        """
        self._check_pairs(1)
        return self._to_item_frame(mixture_correlations(self._weights, self._profiles, self.levels))

    def mutual_information(self) -> pd.DataFrame:
        """Return the mutual information of every two items' ratings.

        Returns
        -------
        DataFrame of shape (n_items, n_items)
            It is in nats, with each item's entropy on the diagonal.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
        >>> joint = rd.JointDistribution(rd.DPMCPM(random_state=0).fit(ratings))
        >>> float(joint.mutual_information().loc[0, 0].round(2))
        0.69
        """
        return self._to_item_frame(mutual_information(pair_tables(self)))

    def sample(self, n: int, random_state: Seed = None) -> pd.DataFrame:
        """Draw synthetic users, each with a rating of every item.

        Parameters
        ----------
        n : int
        random_state : int, optional

        Returns
        -------
        DataFrame of shape (n, n_items)

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
        >>> joint = rd.JointDistribution(rd.DPMCPM(random_state=0).fit(ratings))
        >>> joint.sample(100, random_state=0).shape
        (100, 3)
        """
        rng = make_rng(random_state)
        classes = rng.choice(len(self._weights), check_count("n", n), p=self._weights)
        codes = [draw_codes(self._profiles[classes, item], rng) for item in range(len(self.items))]
        return pd.DataFrame(self.levels[np.column_stack(codes)], columns=self.items)

    def _check_pairs(self, cells_per_pair: int) -> None:
        if len(self.items) ** 2 * cells_per_pair > _MAX_TABLE_CELLS:
            raise InputError(
                f"{len(self.items):,} items have too many pairs. Fit a dense_subset instead."
            )

    def _to_item_frame(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, self.items, self.items)

    def _item_codes(self, items: Sequence[Any]) -> Array:
        """Return the codes of `items`, which must be known and distinct."""
        codes = find_codes(items, self.items)
        for index in np.flatnonzero(codes < 0):
            codes[index] = self._find_title(items[int(index)])
        if len(set(codes)) < len(codes):
            raise InputError(f"An item is named twice among {format_values(items)}.")
        return codes

    def _find_title(self, title: Any) -> int:
        message = f"The model does not know the item {title!r}."
        if not isinstance(title, str) or not self._catalogue.titles:
            raise InputError(message)
        finder = ItemFinder(self._catalogue)
        try:
            return int(finder(title))
        except UnknownItemError:
            raise InputError(message + finder.hint(title)) from None
        except BadValueError as error:
            raise InputError(f"The item {title!r} {error}.") from None

    def _log_likelihoods(self, ratings: Mapping[Any, float]) -> Array:
        """Return the log likelihood of `ratings` in each class."""
        for item, value in ratings.items():
            if value not in self.levels:
                raise InputError(
                    f"{value!r}, for {item!r}, is not one of {format_values(self.levels, 12)}."
                )
        levels = np.searchsorted(self.levels, list(ratings.values()))
        with np.errstate(divide="ignore"):
            return np.asarray(
                np.log(self._profiles[:, self._item_codes(list(ratings)), levels]).sum(1)
            )

    def _class_weights(self, given: Mapping[Any, float] | None) -> Array:
        """Return the posterior class probabilities, conditional on the `given` ratings."""
        log_weights = np.log(self._weights) + self._log_likelihoods(given or {})
        if np.isneginf(log_weights).all():
            raise InputError(f"The given ratings {given} have probability 0.")
        return np.asarray(np.exp(log_weights - logsumexp(log_weights)))


def posterior_draws(
    joint: JointDistribution, n: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield `n` Dirichlet draws of the class weights and profiles, cycling over the kept draws."""
    n_kept = len(joint._bounds) - 1
    for index in range(n):
        draw = index % n_kept
        start, stop = joint._bounds[draw : draw + 2]
        concentrations = joint._shapes[start:stop]
        profiles = np.maximum(rng.standard_gamma(concentrations), 1e-300) * (concentrations > 0)
        yield rng.dirichlet(joint._sizes[start:stop]), profiles / profiles.sum(2, keepdims=True)


def pair_tables(joint: JointDistribution) -> Array:
    """Return every two items' joint probabilities, (n_items, n_items, n_levels, n_levels)."""
    joint._check_pairs(len(joint.levels) ** 2)
    weights, profiles = joint._weights, joint._profiles
    _, n_items, n_levels = profiles.shape
    flat = profiles.reshape(len(weights), -1)
    tables = ((flat.T * weights) @ flat).reshape(n_items, n_levels, n_items, n_levels)
    tables = tables.transpose(0, 2, 1, 3).copy()
    marginals = (weights @ flat).reshape(n_items, n_levels, 1)
    tables[range(n_items), range(n_items)] = marginals * np.eye(n_levels)
    return np.asarray(tables)


def mutual_information(tables: Array) -> Array:
    """Return the mutual information, in nats, of the joint tables on the last two axes."""

    def entropy(proba: Array, axes: int | tuple[int, int]) -> Array:
        return np.asarray(-xlogy(proba, proba).sum(axis=axes))

    marginal_entropies = entropy(tables.sum(axis=-1), -1) + entropy(tables.sum(axis=-2), -1)
    return np.maximum(marginal_entropies - entropy(tables, (-2, -1)), 0)


def mixture_correlations(weights: Array, profiles: Array, levels: Array) -> Array:
    """Return the items' correlation matrix under a mixture. A constant item gets 0.

    `weights` is (n_classes,), and `profiles` is (n_classes, n_items, n_levels).
    """
    class_means = profiles @ levels
    means = weights @ class_means
    deviations = np.sqrt(np.maximum(weights @ (profiles @ levels**2) - means**2, 1e-12))
    centred = (class_means - means) / deviations
    correlations = (centred.T * weights) @ centred
    np.fill_diagonal(correlations, 1)
    return np.asarray(correlations)
