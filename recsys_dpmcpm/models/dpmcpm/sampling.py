"""The schedule of a fit: starts, burn-in and kept draws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.kernels.variates import new_stream
from recsys_dpmcpm.limits import MAX_DENSE_CELLS
from recsys_dpmcpm.models.dpmcpm.chain import Chain
from recsys_dpmcpm.models.dpmcpm.state import Observations

# Each start, with its default burn-in. The two extremes take longer to leave behind.
STARTS = {"random": 200, "one": 3000, "singletons": 3000}

_RANDOM_CLASSES = 10
_SWEEPS_PER_MOVE = 4  # after the first half of the burn-in, which tries a move every sweep
_RATINGS_PER_CALL = 20_000_000  # Python gets control back this often, and so sees Ctrl-C


class Schedule(NamedTuple):
    start: str
    burn_in: int
    n_draws: int
    thin: int


def _start_labels(start: str, data: Observations, rng: np.random.Generator) -> Array:
    n_users = len(data.starts) - 1
    if start == "singletons" and n_users * len(data.prior) > MAX_DENSE_CELLS // 4:
        raise InputError(
            f"start='singletons' needs a table for each of {n_users:,} users, which is too large "
            "here. Use start='random'."
        )
    n_classes = {"one": 1, "random": _RANDOM_CLASSES, "singletons": n_users}[start]
    return rng.permutation(n_users) % n_classes


def run_chain(
    data: Observations,
    schedule: Schedule,
    alpha: float | None,
    rng: np.random.Generator,
    check_stop: Callable[[], None],
) -> tuple[Array, Array]:
    """The kept labels, (n_draws, n_users), and the trace, (n_sweeps, 3). None infers alpha."""
    start, burn_in, n_draws, thin = schedule
    labels = _start_labels(start, data, rng)
    chain = Chain(data, labels, alpha or 1.0, alpha is None, new_stream(rng))
    sweeps = np.arange(burn_in + n_draws * thin)
    moves = (sweeps < burn_in // 2) | (sweeps % _SWEEPS_PER_MOVE == 0)
    stride = max(_RATINGS_PER_CALL // (len(data.rows) + 16 * len(data.prior)), 1)
    kept, traces, done = np.empty((n_draws, len(labels)), np.int32), [], 0
    for draw in range(n_draws):
        target = burn_in + (draw + 1) * thin
        while done < target:
            check_stop()
            traces.append(chain.advance(moves[done : min(done + stride, target)]))
            done += len(traces[-1])
        kept[draw] = chain.labels
    return kept, np.concatenate(traces)
