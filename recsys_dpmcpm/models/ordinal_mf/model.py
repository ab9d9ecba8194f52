"""The OrdinalMF estimator."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.checks import check_count, worker_count
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.kernels.lanes import WIDTH, padded
from recsys_dpmcpm.kernels.threads import map_chains, map_ranges
from recsys_dpmcpm.models.base import Space, log_range
from recsys_dpmcpm.models.ordinal_mf.chain import Chain, index_ratings, overall_scale
from recsys_dpmcpm.models.ordinal_mf.features import describe, pattern_features
from recsys_dpmcpm.models.ordinal_mf.fold_in import fold_in
from recsys_dpmcpm.models.ordinal_mf.posterior import Draws, level_probabilities, room_for, snapshot
from recsys_dpmcpm.models.predictor import SampledModel
from recsys_dpmcpm.randomness import Seed, generator

_MAX_KEPT_VALUES = 2**28  # past 1 GiB of draws, fewer are kept, further apart
_SWEEPS_WITH_FIXED_PRIORS = 5  # priors learnt from the blank start would be far too tight
_ADAPTATION = 0.3


class OrdinalMF(SampledModel):
    """A Bayesian factor model that gives every level a probability. It needs no tuning.

    A latent score, user bias + item bias + factors + noise, is cut into levels at each user's own
    cut points. Each item has its own noise scale, and what was rated informs the priors. See
    docs/models.md.

    Parameters
    ----------
    rank : int
        The number of factors. Spare ones shrink away. With the bias, 15 fill one SIMD vector.
    n_components : int, optional
        Components of the rated-or-not matrix that the priors regress on. By default one for
        every 12 users or items, whichever are fewer, up to 64.
    n_chains, burn_in, n_draws, thin : int
        Each chain drops `burn_in` sweeps, then keeps `n_draws` draws, `thin` sweeps apart.
        `burn_in` is by default 40 and `thin` 1, rising to 240 and 3 for few ratings, whose priors
        settle more slowly.
    random_state : int, optional
    n_jobs : int
        Threads; -1 is all cores. It never changes the result.

    Attributes
    ----------
    trace_ : dict
        "log_likelihood" of shape (n_chains, n_sweeps), burn-in included.
    """

    search_space: ClassVar[Space] = {"rank": log_range(3, 15), "n_components": log_range(4, 128)}

    def __init__(
        self,
        *,
        rank: int = 15,
        n_components: int | None = None,
        n_chains: int = 2,
        burn_in: int | None = None,
        n_draws: int = 80,
        thin: int | None = None,
        random_state: Seed = None,
        n_jobs: int | None = -1,
    ) -> None:
        self.rank = rank
        self.n_components = n_components
        self.n_chains = n_chains
        self.burn_in = burn_in
        self.n_draws = n_draws
        self.thin = thin
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        check_count("rank", self.rank, least=0)
        check_count("n_chains", self.n_chains)
        check_count("n_draws", self.n_draws)
        effort = min(max(60_000 // len(ratings), 1), 6)
        self.burn_in_ = self._count_or("burn_in", 40 * effort)
        thin = check_count("thin", self._count_or("thin", (effort + 1) // 2))
        n_components = self._count_or(
            "n_components", min(ratings.n_users // 12, ratings.n_items // 12, 64)
        )
        n_threads = max(worker_count(self.n_jobs) // self.n_chains, 1)
        # BLAS sums in an order that depends on its threads, and a chain amplifies the difference.
        with threadpool_limits(1, "blas"):
            rated, scale = index_ratings(ratings), overall_scale(ratings)
            features = pattern_features(*rated, n_components, rng)
            self._basis = features.basis
            chains = [
                Chain(rated, features[:2], scale, self.rank, n_threads, own)
                for own in rng.spawn(self.n_chains)
            ]
            self._sample(chains, self.n_draws * thin)

    def _count_or(self, name: str, default: int) -> int:
        value = getattr(self, name)
        return default if value is None else check_count(name, value, least=0)

    def _sample(self, chains: list[Chain], n_after_burn_in: int) -> None:
        like = snapshot(chains[0])
        affordable = max(_MAX_KEPT_VALUES // (like.users.size + like.items.size), WIDTH)
        per_chain = min(self.n_draws, max(affordable // WIDTH * WIDTH // len(chains), 1))
        n_sweeps = self.burn_in_ + n_after_burn_in
        spaced = np.arange(1, per_chain + 1) * n_after_burn_in // per_chain
        self._kept_sweeps = self.burn_in_ + spaced - 1
        self._draws = room_for(like, per_chain * len(chains))
        places = {sweep: place for place, sweep in enumerate(self._kept_sweeps.tolist())}

        def run(number: int, check_stop: Callable[[], None]) -> Array:
            trace = np.empty(n_sweeps)
            for sweep in range(n_sweeps):
                check_stop()
                trace[sweep] = chains[number].sweep(
                    _ADAPTATION if sweep < self.burn_in_ else 0.0,
                    sweep >= min(_SWEEPS_WITH_FIXED_PRIORS, self.burn_in_),
                )
                if sweep in places:
                    for kept, part in zip(self._draws, snapshot(chains[number]), strict=True):
                        kept[..., number * per_chain + places[sweep]] = part
            return trace

        self.trace_ = {"log_likelihood": np.stack(map_chains(run, range(len(chains)), self.n_jobs))}

    @property
    def _n_kept(self) -> int:
        return len(self._kept_sweeps) * len(self.trace_["log_likelihood"])

    def _probabilities(self, users: Array, items: Array) -> Array:
        return self._predict_with(self._draws.users, users, items)

    def _fold_in(self, items: Array, levels: Array) -> Callable[[Array], Array]:
        newcomer = self._draw_newcomer(items, levels)
        return lambda asked: self._predict_with(newcomer, np.zeros_like(asked), asked)

    def _draw_newcomer(self, items: Array, levels: Array) -> Array:
        train = self.ratings_
        place = self._basis[items].sum(axis=0, keepdims=True)
        features = describe(np.array([len(items)]), place, np.bincount(train.user_codes))[0]
        cut_weights, rng = overall_scale(train).cut_weights, generator(self._seed)
        return fold_in(self._draws, self._n_kept, items, levels, features, cut_weights, rng)

    def _state(self) -> dict[str, Array]:
        return {"basis": self._basis, **self._draws._asdict()} | super()._state()

    def _restore(self, state: dict[str, Array]) -> None:
        super()._restore(state)
        self._basis = state["basis"]
        self._draws = Draws(
            *(np.ascontiguousarray(state[name], np.float32) for name in Draws._fields)
        )
        train, size, room = self.ratings_, len(self._draws.precision), padded(self._n_kept)
        n_gaps = max(len(train.levels) - 2, 0)
        expect_shape(self._draws.users, (train.n_users + 1, size + len(train.levels) - 1, room))
        expect_shape(self._draws.items, (train.n_items + 1, size + 1, room))
        expect_shape(self._draws.precision, (size, size, room))
        expect_shape(self._draws.gap_mean, (n_gaps, room))
        expect_shape(self._draws.gap_root, (n_gaps, n_gaps, room))

    def _predict_with(self, user_draws: Array, users: Array, items: Array) -> Array:
        users, items = users % len(user_draws), items % len(self._draws.items)  # -1 is the last
        order = np.argsort(items, kind="stable")  # an item's draws then stay in the cache
        found = np.empty((len(order), len(self.levels_)))
        query = (user_draws, self._draws.items, self._n_kept, users[order], items[order])

        def fill(first: int, stop: int) -> None:
            level_probabilities(*query, first, stop, found)

        map_ranges(fill, len(order), self.n_jobs)
        result = np.empty_like(found)
        result[order] = found
        return result


def factor_draws(model: OrdinalMF) -> tuple[Array, Array]:
    """The users' and the items' factors, each (n_members, rank, n_draws). These are views."""
    factors, kept = slice(1, len(model._draws.precision)), slice(model._n_kept)
    return model._draws.users[:-1, factors, kept], model._draws.items[:-1, factors, kept]


def newcomer_factors(model: OrdinalMF, items: Array, levels: Array) -> Array:
    """(1, rank, n_draws)"""
    return model._draw_newcomer(items, levels)[:, 1 : len(model._draws.precision), : model._n_kept]
