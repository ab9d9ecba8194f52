"""The subprocess in which a Dask worker runs its tasks.

In the worker itself, a crash would also fail the tasks queued there, and a fit that holds the GIL
would stop its heartbeat until the scheduler took it for dead.
"""

import multiprocessing
import tempfile
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from recsys_dpmcpm.running.tasks import TaskResult
from recsys_dpmcpm.running.workers import POLL_SECONDS, Worker

_IDLE_SECONDS = 2  # a queued task comes at once, so after this long the run is over


class _Subprocess:
    """A `Worker` that can import the `sources` it was last given, and that ends when idle."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._worker: Worker | None = None
        self._sources: Mapping[str, bytes] = {}
        self._folder: Any = None
        self._n_tasks = 0

    def run(
        self,
        payload: bytes,
        data: Any,
        sources: Mapping[str, bytes],
        timeout: float | None,
        is_cancelled: Callable[[], bool],
    ) -> TaskResult:
        """Run a serialized task to its end, or until it is cancelled."""
        with self._lock:
            self._n_tasks += 1
            if is_cancelled():
                self._close()
                return TaskResult(error="it was cancelled")
            worker = self._get_worker(sources)
            worker.submit(payload, data, timeout)
            while (result := worker.poll()) is None:
                if is_cancelled():
                    self._close()
                    return TaskResult(error="it was cancelled")
                worker.pipe.poll(POLL_SECONDS)
            idle_timer = threading.Timer(_IDLE_SECONDS, self._close_if_idle, [self._n_tasks])
            idle_timer.daemon = True
            idle_timer.start()
            return result

    def _get_worker(self, sources: Mapping[str, bytes]) -> Worker:
        """Return a worker that can import `sources`, replacing one that has other files."""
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


run_in_subprocess = _Subprocess().run
