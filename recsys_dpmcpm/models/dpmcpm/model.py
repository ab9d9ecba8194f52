"""The estimators DPMCPM and DPMPM: Dirichlet-process mixtures of products of multinomials."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.checks import check_choice, check_count, check_positive
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import level_shares
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.kernels.threads import map_chains
from recsys_dpmcpm.models.base import SearchSpace, log_range
from recsys_dpmcpm.models.class_models.base import ClassModel
from recsys_dpmcpm.models.class_models.schedule import Schedule, Traces
from recsys_dpmcpm.models.dpmcpm.categories import PRIORS, Categories, allowed_levels
from recsys_dpmcpm.models.dpmcpm.chain import TRACE_NAMES, Chain
from recsys_dpmcpm.models.dpmcpm.predictive import PosteriorPredictive, QueryUsers, pool_draws
from recsys_dpmcpm.models.dpmcpm.sampling import (
    DEFAULT_BURN_IN,
    estimate_sweep_seconds,
    run_chain,
    start_chain,
)
from recsys_dpmcpm.models.dpmcpm.summary import (
    draw_memberships,
    pooled_profiles,
    select_representative_draw,
    summarize,
)
from recsys_dpmcpm.models.predictor import FoldInFunction
from recsys_dpmcpm.randomness import Seed

_MAX_POOLED_CELLS = 2**27  # past 512 MiB of class tables, predictions use fewer of the draws


class DPMCPM(ClassModel):
    """A Dirichlet-process latent class model in which "missing" is one more category.

    From Wang, Shen, Li and Fan (2020), with the paper's defaults. See docs/methods.md.

    Parameters
    ----------
    alpha : float or "infer"
        The Dirichlet process's concentration. "infer" gives it a Gamma(0.25, 0.25) prior.
    prior : "flat" or "centred"
        Each class's Dirichlet prior: all ones, or centred on each item's observed proportions. The
        second helps on many levels. On sparse data it is slower and gains little.
    prior_strength : float
        Multiplies the prior's parameters.
    use_pattern : bool
        Whether predictions also condition on which items a user left unrated. It helps when
        missingness depends on the rating.
    item_levels : "shared", "observed" or a mapping from item to its levels
        Whether every item can take every level, only those observed for it, or those named.
    start : "random", "one" or "singletons"
        Ten random classes, a single class, or the paper's class for each user.
    n_chains, n_draws, thin : int
        Each chain keeps `n_draws` draws, `thin` sweeps apart.
    burn_in : int or "auto", optional
        The sweeps before those: by default 200 from the random start, and 3000 from the other two.
        That is enough for predictions. For classes use "auto", which goes on until the chains
        agree, and then spreads the draws over their second halves.
    max_sweeps : int, optional
        "auto" stops and warns before a chain would pass this. By default it is about a minute's.
    progress : bool
        Whether to show a progress bar on standard error.
    random_state : int, optional
    n_jobs : int
        Threads; -1 is all cores. It never changes the result.

    Attributes
    ----------
    n_classes_ : int
        This and the next five describe one representative draw, with class 0 the largest.
        Predictions average over all draws, and `posterior()` sums up the classes of all.
    labels_ : Series by user
        The most probable class.
    memberships_ : DataFrame of shape (n_users, n_classes)
    class_weights_ : Series by class
    class_profiles_ : DataFrame of shape (n_classes * n_items, n_levels)
        Each level's probability, by (class, item), rescaled without the missing category.
    missing_rates_ : DataFrame of shape (n_classes, n_items)
    k_trace_ : ndarray of shape (n_chains, n_sweeps)
        The number of classes after every sweep, burn-in included.
    trace_ : dict
        "k", "log_likelihood" and "alpha", each shaped like `k_trace_`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
    >>> model = rd.DPMCPM(random_state=0).fit(ratings)
    >>> model.n_classes_
    2
    """

    search_space: ClassVar[SearchSpace] = {
        "prior": ["flat", "centred"],
        "prior_strength": log_range(0.3, 10.0),
        "alpha": log_range(0.1, 10.0),
    }
    _missing_is_category: ClassVar[bool] = True
    _uses_history = True

    def __init__(
        self,
        *,
        alpha: float | str = 0.25,
        prior: str = "flat",
        prior_strength: float = 1.0,
        use_pattern: bool = False,
        item_levels: str | Mapping[Any, Sequence[float]] = "shared",
        start: str = "random",
        n_chains: int = 4,
        burn_in: int | str | None = None,
        n_draws: int = 16,
        thin: int = 5,
        max_sweeps: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = -1,
    ) -> None:
        self.alpha = alpha
        self.prior = prior
        self.prior_strength = prior_strength
        self.use_pattern = use_pattern
        self.item_levels = item_levels
        self.start = start
        self.n_chains = n_chains
        self.burn_in = burn_in
        self.n_draws = n_draws
        self.thin = thin
        self.max_sweeps = max_sweeps
        self.progress = progress
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        alpha = None if self.alpha == "infer" else check_positive("alpha", self.alpha)
        start = check_choice("start", self.start, DEFAULT_BURN_IN)
        schedule = Schedule(
            self._check_burn_in(DEFAULT_BURN_IN[start]),
            check_count("n_draws", self.n_draws),
            check_count("thin", self.thin),
        )
        if not isinstance(self.use_pattern, bool | np.bool_):
            raise InputError(f"use_pattern must be True or False; got {self.use_pattern!r}.")
        if self.use_pattern and not self._missing_is_category:
            raise InputError("DPMPM has no missing category, so no pattern to use. Use DPMCPM.")
        self._set_observations(allowed_levels(ratings, self.item_levels))
        chain_rngs = rng.spawn(check_count("n_chains", self.n_chains))
        chains = [start_chain(self._data, start, alpha, chain_rng) for chain_rng in chain_rngs]
        run = partial(self._run_chains, chains)
        self._sample(run, schedule, len(chains), estimate_sweep_seconds(self._data))
        self._set_draws(self._labels)

    def _run_chains(
        self, chains: list[Chain], schedule: Schedule, report_sweeps: Callable[[int], object]
    ) -> Traces:
        """Continue the chains, store their labels, and return the traces of these sweeps."""
        run = partial(run_chain, self._data, schedule, report_sweeps)
        results = map_chains(run, chains, self.n_jobs)
        self._labels, trace = (np.stack(arrays) for arrays in zip(*results, strict=True))
        return {name: trace[:, :, index] for index, name in enumerate(TRACE_NAMES)}

    def _set_observations(self, allowed: Array) -> None:
        """Encode the training ratings and the prior, given each item's allowed levels."""
        self._categories = Categories(allowed)
        self._unknown_item = level_shares(self.ratings_)
        self._data = self._categories.encode(
            self.ratings_,
            check_choice("prior", self.prior, PRIORS),
            check_positive("prior_strength", self.prior_strength),
            self._missing_is_category,
        )

    def _set_draws(self, labels: Array) -> None:
        """Store the label draws, (n_chains, n_draws, n_users), and derive the fitted attributes."""
        self._labels = labels
        self.k_trace_ = self.trace_["k"] = self.trace_["k"].astype(int)
        k, log_likelihood, alphas = (
            self.trace_[name][:, self._kept_sweeps].ravel() for name in TRACE_NAMES
        )
        labels = labels.reshape(len(k), -1)
        memory_ratio = (k + 1).sum() * len(self._data.prior) / _MAX_POOLED_CELLS
        n_pooled = max(int(len(k) / max(memory_ratio, 1)), 1)
        pooled = np.linspace(len(k) - 1, 0, n_pooled).astype(int)
        self._mixture = pool_draws(self._data, labels[pooled], alphas[pooled])
        self._set_class_attributes(labels[select_representative_draw(k, log_likelihood)])

    def _set_class_attributes(self, labels: Array) -> None:
        """Set the attributes that describe the classes of one draw."""
        summary = summarize(self._data, self._categories, labels)
        users, items = self.ratings_.users.rename("user"), self.ratings_.items.rename("item")
        self.n_classes_ = len(summary.weights)
        classes = pd.RangeIndex(self.n_classes_, name="class")
        self.labels_ = pd.Series(summary.memberships.argmax(axis=1), users, name="class")
        self.memberships_ = pd.DataFrame(summary.memberships, users, classes)
        self.class_weights_ = pd.Series(summary.weights, classes, name="weight")
        self.missing_rates_ = pd.DataFrame(summary.missing_rates, classes, items)
        self.class_profiles_ = pd.DataFrame(
            summary.profiles.reshape(-1, len(self.levels_)),
            pd.MultiIndex.from_product([classes, items]),
            pd.Index(self.levels_, name="level"),
        )

    def _probabilities(self, users: Array, items: Array) -> Array:
        codes, user_indices = np.unique(users, return_inverse=True)
        bounds = self._data.starts.view(np.int64)
        starts = bounds[codes]
        stops = np.where(codes < 0, starts, bounds[codes + 1])  # an unknown user has no ratings
        query = QueryUsers(codes, starts, stops, self._data.rows)
        return posterior_predictive(self).predict_proba(query, user_indices, items)

    def _encode_new_users(self, user_items: sparse.csr_array) -> QueryUsers:
        cells = user_items.indices, user_items.data.astype(int) - 1
        if not self._categories.allowed[cells].all():
            raise InputError("A rating is outside its item's item_levels.")
        bounds, rows = user_items.indptr.astype(np.int64), self._categories.level_rows[cells]
        return QueryUsers(np.full(user_items.shape[0], -1), bounds[:-1], bounds[1:], rows)

    def _fold_in(self, user_items: sparse.csr_array) -> FoldInFunction:
        query = self._encode_new_users(user_items)
        return lambda users, items: posterior_predictive(self).predict_proba(query, users, items)

    def _iter_memberships(self, user_items: sparse.csr_array | None) -> Iterator[Array]:
        starts = self._data.starts.astype(np.int64)
        query = QueryUsers(np.arange(len(starts) - 1), starts[:-1], starts[1:], self._data.rows)
        uses_pattern = np.full(len(query.users), self._missing_is_category)
        if user_items is not None:
            n_rated = np.diff(starts)
            query = self._encode_new_users(user_items)
            is_complete = np.diff(user_items.indptr) >= n_rated[n_rated > 0].min()
            uses_pattern = is_complete & self._missing_is_category
        for labels in self._labels.reshape(-1, self.ratings_.n_users):
            yield draw_memberships(self._data, labels, query, uses_pattern)

    def _iter_profiles(self, transfers: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        draws = self._labels.reshape(-1, self.ratings_.n_users)
        for labels, transfer in zip(draws, transfers, strict=True):
            yield pooled_profiles(self._data, self._categories, labels, transfer)

    def _state(self) -> dict[str, Array]:
        labels = self._labels.astype(np.min_scalar_type(self._labels.max()))
        return {"allowed": self._categories.allowed, "labels": labels} | super()._state()

    def _restore(self, state: dict[str, Array]) -> None:
        super()._restore(state)
        train, labels = self.ratings_, self._check_labels(state["labels"])
        check_shape(state["allowed"], (train.n_items, len(train.levels)))
        if (
            state["allowed"].dtype != bool
            or not state["allowed"][train.item_codes, train.level_codes].all()
        ):
            raise ValueError("a rating is outside its item's levels")
        self._set_observations(state["allowed"])
        self._set_draws(labels)


class DPMPM(DPMCPM):
    """The same mixture, with missing cells carrying no information (Si and Reiter, 2013).

    Parameters
    ----------
    alpha, prior, prior_strength, item_levels, start, random_state, n_jobs
        As in `DPMCPM`, whose attributes it has too.
    n_chains, burn_in, n_draws, thin, max_sweeps, progress
        As in `DPMCPM`.
    use_pattern : bool
        It must stay False.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
    >>> rd.DPMPM(random_state=0).fit(ratings).n_classes_
    2
    """

    _missing_is_category: ClassVar[bool] = False


def posterior_predictive(model: DPMCPM) -> PosteriorPredictive:
    """Return the posterior predictive distribution of a fitted model."""
    return PosteriorPredictive(
        model._mixture,
        model._categories,
        model._unknown_item,
        bool(model.use_pattern),
        model.n_jobs,
    )


def last_memberships(model: DPMCPM, n_draws: int) -> list[list[Array]]:
    """Return the memberships, (n_users, n_classes), in each chain's last `n_draws` draws."""
    return [
        [
            summarize(model._data, model._categories, labels).memberships.astype(np.float32)
            for labels in chain[-n_draws:]
        ]
        for chain in model._labels
    ]
