"""The process in which a Dask worker runs its cells.

In the worker itself, a crash would also fail the cells queued there, and a fit that holds the GIL
would stop its heartbeat until the scheduler took it for dead.
"""

import multiprocessing
import sys
import tempfile
import threading
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

import cloudpickle

from recsys_dpmcpm.running.cells import Outcome, attempt
from recsys_dpmcpm.running.workers import CRASHED, new_pool


def _attempt(task: bytes, data: Any, modules: str) -> Outcome:
    if modules not in sys.path:
        sys.path.insert(0, modules)
    return attempt(lambda given: cloudpickle.loads(task)(given), data)


class _Child:
    """It can import `sources`, the files of the user's own modules."""

    def __init__(self, sources: Mapping[str, bytes]) -> None:
        self.sources, self.folder = sources, tempfile.TemporaryDirectory()
        for name, content in sources.items():
            path = Path(self.folder.name, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        # Dask marks its workers as daemons, which may start no process. Ours ends with its parent.
        multiprocessing.current_process().daemon = False
        self.pool = new_pool(1, {})

    def close(self) -> None:
        self.pool.shutdown(kill_workers=True)
        self.folder.cleanup()


_one_at_a_time, _children = threading.Lock(), list[_Child]()


def run_in_child(task: bytes, data: Any, sources: Mapping[str, bytes]) -> Outcome:
    with _one_at_a_time:
        if _children and _children[0].sources != sources:
            _children.pop().close()
        _children[:] = _children or [_Child(sources)]
        try:
            outcome: Outcome = (
                _children[0].pool.submit(_attempt, task, data, _children[0].folder.name).result()
            )
        except BrokenExecutor:
            _children.pop().close()
            return CRASHED
        return outcome
