"""The process in which a Dask worker runs its cells.

In the worker itself, a crash would also fail the cells queued there, and a fit that holds the GIL
would stop its heartbeat until the scheduler took it for dead.
"""

import multiprocessing
import tempfile
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from recsys_dpmcpm.running.cells import Outcome
from recsys_dpmcpm.running.workers import POLL_SECONDS, Worker

_IDLE_SECONDS = 2  # a queued cell comes at once, so after this long the run is over


class _Child:
    """It can import the `sources` that it was last given, and ends when it has no work."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._worker: Worker | None = None
        self._sources: Mapping[str, bytes] = {}
        self._folder: Any = None
        self._n_tasks = 0

    def run(
        self,
        task: bytes,
        data: Any,
        sources: Mapping[str, bytes],
        timeout: float | None,
        is_cancelled: Callable[[], bool],
    ) -> Outcome:
        with self._lock:
            self._n_tasks += 1
            if is_cancelled():
                self._close()
                return Outcome(error="it was cancelled")
            worker = self._worker_with(sources)
            worker.begin(task, data, timeout)
            while (outcome := worker.outcome()) is None:
                if is_cancelled():
                    self._close()
                    return Outcome(error="it was cancelled")
                worker.pipe.poll(POLL_SECONDS)
            reaper = threading.Timer(_IDLE_SECONDS, self._close_if_idle, [self._n_tasks])
            reaper.daemon = True
            reaper.start()
            return outcome

    def _worker_with(self, sources: Mapping[str, bytes]) -> Worker:
        if self._worker is None or sources != self._sources:
            self._close()
            self._folder = tempfile.TemporaryDirectory()
            for name, content in sources.items():
                path = Path(self._folder.name, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            # Dask's workers are daemons, which may start no process. Ours ends with its parent.
            multiprocessing.current_process().daemon = False
            self._worker, self._sources = Worker(self._folder.name), sources
        return self._worker

    def _close_if_idle(self, n_tasks: int) -> None:
        with self._lock:
            if n_tasks == self._n_tasks:
                self._close()

    def _close(self) -> None:
        if self._worker is not None:
            self._worker.close()
            self._folder.cleanup()
        self._worker = None


run_in_child = _Child().run
