"""Running cells on this machine's cores, one thread each."""

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import psutil
from joblib.externals.loky.backend import get_context
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from recsys_dpmcpm.running.cells import Cell, Outcome, Watch, attempt

Finished = Generator[tuple[Cell, Outcome], None, None]

POLL_SECONDS = 0.2
_JOIN_SECONDS = 10  # how long to wait for a killed worker to end
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_NOTHING = object()


def run_here(cells: Sequence[Cell], data: Mapping[str | None, Any]) -> Finished:
    with threadpool_limits(1):
        for cell in cells:
            yield cell, attempt(cell.task, data.get(cell.data))


def _serve(pipe: Any, parent: int, modules: str | None) -> None:
    """It sends [checkpoint] as each fit begins, and an outcome as each task ends."""

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    if os.name == "posix":
        threading.Thread(target=follow_parent, daemon=True).start()
    # A rival's progress bar would make a semaphore, which leaks with a warning when we are killed.
    tqdm.set_lock(threading.RLock())
    if modules:
        sys.path.insert(0, modules)
    Watch.listener = lambda checkpoint: pipe.send([checkpoint])
    data = None
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            task, Watch.resumed, *new_data = pipe.recv()
            data = new_data.pop() if new_data else data
            pipe.send(attempt(lambda given, task=task: pickle.loads(task)(given), data))  # type: ignore[misc]
            sys.stdout.flush()


def _kill_process_tree(pid: int) -> None:
    """Kill a process and its descendants, passing over any that has ended or is out of reach."""
    processes = []
    with suppress(psutil.Error):
        processes.append(psutil.Process(pid))
        processes += processes[0].children(recursive=True)
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


class Worker:
    """A process that runs one task at a time, so a crash or a hang costs only that task.

    It starts when first needed and again after it has died, and can import from `modules`.
    """

    def __init__(self, modules: str | None = None) -> None:
        self.pipe: Any = None
        self._modules = modules
        self._process: Any = None
        self._data: Any = _NOTHING
        self._timeout: float | None = None
        self._fit_began: float | None = None

    def launch(self) -> None:
        if self._process is not None:
            return
        context = get_context("loky")
        self.pipe, far_end = context.Pipe()
        arguments = (far_end, os.getpid(), self._modules)
        self._process = context.Process(target=_serve, args=arguments, env=_ONE_THREAD)
        self._process.start()
        far_end.close()

    def begin(self, task: bytes, data: Any, timeout: float | None, resumed: Any = None) -> None:
        self.launch()
        self._task, self._checkpoint = task, None
        self._timeout = timeout
        self._fit_began = None
        with suppress(OSError):  # it has died, which `outcome` will report
            message = [task, resumed] if data is self._data else [task, resumed, data]
            self.pipe.send_bytes(cloudpickle.dumps(message))
        self._data = data

    def outcome(self) -> Outcome | None:
        """None while the task runs."""
        try:
            while self.pipe.poll():
                if not isinstance(said := self.pipe.recv(), list):
                    return Outcome(*said)
                self._checkpoint = said[0]
                self._fit_began = time.monotonic()
            is_dead = not self._process.is_alive() and not self.pipe.poll()
        except (EOFError, OSError):
            is_dead = True
        if is_dead:
            return self._stop("its process crashed or ran out of memory")
        if self._timeout and self._fit_began and time.monotonic() - self._fit_began > self._timeout:
            return self._stop(f"it was stopped at the timeout of {self._timeout:g} s")
        return None

    def _stop(self, cause: str) -> Outcome | None:
        data = self._data
        self.close()
        if self._checkpoint is None:
            return Outcome(error=cause)
        self.begin(self._task, data, self._timeout, self._checkpoint)
        return None

    def close(self) -> None:
        process = self._process
        self._process, self._data = None, _NOTHING
        if process is None:
            return
        with self.pipe:  # closing it ends an idle worker, even if the kill fails
            if process.is_alive():
                _kill_process_tree(process.pid)
                process.join(_JOIN_SECONDS)


def packed(cell: Cell) -> bytes | Outcome:
    """Its task for another process, or the failure if it cannot be pickled."""
    try:
        return bytes(cloudpickle.dumps(cell.task))
    except Exception as error:  # the user's own objects may raise anything
        return Outcome(error=f"it could not be sent to a worker: {error}")


def run_on_processes(
    cells: Sequence[Cell], data: Mapping[str | None, Any], n_workers: int, timeout: float | None
) -> Finished:
    workers = [Worker() for _ in range(n_workers)]
    waiting = deque(cells)
    running: dict[Worker, Cell] = {}
    with ExitStack() as stack:  # which closes every worker, even if closing one of them fails
        for worker in workers:  # so that they import the libraries side by side
            stack.callback(worker.close)
            worker.launch()
        while waiting or running:
            for worker in workers:
                while waiting and worker not in running:
                    cell = waiting.popleft()
                    if isinstance(task := packed(cell), bytes):
                        worker.begin(task, data.get(cell.data), timeout)
                        running[worker] = cell
                    elif n_workers == 1 and timeout is None:
                        yield from run_here([cell], data)
                    else:
                        yield cell, task
            wait([worker.pipe for worker in running], POLL_SECONDS)
            for worker in list(running):
                if (outcome := worker.outcome()) is not None:
                    yield running.pop(worker), outcome
