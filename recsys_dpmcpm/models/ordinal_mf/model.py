"""The OrdinalMF estimator."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.checks import check_choice, check_count, effective_n_jobs, warn
from recsys_dpmcpm.data.features import encode_features
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.kernels.threads import map_chains
from recsys_dpmcpm.models.base import SearchSpace, log_range
from recsys_dpmcpm.models.ordinal_mf.base import OrdinalModel, make_fold_in_sampler
from recsys_dpmcpm.models.ordinal_mf.chain import Chain
from recsys_dpmcpm.models.ordinal_mf.features import (
    ridge_fit_predict,
)
from recsys_dpmcpm.models.ordinal_mf.posterior import (
    allocate_draws,
    snapshot,
    store_draw,
)
from recsys_dpmcpm.models.ordinal_mf.times import (
    N_WEIGHTS,
    ResidualTimeline,
    compute_residuals,
    exponential_tilt,
    fit_tilt_weights,
    standardize_levels,
)
from recsys_dpmcpm.models.predictor import FoldInFunction
from recsys_dpmcpm.randomness import Seed
from recsys_dpmcpm.recommending.exposure import ExposureModel

_MAX_KEPT_VALUES = 2**28  # past 1 GiB of draws, fewer are kept, further apart
# Chosen on validation splits. With the bias, a rank fills whole SIMD vectors.
_DEFAULT_RANK, _LARGE_RANK = 15, 31
# The time weights are learnt on a holdout of this fraction and at most this size, with a second fit
# of at most this many draws.
_TIME_HOLDOUT_FRACTION = 0.15
_MAX_TIME_HOLDOUT = 100_000
_MAX_TIME_DRAWS = 24
# The default (burn_in, thin) by minimum number of ratings, chosen on validation splits. The priors
# converge more slowly on little data. With over-relaxation, an even `thin` would keep only draws
# from one side of the mean.
_DEFAULT_SCHEDULES = {60_000: (16, 1), 12_000: (32, 1), 0: (160, 5)}


def _check_bool_or_auto(name: str, value: object) -> bool | str:
    """Validate a parameter that is True, False or "auto"."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return check_choice(f"{name}, if not True or False,", value, ["auto"])


class OrdinalMF(OrdinalModel):
    """Bayesian matrix factorization that gives every level a probability. It needs no tuning.

    A latent score, user bias + item bias + factors + noise, is cut into levels at each user's own
    cut points. Each item has its own noise scale, and what was rated informs the priors. See
    docs/methods.md.

    Parameters
    ----------
    rank : int, optional
        The number of factors. Unneeded ones shrink to 0. By default it is 15, and 31 from 400,000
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
        Whether to learn how a user's ratings at nearby times correlate, for `predict(times=...)`.
        A prediction without a time does not change.
        "auto" uses features or times if the data has them.
    newcomers : "typical" or "rare"
        What a user or item without ratings (a cold start) is assumed to be. "rare" is slightly
        better on a random split, where only rare ids go unseen, and much worse for truly new ones.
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

    search_space: ClassVar[SearchSpace] = {
        "rank": log_range(3, 31),
        "n_components": log_range(4, 128),
    }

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
        features = self._select_features(ratings)
        with_time = self._check_times(ratings)
        min_ratings = max(size for size in _DEFAULT_SCHEDULES if len(ratings) >= size)
        burn_in, thin = _DEFAULT_SCHEDULES[min_ratings]
        self.burn_in_ = self._count_or_default("burn_in", burn_in)
        thin = check_count("thin", self._count_or_default("thin", thin))
        n_threads = max(effective_n_jobs(self.n_jobs) // self.n_chains, 1)
        # BLAS sums in an order that depends on its threads, and a chain amplifies the difference.
        with threadpool_limits(1, "blas"):
            rated, designs, marginal, is_large = self._prepare_data(features, is_typical, rng)
            rank = self._count_or_default("rank", _LARGE_RANK if is_large else _DEFAULT_RANK)
            chains = [
                Chain(rated, designs, marginal, rank, n_threads, chain_rng)
                for chain_rng in rng.spawn(self.n_chains)
            ]
            self._sample(chains, self.n_draws * thin)
            self._time_weights = self._residuals = np.empty(0)
            if with_time:
                self._fit_times(ratings, rng)

    def _select_features(self, ratings: Ratings) -> tuple[pd.DataFrame | None, ...]:
        """Return the user and the item features to use; either may be None."""
        features = (ratings.user_features, ratings.item_features)
        has_none = all(frame is None for frame in features)
        if _check_bool_or_auto("use_features", self.use_features) is True and has_none:
            raise DataError(
                f"use_features needs features, and {ratings.name} has none. Add them with "
                "with_features (--user-features, --item-features)."
            )
        return features if self.use_features else (None, None)

    def _check_times(self, ratings: Ratings) -> bool:
        """Return whether to fit the time adjustment, which needs a time on every rating."""
        use_time = _check_bool_or_auto("use_time", self.use_time)
        times = ratings.timestamps
        n_undated = len(ratings) if times is None else int(np.isnan(times).sum())
        message = (
            f"use_time needs a time on every rating, and {n_undated:,} of the {len(ratings):,} "
            f"ratings of {ratings.name} have none."
        )
        if use_time is True and n_undated:
            raise DataError(message)
        if use_time and 0 < n_undated < len(ratings):
            warn(f"{message} The times are not used.")
        return bool(use_time) and not n_undated

    def _fit_times(self, ratings: Ratings, rng: np.random.Generator) -> None:
        """Fit the weights of the time adjustment.

        A fit has absorbed part of its training ratings' residuals, so the weights are learnt on
        ratings that are held out from a second, shorter fit.
        """
        self._residuals = self._training_residuals()
        self._time_weights = np.zeros(N_WEIGHTS)
        fraction = min(_TIME_HOLDOUT_FRACTION, _MAX_TIME_HOLDOUT / len(ratings))
        is_held_out = rng.random(len(ratings)) < fraction
        if is_held_out.all() or not is_held_out.any():
            return
        train, holdout = ratings.take(~is_held_out), ratings.take(is_held_out)
        n_draws = min(self.n_draws, _MAX_TIME_DRAWS)
        overrides = {"use_time": False, "n_draws": n_draws, "random_state": rng}
        short_fit = OrdinalMF(**self.get_params() | overrides).fit(train)
        timeline = ResidualTimeline.from_residuals(train, short_fit._training_residuals())
        times = np.asarray(holdout.timestamps, float)
        features = timeline.window_residuals(holdout.user_codes, times)
        proba = short_fit._probabilities(holdout.user_codes, holdout.item_codes)
        self._time_weights = fit_tilt_weights(
            features, proba, standardize_levels(ratings), holdout.level_codes
        )

    def _fit_exposure(self) -> ExposureModel:
        """Fit the exposure model. An item without ratings is predicted from its features."""
        exposure = super()._fit_exposure()
        train = self.ratings_
        is_rated = np.bincount(train.item_codes, minlength=train.n_items) > 0
        if self.use_features and train.item_features is not None and not is_rated.all():
            features = encode_features(train.item_features, is_rated).values
            predicted = ridge_fit_predict(features, exposure.decoder.T, is_rated.astype(float))
            exposure.decoder[:, ~is_rated] = predicted[~is_rated].T
        return exposure

    def _training_residuals(self) -> Array:
        """Return the training ratings' residuals and their variances, (2, n_ratings)."""
        train = self.ratings_
        return compute_residuals(train, self._probabilities(train.user_codes, train.item_codes))

    def _takes_times(self) -> bool:
        return bool(len(self._time_weights))

    def _adjust_for_time(self, proba: Array, users: Array, times: Array) -> Array:
        if not self._takes_times():
            return proba
        timeline = self._cached(
            "timeline", lambda: ResidualTimeline.from_residuals(self.ratings_, self._residuals)
        )
        tilts = timeline.window_residuals(users, times) @ self._time_weights
        levels = self._cached("levels", lambda: standardize_levels(self.ratings_))
        return exponential_tilt(proba, levels, tilts)

    def _sample(self, chains: list[Chain], n_after_burn_in: int) -> None:
        """Run the chains, and store their trace and their thinned draws."""
        template = snapshot(chains[0])
        max_draws = max(_MAX_KEPT_VALUES // (template.users.size + template.items.size), WIDTH)
        per_chain = min(self.n_draws, max(max_draws // WIDTH * WIDTH // len(chains), 1))
        n_sweeps = self.burn_in_ + n_after_burn_in
        offsets = np.arange(1, per_chain + 1) * n_after_burn_in // per_chain - 1
        if per_chain < self.n_draws:  # an even spacing would undo the gain of over-relaxation
            offsets -= (offsets - np.arange(per_chain)) % 2
        self._kept_sweeps = self.burn_in_ + offsets
        self._draws = allocate_draws(template, per_chain * len(chains))
        draw_indices = {sweep: index for index, sweep in enumerate(self._kept_sweeps.tolist())}

        def run(chain: int, check_stop: Callable[[], None]) -> Array:
            trace = np.empty(n_sweeps)
            for sweep in range(n_sweeps):
                check_stop()
                trace[sweep] = chains[chain].advance(is_burn_in=sweep < self.burn_in_)
                if sweep in draw_indices:
                    store_draw(self._draws, chains[chain], chain * per_chain + draw_indices[sweep])
            return trace

        self.trace_ = {"log_likelihood": np.stack(map_chains(run, range(len(chains)), self.n_jobs))}

    def _fold_in(self, user_items: sparse.csr_array) -> FoldInFunction:
        sampler = self._cached("fold_in_sampler", lambda: make_fold_in_sampler(self))
        draws = sampler.fold_in(
            user_items.indptr, user_items.indices, user_items.data - 1, batch_invariant=True
        )
        return lambda rows, items: self._predict_from_draws(draws, rows, items)

    def _state(self) -> dict[str, Array]:
        return {"time_weights": self._time_weights, "errors": self._residuals} | super()._state()

    def _restore(self, state: dict[str, Array]) -> None:
        super()._restore(state)
        check_shape(self._draws.precision[..., 0], (self.rank_ + 1, self.rank_ + 1))
        self._time_weights, self._residuals = state["time_weights"], state["errors"]
        if self._takes_times():
            check_shape(self._time_weights, (N_WEIGHTS,))
            check_shape(self._residuals, (2, len(self.ratings_)))


def factor_draws(model: OrdinalMF) -> tuple[Array, Array]:
    """Return views of the users' and the items' factors, each (n_entities, rank, n_draws)."""
    factors = slice(1, len(model._draws.precision))
    kept = slice(model._n_kept)
    return model._draws.users[:-1, factors, kept], model._draws.items[:-1, factors, kept]
