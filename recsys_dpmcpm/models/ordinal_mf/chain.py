"""One Markov chain of OrdinalMF."""

from itertools import pairwise

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros, group_starts
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.rows import sorted_by_user
from recsys_dpmcpm.kernels.lanes import WIDTH, padded
from recsys_dpmcpm.kernels.threads import map_threads
from recsys_dpmcpm.models.ordinal_mf.features import Design
from recsys_dpmcpm.models.ordinal_mf.gibbs import new_scratch, update_side
from recsys_dpmcpm.models.ordinal_mf.hyper import Hyperprior, Regression
from recsys_dpmcpm.models.ordinal_mf.scale import Scale, own_log_gaps
from recsys_dpmcpm.models.ordinal_mf.state import ITEM_INVERSE_SCALE, Prior, Rated, Side, new_prior

# First guesses at the priors' variances, which are then learnt.
VECTOR_VARIANCE = 0.1  # of a bias or a factor
GAP_VARIANCE = 0.1  # of the logarithm of a gap between cut points
SCALE_VARIANCE = 0.02  # of the logarithm of an item's noise
_RATINGS_PER_THREAD = 200_000
RELAXATION = -0.85  # chosen on validation splits
_PLAIN_SWEEPS = 3  # relaxing from the blank start would overshoot


def index_ratings(ratings: Ratings) -> tuple[Rated, Rated]:
    """By user and by item. Each side gets a last member without ratings, for unknown ids."""
    ordered = sorted_by_user(ratings)
    users, items = ordered.user_codes.astype(np.uint32), ordered.item_codes.astype(np.uint32)
    levels = ordered.level_codes.astype(np.uint8)
    order = np.argsort(items.astype(np.min_scalar_type(ratings.n_items)), kind="stable")
    return (
        Rated(group_starts(users, ratings.n_users + 1), items, levels),
        Rated(group_starts(items, ratings.n_items + 1), users[order], levels[order]),
    )


def new_side(counts: Array, rank: int, shape: Array, n_summary: int) -> Side:
    vectors, design = (aligned_zeros((len(counts), padded(rank + 1))) for _ in range(2))
    design[:, 0] = 1
    steps = np.minimum(4 / np.sqrt(np.maximum(counts, 1)), 1).astype(np.float32)
    shapes = np.tile(shape.astype(np.float32), (len(counts), 1))
    return Side(vectors, design, shapes, steps, np.zeros((len(counts), n_summary), np.float32))


def _metropolis_steps(counts: Array, n_shapes: int) -> Array:
    """About one for each of a member's shapes. With very few ratings a step is nearly a fresh draw
    from the prior, and with many the shape is nearly known, so both kinds take fewer."""
    worthwhile = np.minimum(1 + counts // 3, 2 + 300 // np.maximum(counts, 1))
    return np.asarray(np.minimum(worthwhile, min(n_shapes, 8)), np.int64)


class SideSampler:
    """One side's members and the two regressions that are their prior."""

    def __init__(
        self, rated: Rated, design: Design, scale: Scale, rank: int, is_user: bool, n_threads: int
    ) -> None:
        features, groups = design
        counts = np.diff(rated.starts)
        n_levels = len(scale.cut_weights) + 1
        self.rated = rated
        self._features = features
        self._scale = scale
        self._is_user = is_user
        self.shape_centre = scale.log_gaps if is_user else np.zeros(1)
        self.side = new_side(counts, rank, self.shape_centre, n_levels + 2 if is_user else 2)
        n_shapes = len(self.shape_centre)
        self._n_steps = _metropolis_steps(counts, n_shapes)
        self.vector_prior = Regression(
            features, counts > 0, rank + 1, Hyperprior(VECTOR_VARIANCE, rank + 3, groups)
        )
        spread = Hyperprior(GAP_VARIANCE if is_user else SCALE_VARIANCE, n_shapes + 4, groups[:1])
        self.shape_prior = Regression(features[:, :1], counts > 0, n_shapes, spread)
        pieces = max(min(n_threads, len(rated.levels) // _RATINGS_PER_THREAD), 1)
        work = rated.starts + 20 * np.arange(len(rated.starts))  # a member costs about 20 ratings
        edges = np.searchsorted(work, np.arange(pieces) * work[-1] / pieces) // WIDTH * WIDTH
        spans = pairwise([*edges.tolist(), len(counts)])
        self._tasks = [(*span, new_scratch(rated, rank, n_levels)) for span in spans]
        self._log_likelihoods = np.zeros(len(counts))

    def prior(self) -> Prior:
        vectors = self.vector_prior
        shapes = self.shape_prior
        pull = self._features @ (vectors.coefficients @ vectors.precision).astype(np.float32)
        mean = self.shape_centre + shapes.coefficients[0]
        return new_prior(
            vectors.precision, pull, mean, shapes.covariance_root, self._scale.cut_weights
        )

    def update_members(
        self,
        other: Side,
        with_shapes: bool,
        adaptation: float,
        relaxation: float,
        rng: np.random.Generator,
    ) -> float:
        """Returns the ratings' log likelihood."""
        n_steps = self._n_steps * with_shapes
        shared = (self.rated, self.side, other, self.prior(), self._is_user, n_steps)
        seed = int(rng.integers(2**62))
        map_threads(
            lambda task: update_side(
                *shared, adaptation, relaxation, seed, *task, self._log_likelihoods
            ),
            self._tasks,
            len(self._tasks),
        )
        return float(self._log_likelihoods.sum())

    def update_priors(self, with_shapes: bool, rng: np.random.Generator) -> None:
        self.vector_prior.update(self.side.vectors[:, : len(self.vector_prior.precision)], rng)
        if with_shapes:
            self.shape_prior.update(self.side.shapes - self.shape_centre, rng)


class Chain:
    def __init__(
        self,
        rated: tuple[Rated, Rated],
        features: tuple[Design, Design],
        scale: Scale,
        rank: int,
        n_threads: int,
        rng: np.random.Generator,
    ) -> None:
        self.users = SideSampler(rated[0], features[0], scale, rank, True, n_threads)
        self.items = SideSampler(rated[1], features[1], scale, rank, False, n_threads)
        self._rng = rng
        self._n_sweeps = 0
        self.users.side.vectors[:, 0] = scale.mean_score
        self.users.vector_prior.coefficients[0, 0] = scale.mean_score
        self.users.side.shapes[:] = own_log_gaps(rated[0], len(scale.cut_weights) + 1)
        items = self.items.side
        items.summary[:, ITEM_INVERSE_SCALE] = 1
        items.shapes[:] = rng.normal(0, np.sqrt(SCALE_VARIANCE), items.shapes.shape)
        factors = rng.normal(0, 0.1, (len(items.vectors), rank))
        items.vectors[:, 1 : rank + 1] = items.design[:, 1 : rank + 1] = factors

    def sweep(self, adaptation: float = 0.0, learn_priors: bool = True) -> float:
        """Returns the log likelihood. `adaptation` must be 0 once draws are kept."""
        # Shapes are a third of the work, and settle sooner than factors: the sides take turns.
        self._n_sweeps += 1
        of_users = self._n_sweeps % 2 == 1
        if learn_priors:
            self.users.update_priors(of_users, self._rng)
            self.items.update_priors(not of_users, self._rng)
        tuning = (adaptation, RELAXATION if self._n_sweeps > _PLAIN_SWEEPS else 0.0)
        self.users.update_members(self.items.side, of_users, *tuning, self._rng)
        return self.items.update_members(self.users.side, not of_users, *tuning, self._rng)
