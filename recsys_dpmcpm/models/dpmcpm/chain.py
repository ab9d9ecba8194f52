"""One Markov chain over partitions of the users."""

import math

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import as_bool, as_int64, helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.models.dpmcpm.class_tables import draw_tables, update_tables
from recsys_dpmcpm.models.dpmcpm.gibbs import assign_users, close_gaps
from recsys_dpmcpm.models.dpmcpm.split_merge import Workspace, new_workspace, split_or_merge
from recsys_dpmcpm.models.dpmcpm.state import (
    NEW_CLASS,
    Classes,
    Observations,
    count_user,
    doubled,
    empty_classes,
    slots_in_use,
)

ALPHA_SHAPE = ALPHA_RATE = 0.25  # the gamma prior of an inferred alpha
TRACED = ("k", "log_likelihood", "alpha")

_BETWEEN_SWEEPS = -1


@helper
def _draw_alpha(alpha: float, k: int, n_users: int, stream: Array) -> float:
    """Escobar and West's (1995) Gibbs step."""
    part = variates.gamma(alpha + 1.0, stream)
    rate = ALPHA_RATE - math.log(part / (part + variates.gamma(float(n_users), stream)))
    odds = (ALPHA_SHAPE + k - 1) / (n_users * rate)
    shape = ALPHA_SHAPE + k - (variates.uniform(stream) * (1 + odds) < 1)
    return max(variates.gamma(shape, stream) / rate, 1e-10)


@kernel
def _count_everyone(data: Observations, classes: Classes, stream: Array) -> None:
    for user in range(len(classes.labels)):
        classes.sizes[classes.labels[user]] += 1
        count_user(data, classes.counts, user, as_int64(classes.labels[user]), 1.0)
    # A new class's weight is the prior's mean, with the normaliser that the paper leaves out.
    update_tables(data, classes, as_int64(0), lanes.one_hot(NEW_CLASS), as_bool(False), stream)


@kernel
def _run(
    data: Observations,
    classes: Classes,
    work: Workspace,
    scratch: Array,
    infer_alpha: bool,
    moves: Array,
    trace: Array,
    sweep: int,
    user: int,
    stream: Array,
) -> tuple[int, int]:
    """Run on from (sweep, user). Returns where it stopped: early if it needs more slots."""
    sizes, n_users = classes.sizes, len(classes.labels)
    while sweep < len(moves):
        if user == _BETWEEN_SWEEPS:
            if slots_in_use(sizes) + moves[sweep] > len(sizes):
                break
            for _ in range(moves[sweep]):
                split_or_merge(data, classes, work, stream)
            k, log_likelihood = close_gaps(classes), 0.0
            if infer_alpha:
                sizes[NEW_CLASS] = _draw_alpha(sizes[NEW_CLASS], k, n_users, stream)
            for slot in range(0, k + 1, WIDTH):
                occupied = lanes.load(sizes, slot) * (1.0 - lanes.one_hot(NEW_CLASS - slot))
                log_likelihood += draw_tables(data, classes, slot // WIDTH, occupied, stream)
            trace[sweep, 1], trace[sweep, 2] = log_likelihood, sizes[NEW_CLASS]
            user = 0
        user = assign_users(data, classes, user, scratch, stream)
        if user < n_users:
            break
        trace[sweep, 0] = close_gaps(classes)
        sweep, user = sweep + 1, _BETWEEN_SWEEPS
    return sweep, user


class Chain:
    """Starts from `labels`, one class number from 0 for each user."""

    def __init__(
        self, data: Observations, labels: Array, alpha: float, infer_alpha: bool, stream: Array
    ) -> None:
        self._data, self._infer_alpha, self._stream = data, infer_alpha, stream
        slots, n_rows = labels.astype(np.int32) + 1, len(data.prior)
        self._work = new_workspace(data)
        self._classes = empty_classes(slots, n_rows, int(slots.max()) + 2)
        _count_everyone(data, self._classes, stream)
        self._classes.sizes[NEW_CLASS] = alpha

    def advance(self, moves: Array) -> Array:
        """One sweep for each of `moves`, the number of splits or merges to try before it.

        Returns the `TRACED` quantities. (n_sweeps, 3)
        """
        moves, trace = moves.astype(np.int64), np.empty((len(moves), len(TRACED)))
        position = (0, _BETWEEN_SWEEPS)
        while True:
            scratch = aligned_zeros((len(self._classes.sizes) + WIDTH,))
            state = (self._data, self._classes, self._work, scratch, self._infer_alpha)
            position = _run(*state, moves, trace, *position, self._stream)
            if position[0] == len(moves):
                return trace
            self._classes = doubled(self._classes)

    @property
    def labels(self) -> Array:
        """Each user's class, from 0 to k - 1. (n_users,)"""
        return self._classes.labels - 1
