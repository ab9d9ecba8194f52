"""One Markov chain of OrdinalMF: its initial state, and the order of the steps in a sweep."""

from itertools import pairwise

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros, group_starts
from recsys_dpmcpm.data.interactions import sort_by_user
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.kernels.lanes import WIDTH, padded_size
from recsys_dpmcpm.kernels.threads import map_threads
from recsys_dpmcpm.models.ordinal_mf.cut_points import MarginalCutPoints, initial_log_gaps
from recsys_dpmcpm.models.ordinal_mf.features import Design
from recsys_dpmcpm.models.ordinal_mf.gibbs import new_scratch, update_side
from recsys_dpmcpm.models.ordinal_mf.hyperparameters import Hyperprior, NormalWishartRegression
from recsys_dpmcpm.models.ordinal_mf.state import (
    ITEM_INVERSE_SCALE,
    Prior,
    SideState,
    SparseRatings,
    new_prior,
)

# The hyperpriors' guesses at the priors' variances, which are then learnt.
VECTOR_VARIANCE = 0.1  # of a bias or a factor
GAP_VARIANCE = 0.1  # of the log gap between consecutive cut points
SCALE_VARIANCE = 0.02  # of the logarithm of an item's noise scale
_SWEEPS_WITH_FIXED_PRIORS = 2  # priors learnt from the initial state would be far too tight
_ADAPTATION_RATE = 0.3  # of the Metropolis step sizes, during the burn-in
_RATINGS_PER_THREAD = 200_000
RELAXATION = -0.85  # the over-relaxation's correlation, chosen on validation splits
_SWEEPS_BEFORE_RELAXATION = 3  # over-relaxing from the initial state would overshoot


def index_ratings(ratings: Ratings) -> tuple[SparseRatings, SparseRatings]:
    """Return the ratings indexed by user, and by item.

    Each side gets a last entity without ratings, which stands for unknown ids.
    """
    ordered = sort_by_user(ratings)
    users, items = ordered.user_codes.astype(np.uint32), ordered.item_codes.astype(np.uint32)
    levels = ordered.level_codes.astype(np.uint8)
    order = np.argsort(items.astype(np.min_scalar_type(ratings.n_items)), kind="stable")
    return (
        SparseRatings(group_starts(users, ratings.n_users + 1), items, levels),
        SparseRatings(group_starts(items, ratings.n_items + 1), users[order], levels[order]),
    )


def new_side(counts: Array, rank: int, initial_link: Array, lookup_width: int) -> SideState:
    """Allocate a side with zero vectors, for entities with `counts` ratings."""
    vectors, design = (aligned_zeros((len(counts), padded_size(rank + 1))) for _ in range(2))
    design[:, 0] = 1
    step_sizes = np.minimum(4 / np.sqrt(np.maximum(counts, 1)), 1).astype(np.float32)
    link_params = np.tile(initial_link.astype(np.float32), (len(counts), 1))
    lookup = np.zeros((len(counts), lookup_width), np.float32)
    return SideState(vectors, design, link_params, step_sizes, lookup)


def _count_metropolis_steps(counts: Array, n_link_params: int) -> Array:
    """Return each entity's number of Metropolis steps: about one for each link parameter.

    With very few ratings a step is nearly a fresh draw from the prior, and with many the parameters
    are nearly known, so both cases take fewer.
    """
    n_useful = np.minimum(1 + counts // 3, 2 + 300 // np.maximum(counts, 1))
    return np.asarray(np.minimum(n_useful, min(n_link_params, 8)), np.int64)


class SideSampler:
    """The sampler of one side's parameters, and of the two regressions that are their priors.

    The first regression is of a vector's first `n_regressed` entries, or by default of all.
    """

    def __init__(
        self,
        rated: SparseRatings,
        design: Design,
        marginal: MarginalCutPoints,
        rank: int,
        is_user: bool,
        n_threads: int,
        n_regressed: int | None = None,
    ) -> None:
        features, groups = design
        size = n_regressed or rank + 1
        counts = np.diff(rated.starts)
        n_levels = len(marginal.cut_weights) + 1
        self.rated = rated
        self.rank = rank
        self._features = features
        self._marginal = marginal
        self._is_user = is_user
        self.link_centre = marginal.log_gaps if is_user else np.zeros(1)
        lookup_width = n_levels + 2 if is_user else 2
        self.side = new_side(counts, rank, self.link_centre, lookup_width)
        n_link_params = len(self.link_centre)
        self._n_steps = _count_metropolis_steps(counts, n_link_params)
        vector_hyperprior = Hyperprior(VECTOR_VARIANCE, size + 2, groups)
        self.vector_prior = NormalWishartRegression(features, counts > 0, size, vector_hyperprior)
        link_variance = GAP_VARIANCE if is_user else SCALE_VARIANCE
        link_hyperprior = Hyperprior(link_variance, n_link_params + 4, groups[:1])
        self.link_prior = NormalWishartRegression(
            features[:, :1], counts > 0, n_link_params, link_hyperprior
        )
        n_tasks = max(min(n_threads, len(rated.levels) // _RATINGS_PER_THREAD), 1)
        # The threads get equal cumulative cost. An entity costs about as much as 20 ratings.
        cost = rated.starts + 20 * np.arange(len(rated.starts))
        edges = np.searchsorted(cost, np.arange(n_tasks) * cost[-1] / n_tasks) // WIDTH * WIDTH
        spans = pairwise([*edges.tolist(), len(counts)])
        self._tasks = [(*span, new_scratch(rated, rank, n_levels)) for span in spans]
        self._log_likelihoods = np.zeros(len(counts))

    def prior(self) -> Prior:
        """Return the prior that the current hyperparameters give."""
        vector_prior = self.vector_prior
        link_prior = self.link_prior
        weights = (vector_prior.coefficients @ vector_prior.precision).astype(np.float32)
        precision_mean = self._features @ weights
        link_mean = self.link_centre + link_prior.coefficients[0]
        return new_prior(
            vector_prior.precision,
            precision_mean,
            link_mean,
            link_prior.covariance_cholesky,
            self._marginal.cut_weights,
        )

    def update_entities(
        self,
        other: SideState,
        update_link: bool,
        adaptation: float,
        relaxation: float,
        rng: np.random.Generator,
    ) -> float:
        """Draw every entity's parameters given the other side, and return the log likelihood."""
        n_steps = self._n_steps * update_link
        args = (self.rated, self.side, other, self.prior(), self._is_user, n_steps)
        seed = int(rng.integers(2**62))
        map_threads(
            lambda task: update_side(
                *args, adaptation, relaxation, seed, *task, self._log_likelihoods
            ),
            self._tasks,
            len(self._tasks),
        )
        return float(self._log_likelihoods.sum())

    def update_hyperparameters(self, update_link: bool, rng: np.random.Generator) -> None:
        """Draw the hyperparameters given the entities' parameters."""
        self.vector_prior.update(self.side.vectors[:, : len(self.vector_prior.precision)], rng)
        if update_link:
            self.link_prior.update(self.side.link_params - self.link_centre, rng)


class Chain:
    """A Markov chain over both sides. The pairs of arguments are for users and for items.

    `users` replaces the default sampler of that side.
    """

    def __init__(
        self,
        rated: tuple[SparseRatings, SparseRatings],
        features: tuple[Design, Design],
        marginal: MarginalCutPoints,
        rank: int,
        n_threads: int,
        rng: np.random.Generator,
        users: SideSampler | None = None,
    ) -> None:
        self.users = users or SideSampler(rated[0], features[0], marginal, rank, True, n_threads)
        self.items = SideSampler(rated[1], features[1], marginal, rank, False, n_threads)
        self._rng = rng
        self._n_sweeps = 0
        self.users.side.vectors[:, 0] = marginal.mean_score
        self.users.vector_prior.coefficients[0, 0] = marginal.mean_score
        self.users.side.link_params[:] = initial_log_gaps(rated[0], len(marginal.cut_weights) + 1)
        items = self.items.side
        items.lookup[:, ITEM_INVERSE_SCALE] = 1
        items.link_params[:] = rng.normal(0, np.sqrt(SCALE_VARIANCE), items.link_params.shape)
        factors = rng.normal(0, 0.1, (len(items.vectors), rank))
        items.vectors[:, 1 : rank + 1] = items.design[:, 1 : rank + 1] = factors

    def advance(self, is_burn_in: bool) -> float:
        """Run one sweep of a fit, and return the log likelihood."""
        if not is_burn_in:
            return self.sweep()
        return self.sweep(_ADAPTATION_RATE, self._n_sweeps >= _SWEEPS_WITH_FIXED_PRIORS)

    def sweep(self, adaptation: float = 0.0, learn_priors: bool = True) -> float:
        """Run one sweep, and return the log likelihood.

        `adaptation` tunes the Metropolis step sizes, and must be 0 once draws are kept.
        """
        # The link parameters are a third of the work and converge sooner than the factors, so each
        # side updates them only in every other sweep.
        self._n_sweeps += 1
        is_users_turn = self._n_sweeps % 2 == 1
        if learn_priors:
            self.users.update_hyperparameters(is_users_turn, self._rng)
            self.items.update_hyperparameters(not is_users_turn, self._rng)
        relaxation = RELAXATION if self._n_sweeps > _SWEEPS_BEFORE_RELAXATION else 0.0
        tuning = (adaptation, relaxation)
        self.users.update_entities(self.items.side, is_users_turn, *tuning, self._rng)
        return self.items.update_entities(self.users.side, not is_users_turn, *tuning, self._rng)
