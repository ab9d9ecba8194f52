"""Run one chain of a fit: its initial partition, its burn-in and its thinned draws."""

from collections.abc import Callable

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.kernels.variates import new_stream
from recsys_dpmcpm.limits import MAX_DENSE_CELLS
from recsys_dpmcpm.models.class_models.schedule import Schedule
from recsys_dpmcpm.models.dpmcpm.chain import Chain
from recsys_dpmcpm.models.dpmcpm.state import Observations

# By initial partition. A chain takes longer to converge from the two extremes.
DEFAULT_BURN_IN = {"random": 200, "one": 3000, "singletons": 3000}

_N_RANDOM_CLASSES = 10
# Sweeps between split-merge moves. The first half of the burn-in has a move in every sweep.
_SWEEPS_PER_MOVE = 4
_SECONDS_PER_CALL = 0.06  # Python gets control back this often, and so sees Ctrl-C
_SECONDS_PER_RATING = 3e-9  # in a sweep, as measured on MovieRate; a table row costs 16 ratings


def estimate_sweep_seconds(data: Observations) -> float:
    return _SECONDS_PER_RATING * (len(data.rows) + 16 * len(data.prior))


def start_chain(
    data: Observations, start: str, alpha: float | None, rng: np.random.Generator
) -> Chain:
    """Start from classes of equal size, assigned at random. An `alpha` of None is inferred."""
    n_users = len(data.starts) - 1
    if start == "singletons" and n_users * len(data.prior) > MAX_DENSE_CELLS // 4:
        raise InputError(
            f"start='singletons' needs a table for each of {n_users:,} users, which is too large "
            "here. Use start='random'."
        )
    n_classes = {"one": 1, "random": _N_RANDOM_CLASSES, "singletons": n_users}[start]
    labels = rng.permutation(n_users) % n_classes
    return Chain(data, labels, alpha or 1.0, alpha is None, new_stream(rng))


def run_chain(
    data: Observations,
    schedule: Schedule,
    report_sweeps: Callable[[int], object],
    chain: Chain,
    check_stop: Callable[[], None],
) -> tuple[Array, Array]:
    """Continue a chain. Returns its kept labels, (n_draws, n_users), and trace, (n_sweeps, 3)."""
    sweeps = np.arange(schedule.n_sweeps)
    n_moves = (sweeps < schedule.burn_in // 2) | (sweeps % _SWEEPS_PER_MOVE == 0)
    sweeps_per_call = max(int(_SECONDS_PER_CALL / estimate_sweep_seconds(data)), 1)
    label_draws = np.empty((schedule.n_draws, len(chain.labels)), np.int32)
    traces = []
    n_done = 0
    for draw, kept_sweep in enumerate(schedule.kept_sweeps.tolist()):
        while n_done <= kept_sweep:
            check_stop()
            stop = min(n_done + sweeps_per_call, kept_sweep + 1)
            traces.append(chain.advance(n_moves[n_done:stop]))
            report_sweeps(stop - n_done)
            n_done = stop
        label_draws[draw] = chain.labels
    return label_draws, np.concatenate(traces)


def long_chain_params(ratings: Ratings) -> dict[str, int]:
    """Return DPMCPM's sampling parameters for a run that is long enough for clustering.

    Classes converge more slowly than predictions. Large data gets fewer and shorter chains.
    """
    sweep_cost = len(ratings) + 10 * ratings.n_items * (len(ratings.levels) + 1)
    burn_in = int(np.clip(10**8 // sweep_cost, 200, 1000))
    n_chains = 16 if sweep_cost < 500_000 else 8
    return {"n_chains": n_chains, "burn_in": burn_in, "n_draws": 2, "thin": burn_in // 10}
