"""The OrdinalDPM estimator."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array, aligned_zeros, check_shape
from recsys_dpmcpm.checks import check_count, check_positive
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.kernels.lanes import padded_size
from recsys_dpmcpm.kernels.threads import map_chains
from recsys_dpmcpm.models.base import SearchSpace, log_range
from recsys_dpmcpm.models.class_models.base import ClassModel
from recsys_dpmcpm.models.class_models.schedule import Schedule, Traces
from recsys_dpmcpm.models.ordinal_dpm.chain import ClassSampler
from recsys_dpmcpm.models.ordinal_dpm.fold_in import ClassDraw, fold_in
from recsys_dpmcpm.models.ordinal_mf.base import OrdinalModel, make_fold_in_sampler
from recsys_dpmcpm.models.ordinal_mf.chain import Chain
from recsys_dpmcpm.models.ordinal_mf.posterior import (
    allocate_draws,
    level_probabilities,
    snapshot,
    store_draw,
)
from recsys_dpmcpm.models.predictor import FoldInFunction
from recsys_dpmcpm.randomness import Seed

# The ranks and schedules were chosen on validation splits. With the bias, a rank is a multiple of
# the four rows that the kernel sums at a time.
_DEFAULT_RANK, _LARGE_RANK = 11, 15
_DEFAULT_SCHEDULES = {12_000: (32, 1), 0: (160, 5)}  # (burn_in, thin) by minimum number of ratings
_SECONDS_PER_RATING = 1e-7  # in a sweep, as measured on MovieLens; a user or item costs 20 ratings
_TRACE_NAMES = ("k", "log_likelihood", "alpha")
_N_PROFILE_MEMBERS = 128  # a class's probabilities are the mean over this many of its members


class OrdinalDPM(OrdinalModel, ClassModel):
    """A Dirichlet-process class model for ordered ratings. It is our extension of DPMCPM.

    It is `OrdinalMF` in which the users of a class share their factors. Each user keeps their own
    bias and cut points, so the classes are of taste and not of generosity. See docs/methods.md.

    Parameters
    ----------
    alpha : float or "infer"
        The Dirichlet process's concentration. "infer" gives it a Gamma(0.25, 0.25) prior.
    rank : int, optional
        The number of factors. By default it is 11, and 15 on large data.
    n_components : int, optional
        As in `OrdinalMF`.
    n_chains, n_draws, thin : int
        Each chain keeps `n_draws` draws, `thin` sweeps apart. `thin` is by default 1, and 5 for
        few ratings. An odd one is best.
    burn_in : int or "auto", optional
        The sweeps before those: by default 32, and 160 for few ratings. "auto" is as in `DPMCPM`.
    max_sweeps, progress
        As in `DPMCPM`.
    random_state : int, optional
    n_jobs : int
        Threads, at most one for each chain; -1 is all cores. It never changes the result.

    Attributes
    ----------
    trace_ : dict
        "k" (the number of classes), "log_likelihood" and "alpha", each of shape (n_chains,
        n_sweeps), burn-in included.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> model = rd.OrdinalDPM(random_state=0).fit(rd.load_dataset("synthetic"))
    >>> model.predict_proba(1, [1, 2]).sum(axis=1).round(6)
    array([1., 1.])
    """

    search_space: ClassVar[SearchSpace] = {
        "rank": log_range(3, 15),
        "n_components": log_range(4, 128),
    }

    def __init__(
        self,
        *,
        alpha: float | str = "infer",
        rank: int | None = None,
        n_components: int | None = None,
        n_chains: int = 2,
        burn_in: int | str | None = None,
        n_draws: int = 32,
        thin: int | None = None,
        max_sweeps: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = -1,
    ) -> None:
        self.alpha = alpha
        self.rank = rank
        self.n_components = n_components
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
        n_chains = check_count("n_chains", self.n_chains)
        min_ratings = max(size for size in _DEFAULT_SCHEDULES if len(ratings) >= size)
        burn_in, thin = _DEFAULT_SCHEDULES[min_ratings]
        schedule = Schedule(
            self._check_burn_in(burn_in),
            check_count("n_draws", self.n_draws),
            check_count("thin", self._count_or_default("thin", thin)),
        )
        # BLAS sums in an order that depends on its threads, and a chain amplifies the difference.
        with threadpool_limits(1, "blas"):
            rated, designs, marginal, is_large = self._prepare_data((None, None), True, rng)
            default_rank = _LARGE_RANK if is_large else _DEFAULT_RANK
            rank = check_count("rank", self._count_or_default("rank", default_rank))
            chains = []
            for chain_rng in rng.spawn(n_chains):
                users = ClassSampler(rated[0], designs[0], marginal, rank, alpha, chain_rng)
                chains.append(Chain(rated, designs, marginal, rank, 1, chain_rng, users))
            self._draws = allocate_draws(snapshot(chains[0]), n_chains * schedule.n_draws)
            self._labels = np.empty((n_chains, schedule.n_draws, ratings.n_users), np.int32)
            cost = len(ratings) + 20 * (ratings.n_users + ratings.n_items)
            run = partial(self._run_chains, chains)
            self._sample(run, schedule, n_chains, _SECONDS_PER_RATING * cost)
        self.trace_["k"] = self.trace_["k"].astype(int)

    def _run_chains(
        self, chains: list[Chain], schedule: Schedule, report_sweeps: Callable[[int], object]
    ) -> Traces:
        """Continue the chains, store their draws, and return the traces of these sweeps."""
        draw_indices = {sweep: draw for draw, sweep in enumerate(schedule.kept_sweeps.tolist())}

        def run(index: int, check_stop: Callable[[], None]) -> Array:
            chain, users = chains[index], chains[index].users
            assert isinstance(users, ClassSampler)
            trace = np.empty((len(_TRACE_NAMES), schedule.n_sweeps))
            for sweep in range(schedule.n_sweeps):
                check_stop()
                log_likelihood = chain.advance(is_burn_in=sweep < schedule.burn_in)
                labels = users.training_labels()
                trace[:, sweep] = labels.max() + 1, log_likelihood, users.alpha
                if (draw := draw_indices.get(sweep)) is not None:
                    store_draw(self._draws, chain, index * schedule.n_draws + draw)
                    self._labels[index, draw] = labels
                report_sweeps(1)
            return trace

        traces = np.stack(map_chains(run, range(len(chains)), self.n_jobs), axis=1)
        return dict(zip(_TRACE_NAMES, traces, strict=True))

    def _get_class_draws(self) -> list[ClassDraw]:
        """Return each kept draw's classes, whose factors are those of any of their members."""
        labels = self._labels.reshape(self._n_kept, -1)
        alphas = self.trace_["alpha"][:, self._kept_sweeps].ravel()
        classes = []
        for draw in range(self._n_kept):
            _, members, sizes = np.unique(labels[draw], return_index=True, return_counts=True)
            factors = self._draws.users[members, 1 : self.rank_ + 1, draw]
            classes.append(ClassDraw(sizes, factors, float(alphas[draw])))
        return classes

    def _iter_new_users(self, user_items: sparse.csr_array) -> Iterator[tuple[Array, Array]]:
        sampler = self._cached("fold_in_sampler", lambda: make_fold_in_sampler(self))
        return fold_in(sampler, self._cached("classes", self._get_class_draws), user_items)

    def _fold_in(self, user_items: sparse.csr_array) -> FoldInFunction:
        draws = aligned_zeros((user_items.shape[0], *self._draws.users.shape[1:]))
        for draw, (parameters, _) in enumerate(self._iter_new_users(user_items)):
            draws[..., draw] = parameters
        return lambda rows, items: self._predict_from_draws(draws, rows, items)

    def _iter_memberships(self, user_items: sparse.csr_array | None) -> Iterator[Array]:
        if user_items is not None:
            yield from (proba for _, proba in self._iter_new_users(user_items))
            return
        n_users = self.ratings_.n_users
        for labels in self._labels.reshape(self._n_kept, n_users):
            yield sparse.csr_array((np.ones(n_users), labels, np.arange(n_users + 1)))

    def _iter_profiles(self, transfers: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        """A class's members differ in generosity, so its probabilities are their mean."""
        n_items, n_classes = self.ratings_.n_items, transfers[0].shape[1]
        classes, items = np.divmod(np.arange(n_classes * n_items), n_items)
        quantiles = (np.arange(_N_PROFILE_MEMBERS) + 0.5) / _N_PROFILE_MEMBERS
        # The kernel averages over its last axis, which here holds members and not draws.
        n_padded = padded_size(_N_PROFILE_MEMBERS)
        members = aligned_zeros((n_classes, self._draws.users.shape[1], n_padded))
        item_parameters = aligned_zeros((*self._draws.items.shape[:2], n_padded))
        for draw, labels in enumerate(self._labels.reshape(self._n_kept, -1)):
            users = self._draws.users[:-1, :, draw]
            by_bias = np.argsort(users[:, 0], kind="stable")  # for a stratified sample
            for index, weights in enumerate(transfers[draw].T):
                cumulative = np.cumsum(weights[labels[by_bias]])
                sample = by_bias[np.searchsorted(cumulative, quantiles * cumulative[-1])]
                members[index] = users[sample].T
            item_parameters[:] = self._draws.items[:, :, [draw]]
            proba = np.empty((len(items), len(self.levels_)))
            args = (members, item_parameters, _N_PROFILE_MEMBERS, classes, items)
            level_probabilities(*args, 0, len(items), proba)
            yield proba.reshape(n_classes, n_items, -1), np.zeros(1)

    def _state(self) -> dict[str, Array]:
        labels = self._labels.astype(np.min_scalar_type(self._labels.max()))
        return {"labels": labels} | super()._state()

    def _restore(self, state: dict[str, Array]) -> None:
        super()._restore(state)
        self._labels = self._check_labels(state["labels"])
        check_shape(self._draws.precision, (1, 1, padded_size(self._n_kept)))
        check_shape(self.trace_["alpha"], self.trace_["k"].shape)
