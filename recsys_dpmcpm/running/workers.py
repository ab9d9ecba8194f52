"""Running tasks in local worker processes, each limited to one thread."""

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import psutil
from joblib.externals.loky.backend import get_context
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from recsys_dpmcpm.running.tasks import Task, TaskResult, WorkerState, run_task

CompletedTasks = Generator[tuple[Task, TaskResult], None, None]

POLL_SECONDS = 0.2
_JOIN_SECONDS = 10  # how long to wait for a killed worker to end
_SINGLE_THREAD_ENV = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_NO_DATA = object()


def run_in_process(tasks: Sequence[Task], data: Mapping[str | None, Any]) -> CompletedTasks:
    """Run the tasks one after another in the calling process."""
    with threadpool_limits(1):
        for task in tasks:
            yield task, run_task(task.function, data.get(task.dataset))


def _load_and_call(payload: bytes, data: Any) -> Any:
    return pickle.loads(payload)(data)


def _worker_loop(pipe: Any, parent_pid: int, module_folder: str | None) -> None:
    """Run the tasks that arrive on `pipe`, in a worker process.

    The worker sends `[checkpoint]` as each fit begins, and a `TaskResult` as each task ends.
    """

    def exit_with_parent() -> None:
        while os.getppid() == parent_pid:
            time.sleep(POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    if os.name == "posix":
        threading.Thread(target=exit_with_parent, daemon=True).start()
    # A library's progress bar would make a semaphore, which leaks with a warning on a kill.
    tqdm.set_lock(threading.RLock())
    if module_folder:
        sys.path.insert(0, module_folder)
    WorkerState.notify_parent = lambda checkpoint: pipe.send([checkpoint])
    data = None
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            payload, WorkerState.checkpoint, *new_data = pipe.recv()
            data = new_data.pop() if new_data else data
            pipe.send(run_task(partial(_load_and_call, payload), data))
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

    It starts when first needed and again after it has died, and can import from `module_folder`.
    """

    def __init__(self, module_folder: str | None = None) -> None:
        self.pipe: Any = None
        self._module_folder = module_folder
        self._process: Any = None
        self._data: Any = _NO_DATA
        self._timeout: float | None = None
        self._fit_start_time: float | None = None

    def launch(self) -> None:
        """Start the process, unless it is running."""
        if self._process is not None:
            return
        context = get_context("loky")
        self.pipe, child_pipe = context.Pipe()
        arguments = (child_pipe, os.getpid(), self._module_folder)
        self._process = context.Process(target=_worker_loop, args=arguments, env=_SINGLE_THREAD_ENV)
        self._process.start()
        child_pipe.close()

    def submit(
        self, payload: bytes, data: Any, timeout: float | None, checkpoint: Any = None
    ) -> None:
        """Send a serialized task, with its data unless the process already has them."""
        self.launch()
        self._payload, self._checkpoint = payload, None
        self._timeout = timeout
        self._fit_start_time = None
        with suppress(OSError):  # the process has died, which `poll` will report
            message = [payload, checkpoint] if data is self._data else [payload, checkpoint, data]
            self.pipe.send_bytes(cloudpickle.dumps(message))
        self._data = data

    def poll(self) -> TaskResult | None:
        """Return the task's result, or None while it runs."""
        try:
            while self.pipe.poll():
                message = self.pipe.recv()
                if not isinstance(message, list):
                    return TaskResult(*message)
                self._checkpoint = message[0]
                self._fit_start_time = time.monotonic()
            is_dead = not self._process.is_alive() and not self.pipe.poll()
        except (EOFError, OSError):
            is_dead = True
        if is_dead:
            return self._fail_or_restart("its process crashed or ran out of memory")
        elapsed = time.monotonic() - self._fit_start_time if self._fit_start_time else 0
        if self._timeout and elapsed > self._timeout:
            return self._fail_or_restart(f"it was stopped at the timeout of {self._timeout:g} s")
        return None

    def _fail_or_restart(self, cause: str) -> TaskResult | None:
        """Kill the process. The task fails with `cause`, unless it has a checkpoint to resume."""
        data = self._data
        self.close()
        if self._checkpoint is None:
            return TaskResult(error=cause)
        self.submit(self._payload, data, self._timeout, self._checkpoint)
        return None

    def close(self) -> None:
        """Kill the process and any that it has started."""
        process = self._process
        self._process, self._data = None, _NO_DATA
        if process is None:
            return
        with self.pipe:  # closing it ends an idle worker, even if the kill fails
            if process.is_alive():
                _kill_process_tree(process.pid)
                process.join(_JOIN_SECONDS)


def serialize(task: Task) -> bytes | TaskResult:
    """Pickle a task's function for another process, or return the failure to do so."""
    try:
        return bytes(cloudpickle.dumps(task.function))
    except Exception as error:  # the user's own objects may raise anything
        return TaskResult(error=f"it could not be sent to a worker: {error}")


def run_on_processes(
    tasks: Sequence[Task], data: Mapping[str | None, Any], n_workers: int, timeout: float | None
) -> CompletedTasks:
    """Yield each task with its result, as soon as one of `n_workers` processes completes it."""
    workers = [Worker() for _ in range(n_workers)]
    pending = deque(tasks)
    running: dict[Worker, Task] = {}
    with ExitStack() as stack:  # which closes every worker, even if closing one of them fails
        for worker in workers:  # so that they import the libraries side by side
            stack.callback(worker.close)
            worker.launch()
        while pending or running:
            for worker in workers:
                while pending and worker not in running:
                    task = pending.popleft()
                    if isinstance(payload := serialize(task), bytes):
                        worker.submit(payload, data.get(task.dataset), timeout)
                        running[worker] = task
                    elif n_workers == 1 and timeout is None:
                        yield from run_in_process([task], data)
                    else:
                        yield task, payload
            wait([worker.pipe for worker in running], POLL_SECONDS)
            for worker in list(running):
                if (result := worker.poll()) is not None:
                    yield running.pop(worker), result
