"""One Markov chain over partitions of the users: split-merge moves, then a Gibbs sweep."""

import math

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import as_bool, as_int64, helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.models.dpmcpm.class_tables import draw_tables, update_tables
from recsys_dpmcpm.models.dpmcpm.gibbs import compact_slots, draw_labels
from recsys_dpmcpm.models.dpmcpm.split_merge import Workspace, new_workspace, split_or_merge
from recsys_dpmcpm.models.dpmcpm.state import (
    NEW_CLASS,
    ChainState,
    Observations,
    add_user_counts,
    allocate_state,
    count_slots_in_use,
    double_capacity,
)

ALPHA_SHAPE = ALPHA_RATE = 0.25  # the gamma prior of an inferred alpha
TRACE_NAMES = ("k", "log_likelihood", "alpha")

_BETWEEN_SWEEPS = -1  # in place of the next user, when no sweep is under way


@helper
def draw_alpha(alpha: float, k: int, n_users: int, stream: Array) -> float:
    """Draw the concentration alpha given the number of classes, k (Escobar and West, 1995).

    Given an auxiliary eta ~ Beta(alpha + 1, n_users), the conditional distribution of alpha is a
    mixture of two gamma distributions.
    """
    gamma_draw = variates.gamma(alpha + 1.0, stream)
    eta = gamma_draw / (gamma_draw + variates.gamma(float(n_users), stream))
    rate = ALPHA_RATE - math.log(eta)
    odds = (ALPHA_SHAPE + k - 1) / (n_users * rate)
    shape = ALPHA_SHAPE + k - (variates.uniform(stream) * (1 + odds) < 1)
    return max(variates.gamma(shape, stream) / rate, 1e-10)


@kernel
def _initialize_state(data: Observations, state: ChainState, stream: Array) -> None:
    """Compute the class sizes and counts from the labels, and set the new class's table."""
    for user in range(len(state.labels)):
        state.sizes[state.labels[user]] += 1
        add_user_counts(data, state.counts, user, as_int64(state.labels[user]), 1.0)
    # A new class's table is the prior mean, with the normaliser that the paper leaves out.
    update_tables(data, state, as_int64(0), lanes.one_hot(NEW_CLASS), as_bool(False), stream)


@kernel
def _run_sweeps(
    data: Observations,
    state: ChainState,
    work: Workspace,
    scratch: Array,
    infer_alpha: bool,
    n_moves: Array,
    trace: Array,
    sweep: int,
    user: int,
    stream: Array,
) -> tuple[int, int]:
    """Run the sweeps from (sweep, user) on, and return the position reached.

    The run stops early if it needs more slots, so that the caller can allocate them.
    """
    sizes, n_users = state.sizes, len(state.labels)
    while sweep < len(n_moves):
        if user == _BETWEEN_SWEEPS:
            if count_slots_in_use(sizes) + n_moves[sweep] > len(sizes):
                break
            for _ in range(n_moves[sweep]):
                split_or_merge(data, state, work, stream)
            k = compact_slots(state)
            log_likelihood = 0.0
            if infer_alpha:
                sizes[NEW_CLASS] = draw_alpha(sizes[NEW_CLASS], k, n_users, stream)
            for slot in range(0, k + 1, WIDTH):
                occupied = lanes.load(sizes, slot) * (1.0 - lanes.one_hot(NEW_CLASS - slot))
                log_likelihood += draw_tables(data, state, slot // WIDTH, occupied, stream)
            trace[sweep, 1], trace[sweep, 2] = log_likelihood, sizes[NEW_CLASS]
            user = 0
        user = draw_labels(data, state, user, scratch, stream)
        if user < n_users:
            break
        trace[sweep, 0] = compact_slots(state)
        sweep, user = sweep + 1, _BETWEEN_SWEEPS
    return sweep, user


class Chain:
    """A Markov chain that starts from `labels`, each user's class counted from 0."""

    def __init__(
        self, data: Observations, labels: Array, alpha: float, infer_alpha: bool, stream: Array
    ) -> None:
        self._data = data
        self._infer_alpha = infer_alpha
        self._stream = stream
        slots = labels.astype(np.int32) + 1
        self._work = new_workspace(data)
        self._state = allocate_state(slots, len(data.prior), int(slots.max()) + 2)
        _initialize_state(data, self._state, stream)
        self._state.sizes[NEW_CLASS] = alpha

    def advance(self, n_moves: Array) -> Array:
        """Run one sweep for each entry of `n_moves`, the split-merge moves to propose before it.

        Returns the quantities of `TRACE_NAMES`, of shape (n_sweeps, 3).
        """
        n_moves = n_moves.astype(np.int64)
        trace = np.empty((len(n_moves), len(TRACE_NAMES)))
        sweep, user = 0, _BETWEEN_SWEEPS
        while True:
            scratch = aligned_zeros((len(self._state.sizes) + WIDTH,))
            args = (self._data, self._state, self._work, scratch, self._infer_alpha)
            sweep, user = _run_sweeps(*args, n_moves, trace, sweep, user, self._stream)
            if sweep == len(n_moves):
                return trace
            self._state = double_capacity(self._state)

    @property
    def labels(self) -> Array:
        """Each user's class, from 0 to k - 1, of shape (n_users,)."""
        return self._state.labels - 1
