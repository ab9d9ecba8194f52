"""Run one chain of a fit: its initial partition, its burn-in and its thinned draws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.kernels.variates import new_stream
from recsys_dpmcpm.limits import MAX_DENSE_CELLS
from recsys_dpmcpm.models.dpmcpm.chain import Chain
from recsys_dpmcpm.models.dpmcpm.state import Observations

# By initial partition. A chain takes longer to converge from the two extremes.
DEFAULT_BURN_IN = {"random": 200, "one": 3000, "singletons": 3000}

_N_RANDOM_CLASSES = 10
# Sweeps between split-merge moves. The first half of the burn-in has a move in every sweep.
_SWEEPS_PER_MOVE = 4
_RATINGS_PER_CALL = 20_000_000  # Python gets control back this often, and so sees Ctrl-C


class Schedule(NamedTuple):
    """A chain's initial partition, and which of its sweeps are kept."""

    start: str
    burn_in: int
    n_draws: int
    thin: int


def _initial_labels(start: str, data: Observations, rng: np.random.Generator) -> Array:
    """Return the initial labels: classes of equal size, assigned at random."""
    n_users = len(data.starts) - 1
    if start == "singletons" and n_users * len(data.prior) > MAX_DENSE_CELLS // 4:
        raise InputError(
            f"start='singletons' needs a table for each of {n_users:,} users, which is too large "
            "here. Use start='random'."
        )
    n_classes = {"one": 1, "random": _N_RANDOM_CLASSES, "singletons": n_users}[start]
    return rng.permutation(n_users) % n_classes


def run_chain(
    data: Observations,
    schedule: Schedule,
    alpha: float | None,
    rng: np.random.Generator,
    check_stop: Callable[[], None],
) -> tuple[Array, Array]:
    """Run a chain, and return its kept labels, (n_draws, n_users), and trace, (n_sweeps, 3).

    The concentration is inferred if `alpha` is None.
    """
    start, burn_in, n_draws, thin = schedule
    labels = _initial_labels(start, data, rng)
    chain = Chain(data, labels, alpha or 1.0, alpha is None, new_stream(rng))
    sweeps = np.arange(burn_in + n_draws * thin)
    n_moves = (sweeps < burn_in // 2) | (sweeps % _SWEEPS_PER_MOVE == 0)
    sweeps_per_call = max(_RATINGS_PER_CALL // (len(data.rows) + 16 * len(data.prior)), 1)
    label_draws = np.empty((n_draws, len(labels)), np.int32)
    traces = []
    n_done = 0
    for draw in range(n_draws):
        n_required = burn_in + (draw + 1) * thin
        while n_done < n_required:
            check_stop()
            stop = min(n_done + sweeps_per_call, n_required)
            traces.append(chain.advance(n_moves[n_done:stop]))
            n_done = stop
        label_draws[draw] = chain.labels
    return label_draws, np.concatenate(traces)
