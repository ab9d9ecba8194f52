"""Running cells on dask.distributed."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import Any

from recsys_dpmcpm import __version__
from recsys_dpmcpm.distributed import WORKER_WAIT_SECONDS, Parcel, check_workers, connect, share
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.running.cells import Cell, Outcome
from recsys_dpmcpm.running.child import run_in_child
from recsys_dpmcpm.running.workers import Finished, packed


def _work(
    task: bytes, data: Parcel, sources: Parcel, timeout: float | None, version: str
) -> Outcome:
    from distributed import get_worker

    if version != __version__:
        return Outcome(error=f"a worker has recsys-dpmcpm {__version__}, not {version}")
    # Dask cannot stop a thread. When the client leaves, it only marks the task.
    state = get_worker().state.tasks[get_worker().get_current_task()]
    return run_in_child(
        task, data.content, sources.content, timeout, lambda: state.state == "cancelled"
    )


def _as_completed(futures: list[Any], client: Any, address: str) -> Iterator[Any]:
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
    cells: Sequence[Cell],
    data: Mapping[str | None, Any],
    address: str,
    sources: Mapping[str, bytes],
    timeout: float | None,
) -> Finished:
    with connect(address) as client:
        import distributed

        shared = {name: share(client, data.get(name)) for name in {cell.data for cell in cells}}
        # Dask would send a user's class by name, and a worker that cannot import it would die.
        running = {}
        for cell in cells:
            if isinstance(task := packed(cell), bytes):
                arguments = (task, shared[cell.data], Parcel(sources), timeout, __version__)
                running[client.submit(_work, *arguments, pure=False)] = cell
            else:
                yield cell, task
        for future in _as_completed(list(running), client, address):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = Outcome(error="its workers crashed or ran out of memory")
            except (CancelledError, OSError) as error:
                raise InputError(
                    f"Lost the scheduler at {address}. Run the same command again to go on."
                ) from error
            except Exception as error:
                outcome = Outcome(error=f"a worker could not run it: {error}")
            yield running.pop(future), outcome
