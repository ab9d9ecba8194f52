"""Running cells on this machine's cores, one thread each."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.running.cells import Cell, Outcome, attempt

Finished = Generator[tuple[Cell, Outcome], None, None]

CRASHED = Outcome(error="its process crashed or ran out of memory")

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_worker_data: dict[str | None, Any] = {}


def run_here(cells: Sequence[Cell], data: Mapping[str | None, Any]) -> Finished:
    with threadpool_limits(1):
        for cell in cells:
            yield cell, attempt(cell.task, data.get(cell.data))


def _start_worker(data: Mapping[str | None, Any], parent: int) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    if os.name == "posix":
        threading.Thread(target=follow_parent, daemon=True).start()
    _worker_data.update(data)


def new_pool(n_workers: int, data: Mapping[str | None, Any]) -> ProcessPoolExecutor:
    """Single-threaded workers that end when this process does."""
    return ProcessPoolExecutor(
        n_workers, initializer=_start_worker, initargs=(data, os.getpid()), env=_ONE_THREAD
    )


def _work(cell: Cell) -> Outcome:
    return attempt(cell.task, _worker_data.get(cell.data))


def run_on_processes(
    cells: Sequence[Cell], data: Mapping[str | None, Any], n_workers: int
) -> Finished:
    """A worker that dies takes its pool along, so the cells then under way are retried alone."""
    waiting = deque(cells)
    while waiting:
        suspects: list[Cell] = []
        yield from _until_crash(waiting, data, n_workers, suspects)
        for cell in suspects:
            crashed: list[Cell] = []
            yield from _until_crash(deque([cell]), data, 1, crashed)
            if crashed:
                yield cell, CRASHED


def _until_crash(
    waiting: deque[Cell], data: Mapping[str | None, Any], n_workers: int, unfinished: list[Cell]
) -> Finished:
    pool = new_pool(n_workers, data)
    running: dict[Future[Outcome], Cell] = {}
    try:
        while waiting or running:
            while waiting and len(running) <= n_workers:  # one spare, so that no worker waits
                future = pool.submit(_work, waiting[0])
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                error = future.exception()
                if isinstance(error, BrokenExecutor):
                    raise error
                failure = Outcome(error=f"it could not be sent to a worker: {error}")
                yield running.pop(future), failure if error else future.result()
    except BrokenExecutor:
        unfinished.extend(running.values())
    finally:
        pool.shutdown(wait=True, kill_workers=bool(running))
