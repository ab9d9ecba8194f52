"""Parallel maps on Python threads, for kernels that release the GIL."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from recsys_dpmcpm.checks import effective_n_jobs

Task = TypeVar("Task")
Result = TypeVar("Result")


def map_threads(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None
) -> list[Result]:
    """Return `[function(task) for task in tasks]`, computed on up to `n_jobs` threads."""
    n_threads = min(effective_n_jobs(n_jobs), len(tasks))
    if n_threads <= 1:
        return [function(task) for task in tasks]
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(function, tasks))


def map_chains(
    run: Callable[[Task, Callable[[], None]], Result], chains: Sequence[Task], n_jobs: int | None
) -> list[Result]:
    """Call `run(chain, check_stop)` for each chain. `check_stop` raises once Ctrl-C was pressed."""
    stopped = threading.Event()

    def check_stop() -> None:
        if stopped.is_set():
            raise CancelledError

    with ThreadPoolExecutor(min(effective_n_jobs(n_jobs), len(chains))) as pool:
        try:
            return list(pool.map(lambda chain: run(chain, check_stop), chains))
        finally:
            stopped.set()


def map_ranges(function: Callable[[int, int], None], count: int, n_jobs: int | None) -> None:
    """Call `function(start, stop)` on slices of `range(count)`, in parallel unless it is short."""
    n_slices = min(4 * effective_n_jobs(n_jobs), count // 64) if count >= 128 else 1
    edges = np.linspace(0, count, n_slices + 1).astype(int).tolist()
    map_threads(lambda span: function(*span), list(pairwise(edges)), n_jobs)
