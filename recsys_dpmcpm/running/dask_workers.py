"""Running tasks on a dask.distributed cluster."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import Any

from recsys_dpmcpm import __version__
from recsys_dpmcpm.distributed import (
    WORKER_WAIT_SECONDS,
    OpaqueValue,
    broadcast,
    check_workers,
    connect,
)
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.running.dask_subprocess import run_in_subprocess
from recsys_dpmcpm.running.tasks import Task, TaskResult
from recsys_dpmcpm.running.workers import CompletedTasks, serialize


def _run_on_worker(
    payload: bytes, data: OpaqueValue, sources: OpaqueValue, timeout: float | None, version: str
) -> TaskResult:
    """Run one task on a Dask worker, which must have the client's `version` of this package."""
    from distributed import get_worker

    if version != __version__:
        return TaskResult(error=f"a worker has recsys-dpmcpm {__version__}, not {version}")
    # Dask cannot stop a thread. When the client leaves, it only marks the task.
    state = get_worker().state.tasks[get_worker().get_current_task()]
    return run_in_subprocess(
        payload, data.content, sources.content, timeout, lambda: state.state == "cancelled"
    )


def _as_completed(futures: list[Any], client: Any, address: str) -> Iterator[Any]:
    """Yield the futures as they complete. During a long wait, check that workers are left."""
    done: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    remaining = len(futures)
    while remaining:
        try:
            yield done.get(timeout=WORKER_WAIT_SECONDS)
            remaining -= 1
        except Empty:
            check_workers(client, address)


def run_on_dask(
    tasks: Sequence[Task],
    data: Mapping[str | None, Any],
    address: str,
    sources: Mapping[str, bytes],
    timeout: float | None,
) -> CompletedTasks:
    """Yield each task with its result, as the cluster at `address` completes it."""
    with connect(address) as client:
        import distributed

        shared = {
            name: broadcast(client, data.get(name)) for name in {task.dataset for task in tasks}
        }
        # Dask would send a user's class by name, and a worker that cannot import it would die.
        running = {}
        for task in tasks:
            if isinstance(payload := serialize(task), bytes):
                arguments = (
                    payload,
                    shared[task.dataset],
                    OpaqueValue(sources),
                    timeout,
                    __version__,
                )
                running[client.submit(_run_on_worker, *arguments, pure=False)] = task
            else:
                yield task, payload
        for future in _as_completed(list(running), client, address):
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = TaskResult(error="its workers crashed or ran out of memory")
            except (CancelledError, OSError) as error:
                raise InputError(
                    f"Lost the scheduler at {address}. Run the same command again to go on."
                ) from error
            except Exception as error:
                result = TaskResult(error=f"a worker could not run it: {error}")
            yield running.pop(future), result
