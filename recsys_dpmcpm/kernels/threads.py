"""Run kernels, which release the GIL, on plain threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from recsys_dpmcpm.checks import worker_count

Task = TypeVar("Task")
Result = TypeVar("Result")


def map_threads(
    work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None
) -> list[Result]:
    """`[work(task) for task in tasks]`, on up to `n_jobs` threads."""
    threads = min(worker_count(n_jobs), len(tasks))
    if threads <= 1:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, tasks))


def map_chains(
    run: Callable[[Task, Callable[[], None]], Result], chains: Sequence[Task], n_jobs: int | None
) -> list[Result]:
    """Call `run(chain, check_stop)` for each chain. `check_stop` raises once Ctrl-C was pressed."""
    stopped = threading.Event()

    def check_stop() -> None:
        if stopped.is_set():
            raise CancelledError

    with ThreadPoolExecutor(min(worker_count(n_jobs), len(chains))) as pool:
        try:
            return list(pool.map(lambda chain: run(chain, check_stop), chains))
        finally:
            stopped.set()


def map_ranges(work: Callable[[int, int], None], count: int, n_jobs: int | None) -> None:
    """Call `work(start, stop)` over slices of `range(count)`. Short ranges skip the threads."""
    pieces = min(4 * worker_count(n_jobs), count // 64) if count >= 128 else 1
    edges = np.linspace(0, count, pieces + 1).astype(int).tolist()
    map_threads(lambda span: work(*span), list(pairwise(edges)), n_jobs)
