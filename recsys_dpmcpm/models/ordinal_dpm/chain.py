"""The users' side of an OrdinalDPM chain. The items' side and the sweep are OrdinalMF's."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.ordinal_dpm.classes import (
    allocate_classes,
    draw_concentration,
    draw_factors,
    draw_labels,
    split_and_merge,
    sum_by_class,
)
from recsys_dpmcpm.models.ordinal_dpm.statistics import (
    allocate_statistics,
    compute_user_statistics,
    set_user_vectors,
)
from recsys_dpmcpm.models.ordinal_mf.chain import SideSampler
from recsys_dpmcpm.models.ordinal_mf.cut_points import MarginalCutPoints
from recsys_dpmcpm.models.ordinal_mf.features import Design
from recsys_dpmcpm.models.ordinal_mf.gibbs import new_scratch
from recsys_dpmcpm.models.ordinal_mf.state import SideState, SparseRatings

# Heuristics that affect mixing, but not the posterior. A chain starts with many classes, and for
# its first sweeps neither merges them nor lowers alpha, as the items' factors are still noise.
_N_INITIAL_CLASSES = 32
_INITIAL_ALPHA = 20.0
_N_WARM_UP_SWEEPS = 6
_MOVES_PER_SWEEP = 20


class ClassSampler(SideSampler):
    """The sampler of users who share their class's factors, and have their own bias and cut points.

    Only the bias has a regression for its prior. An `alpha` of None is inferred.
    """

    def __init__(
        self,
        rated: SparseRatings,
        design: Design,
        marginal: MarginalCutPoints,
        rank: int,
        alpha: float | None,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(rated, design, marginal, rank, True, 1, n_regressed=1)
        n_users = len(rated.starts) - 1
        self._infer_alpha = alpha is None
        self._n_sweeps = 0
        self._scratch = new_scratch(rated, rank, len(marginal.cut_weights) + 1)
        self._users = allocate_statistics(n_users, rank)
        self.table, self._work = allocate_classes(n_users + _MOVES_PER_SWEEP, rank)
        self._work.stream[0] = rng.integers(2**62)
        self.alpha = alpha or _INITIAL_ALPHA
        self.labels = rng.permutation(n_users) % _N_INITIAL_CLASSES
        sizes = np.bincount(self.labels)
        self.table.sizes[: len(sizes)] = sizes
        draw_factors(np.zeros((len(sizes), self._users.packed.shape[1])), self.table, self._work)

    def update_entities(
        self,
        other: SideState,
        update_link: bool,
        adaptation: float,
        relaxation: float,
        rng: np.random.Generator,
    ) -> float:
        """Draw the cut points, the latent scores, the classes, and then the biases.

        The class steps have the biases integrated out. Returns 0, as the items give the trace.
        """
        seed = int(rng.integers(2**62))
        args = (self.rated, self.side, other, self.prior(), self._n_steps * update_link)
        compute_user_statistics(*args, adaptation, seed, False, self._scratch, self._users)
        self._n_sweeps += 1
        self._update_classes(is_warming_up=adaptation > 0 and self._n_sweeps <= _N_WARM_UP_SWEEPS)
        noise = rng.standard_normal(len(self.labels), np.float32)
        set_user_vectors(self.side, self._users, self.table.factors[self.labels], noise)
        return 0.0

    def _update_classes(self, is_warming_up: bool) -> None:
        statistics, table, work = self._users.packed, self.table, self._work
        opens_classes = self._n_sweeps % 2 == 0  # in turn with the cut points' update
        draw_labels(statistics, self.labels, table, self.alpha * opens_classes, work)
        totals = sum_by_class(statistics, self.labels, self.labels.max() + 1 + _MOVES_PER_SWEEP)
        n_moves = 0 if is_warming_up else _MOVES_PER_SWEEP
        split_and_merge(statistics, self.labels, table.sizes, totals, self.alpha, n_moves, work)
        occupied = self._compact_slots(len(totals))
        draw_factors(totals[occupied], table, work)
        if self._infer_alpha and not is_warming_up:
            self.alpha = draw_concentration(self.alpha, len(occupied), len(self.labels), work)

    def _compact_slots(self, n_slots: int) -> Array:
        """Move the classes to the first slots, and return their former ones."""
        sizes = self.table.sizes[:n_slots]
        occupied = np.flatnonzero(sizes)
        self.labels = (np.cumsum(sizes > 0) - 1)[self.labels]
        sizes[: len(occupied)] = sizes[occupied]
        sizes[len(occupied) :] = 0
        return occupied

    def training_labels(self) -> Array:
        """Return the labels without the last user, who stands for unknown ids, from 0 upwards."""
        is_occupied = np.bincount(self.labels[:-1]) > 0
        return np.asarray((np.cumsum(is_occupied) - 1)[self.labels[:-1]])
