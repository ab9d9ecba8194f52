"""The OrdinalMF estimator."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.checks import check_choice, check_count, warn, worker_count
from recsys_dpmcpm.data.features import encode_features
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.kernels.lanes import WIDTH, padded
from recsys_dpmcpm.kernels.threads import map_chains, map_ranges
from recsys_dpmcpm.models.base import Space, fitted_ratings, fitted_seed, log_range
from recsys_dpmcpm.models.ordinal_mf.chain import Chain, index_ratings
from recsys_dpmcpm.models.ordinal_mf.features import (
    pattern_features,
    ridge_prediction,
    side_design,
)
from recsys_dpmcpm.models.ordinal_mf.fold_in import FoldInSampler
from recsys_dpmcpm.models.ordinal_mf.posterior import (
    Draws,
    compact,
    level_probabilities,
    room_for,
    snapshot,
)
from recsys_dpmcpm.models.ordinal_mf.scale import overall_scale
from recsys_dpmcpm.models.ordinal_mf.times import (
    N_WEIGHTS,
    Timeline,
    fit_weights,
    standard_levels,
    tilted,
    training_errors,
)
from recsys_dpmcpm.models.predictor import FoldedIn, SampledModel
from recsys_dpmcpm.randomness import Seed
from recsys_dpmcpm.recommending.exposure import ExposureModel

_MAX_KEPT_VALUES = 2**28  # past 1 GiB of draws, fewer are kept, further apart
_SWEEPS_WITH_FIXED_PRIORS = 2  # priors learnt from the blank start would be far too tight
_ADAPTATION = 0.3  # how fast the Metropolis steps' sizes adapt during the burn-in
# Data is large from this many ratings on, if there are also this many for each user and item. The
# ranks and numbers of components were chosen on validation splits. With the bias, a rank fills
# whole vectors of lanes.
_LARGE = 400_000
_RATINGS_FOR_A_MEMBER = 40
_RANK = 15
_LARGE_RANK = 31
_MOST_COMPONENTS = 64  # and twice that for large data
_MEMBERS_FOR_A_COMPONENT = 12
# The weights of times are learnt on this share of the ratings, by a fit of this many draws.
_TIMES_SHARE = 0.15
_TIMES_MOST_RATINGS = 100_000
_TIMES_DRAWS = 24
# From this many ratings on: the burn-in and `thin`, chosen on validation splits. The priors settle
# more slowly on little data. An even `thin` would keep only draws from one side of the mean.
_SCHEDULES = {60_000: (16, 1), 12_000: (32, 1), 0: (160, 5)}


def _switch(name: str, value: object) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return check_choice(f"{name}, if not True or False,", value, ["auto"])


class OrdinalMF(SampledModel):
    """Bayesian matrix factorization that gives every level a probability. It needs no tuning.

    A latent score, user bias + item bias + factors + noise, is cut into levels at each user's own
    cut points. Each item has its own noise scale, and what was rated informs the priors. See
    docs/methods.md.

    Parameters
    ----------
    rank : int, optional
        The number of factors. Spare ones shrink away. By default it is 15, and 31 from 400,000
        ratings on if users and items have enough of them.
    n_components : int, optional
        Components of the rated-or-not matrix that the priors regress on. By default one for
        every 12 users or items, whichever are fewer, up to 64, or 128 with the higher rank.
    n_chains, burn_in, n_draws, thin : int
        Each chain drops `burn_in` sweeps, then keeps `n_draws` draws, `thin` sweeps apart.
        `burn_in` is by default 16 and `thin` 1, rising to 160 and 5 for few ratings. An odd `thin`
        is best. For the last 0.001 of RMSE, wait four times as long for `n_draws=160`.
    use_features : bool or "auto"
        Whether the priors also regress on the features from `Ratings.with_features`.
    use_time : bool or "auto"
        Whether to learn what a user's ratings of the same time share, for `predict(times=...)`.
        A prediction without a time does not change.
        "auto" uses features or times if the data has them.
    newcomers : "typical" or "rare"
        What a user or item without ratings (a cold start) is taken for. "rare" is slightly better
        on a random split, where only rare ids go unseen, and much worse for real newcomers.
    random_state : int, optional
    n_jobs : int
        Threads; -1 is all cores. It never changes the result.

    Attributes
    ----------
    trace_ : dict
        "log_likelihood" of shape (n_chains, n_sweeps), burn-in included.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> model = rd.OrdinalMF(random_state=0).fit(rd.load_dataset("synthetic"))
    >>> model.predict_proba(1, [1, 2]).sum(axis=1).round(6)
    array([1., 1.])
    """

    search_space: ClassVar[Space] = {"rank": log_range(3, 31), "n_components": log_range(4, 128)}
    _uses_history = True

    # What a pickle or a file of format 1 lacks.
    use_features: bool | str = False
    use_time: bool | str = False
    newcomers = "rare"
    _typical_user = _time_weights = _errors = np.empty(0)

    def __init__(
        self,
        *,
        rank: int | None = None,
        n_components: int | None = None,
        n_chains: int = 2,
        burn_in: int | None = None,
        n_draws: int = 32,
        thin: int | None = None,
        use_features: bool | str = False,
        use_time: bool | str = False,
        newcomers: str = "typical",
        random_state: Seed = None,
        n_jobs: int | None = -1,
    ) -> None:
        self.rank = rank
        self.n_components = n_components
        self.n_chains = n_chains
        self.burn_in = burn_in
        self.n_draws = n_draws
        self.thin = thin
        self.use_features = use_features
        self.use_time = use_time
        self.newcomers = newcomers
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        check_count("n_chains", self.n_chains)
        check_count("n_draws", self.n_draws)
        is_typical = check_choice("newcomers", self.newcomers, ("typical", "rare")) == "typical"
        given = self._given_features(ratings)
        with_time = self._has_times(ratings)
        rated = index_ratings(ratings)
        scale = overall_scale(ratings)
        counts = [np.diff(side.starts) for side in rated]
        n_members = [int(np.count_nonzero(each)) for each in counts]
        is_large = len(ratings) >= max(_LARGE, _RATINGS_FOR_A_MEMBER * sum(n_members))
        burn_in, thin = next(_SCHEDULES[least] for least in _SCHEDULES if len(ratings) >= least)
        self.burn_in_ = self._count_or("burn_in", burn_in)
        thin = check_count("thin", self._count_or("thin", thin))
        rank = self._count_or("rank", _LARGE_RANK if is_large else _RANK)
        affordable = min(n_members) // _MEMBERS_FOR_A_COMPONENT
        most_components = _MOST_COMPONENTS * (1 + is_large)
        n_components = self._count_or("n_components", min(affordable, most_components))
        n_threads = max(worker_count(self.n_jobs) // self.n_chains, 1)
        # BLAS sums in an order that depends on its threads, and a chain amplifies the difference.
        with threadpool_limits(1, "blas"):
            *patterns, self._basis = pattern_features(*rated, n_components, rng)
            users, items = (
                side_design(*side, is_typical) for side in zip(patterns, counts, given, strict=True)
            )
            self._typical_user = users.values[-1] if is_typical else np.empty(0)
            chains = [
                Chain(rated, (users, items), scale, rank, n_threads, own)
                for own in rng.spawn(self.n_chains)
            ]
            self._sample(chains, self.n_draws * thin)
            self._time_weights = self._errors = np.empty(0)
            if with_time:
                self._fit_times(ratings, rng)

    def _given_features(self, ratings: Ratings) -> tuple[pd.DataFrame | None, ...]:
        given = (ratings.user_features, ratings.item_features)
        has_none = all(part is None for part in given)
        if _switch("use_features", self.use_features) is True and has_none:
            raise DataError(
                f"use_features needs features, and {ratings.name} has none. Add them with "
                "with_features (--user-features, --item-features)."
            )
        return given if self.use_features else (None, None)

    def _has_times(self, ratings: Ratings) -> bool:
        wanted = _switch("use_time", self.use_time)
        times = ratings.timestamps
        n_undated = len(ratings) if times is None else int(np.isnan(times).sum())
        complaint = (
            f"use_time needs a time on every rating, and {n_undated:,} of the {len(ratings):,} "
            f"ratings of {ratings.name} have none."
        )
        if wanted is True and n_undated:
            raise DataError(complaint)
        if wanted and 0 < n_undated < len(ratings):
            warn(f"{complaint} The times are not used.")
        return bool(wanted) and not n_undated

    def _fit_times(self, ratings: Ratings, rng: np.random.Generator) -> None:
        """A fit has absorbed part of its own ratings' errors, so the weights are learnt on ratings
        that are kept from a second, shorter fit."""
        self._errors = self._own_errors()
        self._time_weights = np.zeros(N_WEIGHTS)
        share = min(_TIMES_SHARE, _TIMES_MOST_RATINGS / len(ratings))
        is_kept_out = rng.random(len(ratings)) < share
        if is_kept_out.all() or not is_kept_out.any():
            return
        inner, check = ratings.take(~is_kept_out), ratings.take(is_kept_out)
        n_draws = min(self.n_draws, _TIMES_DRAWS)
        changes = {"use_time": False, "n_draws": n_draws, "random_state": rng}
        short = OrdinalMF(**self.get_params() | changes).fit(inner)
        errors = Timeline.of(inner, short._own_errors()).nearby_errors(
            check.user_codes, np.asarray(check.timestamps, float)
        )
        chances = short._probabilities(check.user_codes, check.item_codes)
        self._time_weights = fit_weights(
            errors, chances, standard_levels(ratings), check.level_codes
        )

    def _fit_would_rate(self) -> ExposureModel:
        """An item without ratings is taken to be rated like those with its features."""
        found = super()._fit_would_rate()
        train = self.ratings_
        is_rated = np.bincount(train.item_codes, minlength=train.n_items) > 0
        if self.use_features and train.item_features is not None and not is_rated.all():
            features = encode_features(train.item_features, is_rated).values
            guesses = ridge_prediction(features, found.decoder.T, is_rated.astype(float))
            found.decoder[:, ~is_rated] = guesses[~is_rated].T
        return found

    def _own_errors(self) -> Array:
        train = self.ratings_
        return training_errors(train, self._probabilities(train.user_codes, train.item_codes))

    def _takes_times(self) -> bool:
        return bool(len(self._time_weights))

    def _at_times(self, chances: Array, users: Array, times: Array) -> Array:
        if not self._takes_times():
            return chances
        timeline = self._cached("timeline", lambda: Timeline.of(self.ratings_, self._errors))
        tilts = timeline.nearby_errors(users, times) @ self._time_weights
        return tilted(
            chances, self._cached("levels", lambda: standard_levels(self.ratings_)), tilts
        )

    @property
    def rank_(self) -> int:
        """The number of factors that were fitted."""
        fitted_ratings(self)
        return len(self._draws.precision) - 1

    def _count_or(self, name: str, default: int) -> int:
        value = getattr(self, name)
        return default if value is None else check_count(name, value, least=0)

    def _sample(self, chains: list[Chain], n_after_burn_in: int) -> None:
        like = snapshot(chains[0])
        affordable = max(_MAX_KEPT_VALUES // (like.users.size + like.items.size), WIDTH)
        per_chain = min(self.n_draws, max(affordable // WIDTH * WIDTH // len(chains), 1))
        n_sweeps = self.burn_in_ + n_after_burn_in
        spaced = np.arange(1, per_chain + 1) * n_after_burn_in // per_chain - 1
        if per_chain < self.n_draws:  # an even spacing would lose what relaxing gains
            spaced -= (spaced - np.arange(per_chain)) % 2
        self._kept_sweeps = self.burn_in_ + spaced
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

    def _fold_in(self, rated: sparse.csr_array) -> FoldedIn:
        newcomers = self._cached("newcomers", lambda: fold_in_sampler_of(self))
        draws = newcomers.fold_in(rated.indptr, rated.indices, rated.data - 1, one_by_one=True)
        return lambda rows, items: self._predict_with(draws, rows, items)

    def _state(self) -> dict[str, Array]:
        own = {
            "typical_user": self._typical_user,
            "time_weights": self._time_weights,
            "errors": self._errors,
        }
        draws = {name: compact(part) for name, part in self._draws._asdict().items()}
        return {"basis": self._basis, **own, **draws} | super()._state()

    def _restore(self, state: dict[str, Array]) -> None:
        super()._restore(state)
        self._basis = state["basis"]
        if "typical_user" not in state:
            self.newcomers = "rare"
        self._typical_user, self._time_weights, self._errors = (
            state.get(name, np.empty(0)) for name in ("typical_user", "time_weights", "errors")
        )
        if self._takes_times():
            expect_shape(self._time_weights, (N_WEIGHTS,))
            expect_shape(self._errors, (2, len(self.ratings_)))
        self._draws = Draws(
            *(np.ascontiguousarray(state[name], np.float32) for name in Draws._fields)
        )
        train = self.ratings_
        size = len(self._draws.precision)
        room = padded(self._n_kept)
        n_gaps = max(len(train.levels) - 2, 0)
        expect_shape(self._draws.users, (train.n_users + 1, size + len(train.levels) - 1, room))
        expect_shape(self._draws.items, (train.n_items + 1, size + 1, room))
        expect_shape(self._basis, (train.n_items + 1, self._basis.shape[1]))
        n_features = len(self._typical_user) or self._basis.shape[1] + 2
        expect_shape(self._draws.coefficients, (n_features, size, room))
        expect_shape(self._draws.precision, (size, size, room))
        expect_shape(self._draws.gap_mean, (n_gaps, room))
        expect_shape(self._draws.gap_root, (n_gaps, n_gaps, room))

    def _predict_with(self, user_draws: Array, users: Array, items: Array) -> Array:
        users = users.astype(np.int64) % len(user_draws)  # -1 is the last
        items = items.astype(np.int64) % len(self._draws.items)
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
    factors = slice(1, len(model._draws.precision))
    kept = slice(model._n_kept)
    return model._draws.users[:-1, factors, kept], model._draws.items[:-1, factors, kept]


def fold_in_sampler_of(model: OrdinalMF) -> FoldInSampler:
    return FoldInSampler(
        model._draws._replace(users=model._draws.users[:0].copy()),
        model._n_kept,
        model._basis,
        model._typical_user,
        np.bincount(model.ratings_.user_codes),
        overall_scale(model.ratings_).cut_weights,
        fitted_seed(model),
    )
