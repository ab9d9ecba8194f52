"""What OrdinalMF and OrdinalDPM share: their data, their kept draws and their predictions."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.kernels.lanes import padded_size
from recsys_dpmcpm.kernels.threads import map_ranges
from recsys_dpmcpm.models.base import fitted_ratings, fitted_seed
from recsys_dpmcpm.models.ordinal_mf.chain import index_ratings
from recsys_dpmcpm.models.ordinal_mf.cut_points import MarginalCutPoints, marginal_cut_points
from recsys_dpmcpm.models.ordinal_mf.features import (
    Design,
    build_design,
    fit_patterns,
)
from recsys_dpmcpm.models.ordinal_mf.fold_in import FoldInSampler
from recsys_dpmcpm.models.ordinal_mf.posterior import (
    Draws,
    downcast_lossless,
    level_probabilities,
)
from recsys_dpmcpm.models.ordinal_mf.state import SparseRatings
from recsys_dpmcpm.models.sampled import SampledModel

# Data is large from this many ratings on, if there are also this many for each user and item. These
# and the numbers of components were chosen on validation splits.
_LARGE_MIN_RATINGS = 400_000
_LARGE_MIN_RATINGS_PER_ENTITY = 40
_MAX_COMPONENTS = 64  # and twice that for large data
_ENTITIES_PER_COMPONENT = 12


class ChainData(NamedTuple):
    """What the chains are built from. Each pair is for users and for items."""

    rated: tuple[SparseRatings, SparseRatings]
    designs: tuple[Design, Design]
    marginal: MarginalCutPoints
    is_large: bool


class OrdinalModel(SampledModel):
    """An ordered probit model of biases and factors, which predicts from its kept draws."""

    _uses_history = True

    n_jobs: int | None
    _draws: Draws

    def _prepare_data(
        self, features: tuple[pd.DataFrame | None, ...], is_typical: bool, rng: np.random.Generator
    ) -> ChainData:
        """Index the training ratings, and build the design matrices of the priors' regressions."""
        ratings = self.ratings_
        rated = index_ratings(ratings)
        counts = [np.diff(side.starts) for side in rated]
        n_entities = [int(np.count_nonzero(side_counts)) for side_counts in counts]
        large_size = max(_LARGE_MIN_RATINGS, _LARGE_MIN_RATINGS_PER_ENTITY * sum(n_entities))
        is_large = len(ratings) >= large_size
        max_components = _MAX_COMPONENTS * (1 + is_large)
        n_components = min(min(n_entities) // _ENTITIES_PER_COMPONENT, max_components)
        n_components = self._count_or_default("n_components", n_components)
        *patterns, self._basis = fit_patterns(*rated, n_components, rng)
        users, items = (
            build_design(*side, is_typical) for side in zip(patterns, counts, features, strict=True)
        )
        self._typical_user = users.values[-1] if is_typical else np.empty(0)
        return ChainData(rated, (users, items), marginal_cut_points(ratings), is_large)

    @property
    def rank_(self) -> int:
        """The number of factors that were fitted."""
        fitted_ratings(self)
        return int(self._draws.items.shape[1]) - 2

    def _count_or_default(self, name: str, default: int) -> int:
        """Return the validated parameter `name`, or `default` if it is None."""
        value = getattr(self, name)
        return default if value is None else check_count(name, value, min_value=0)

    @property
    def _n_kept(self) -> int:
        return len(self._kept_sweeps) * len(self.trace_["log_likelihood"])

    def _probabilities(self, users: Array, items: Array) -> Array:
        return self._predict_from_draws(self._draws.users, users, items)

    def _predict_from_draws(self, user_draws: Array, users: Array, items: Array) -> Array:
        """Return the pairs' level probabilities, with `users` as indices into `user_draws`."""
        users = users.astype(np.int64) % len(user_draws)  # -1 is the last
        items = items.astype(np.int64) % len(self._draws.items)
        order = np.argsort(items, kind="stable")  # an item's draws then stay in the cache
        sorted_proba = np.empty((len(order), len(self.levels_)))
        args = (user_draws, self._draws.items, self._n_kept, users[order], items[order])

        def fill(first: int, stop: int) -> None:
            level_probabilities(*args, first, stop, sorted_proba)

        map_ranges(fill, len(order), self.n_jobs)
        proba = np.empty_like(sorted_proba)
        proba[order] = sorted_proba
        return proba

    def _state(self) -> dict[str, Array]:
        draws = {name: downcast_lossless(array) for name, array in self._draws._asdict().items()}
        design = {"basis": self._basis, "typical_user": self._typical_user}
        return design | draws | super()._state()

    def _restore(self, state: dict[str, Array]) -> None:
        super()._restore(state)
        self._basis, self._typical_user = state["basis"], state["typical_user"]
        self._draws = draws = Draws(
            *(np.ascontiguousarray(state[name], np.float32) for name in Draws._fields)
        )
        train, rank, n_padded = self.ratings_, self.rank_, padded_size(self._n_kept)
        n_regressed, n_gaps = len(draws.precision), max(len(train.levels) - 2, 0)
        n_features = len(self._typical_user) or self._basis.shape[1] + 2
        check_shape(draws.users, (train.n_users + 1, rank + len(train.levels), n_padded))
        check_shape(draws.items, (train.n_items + 1, rank + 2, n_padded))
        check_shape(self._basis, (train.n_items + 1, self._basis.shape[1]))
        check_shape(draws.coefficients, (n_features, n_regressed, n_padded))
        check_shape(draws.precision, (n_regressed, n_regressed, n_padded))
        check_shape(draws.gap_mean, (n_gaps, n_padded))
        check_shape(draws.gap_root, (n_gaps, n_gaps, n_padded))


def make_fold_in_sampler(model: OrdinalModel) -> FoldInSampler:
    """Return the sampler that folds new users into a fitted model."""
    return FoldInSampler(
        model._draws._replace(users=model._draws.users[:0].copy()),
        model._n_kept,
        model._basis,
        model._typical_user,
        np.bincount(model.ratings_.user_codes),
        marginal_cut_points(model.ratings_).cut_weights,
        fitted_seed(model),
    )
