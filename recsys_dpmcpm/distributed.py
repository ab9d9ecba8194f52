"""Running work on a Dask cluster, whose workers need this package but no shared disk."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle

from recsys_dpmcpm import __version__
from recsys_dpmcpm.errors import InputError

WORKER_WAIT_SECONDS = 120

_CONNECT_SECONDS = 10
_MAX_TASKS_PER_THREAD = 2  # in flight, so that results do not pile up in memory


class OpaqueValue:
    """Wraps a value so that Dask does not traverse it, as it does containers and dataclasses."""

    def __init__(self, content: Any) -> None:
        self.content = content


def connect(address: str) -> Any:
    """Return a Dask client for the scheduler at `address`, to use as a context manager."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A scheduler needs the cluster extra: pip install "dask[distributed]"'
        ) from None
    try:
        distributed.comm.get_address_host_port(address)  # a client left half made hangs at exit
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error


def _identity(wrapper: OpaqueValue) -> OpaqueValue:
    return wrapper


def broadcast(client: Any, value: Any) -> Any:
    """Return a future of `value`, which each worker fetches once and keeps.

    Unlike scattered data, a task's result survives the death of every worker.
    """
    return client.submit(_identity, OpaqueValue(value), pure=False)


def check_workers(client: Any, address: str) -> None:
    """Raise if the scheduler has no workers, since Dask would wait for ever."""
    if not client.nthreads():
        raise InputError(
            f"The scheduler at {address} has no workers. Start some and run the same command again."
        )


def _apply(work: OpaqueValue, task: OpaqueValue, version: str) -> Any:
    """Run one task on a worker. The function is unpickled on first use."""
    if version != __version__:
        raise InputError(f"A worker has recsys-dpmcpm {__version__}, not {version}.")
    if isinstance(work.content, bytes):
        work.content = pickle.loads(work.content)
    return work.content(task.content)


def map_on_cluster(work: Callable[[Any], Any], tasks: Iterable[Any], address: str) -> Iterator[Any]:
    """Yield `map(work, tasks)`, computed on the cluster. Each worker receives `work` once."""
    with connect(address) as client:
        import distributed

        shared = broadcast(
            client, cloudpickle.dumps(work)
        )  # Dask would send a user's class by name
        running: deque[Any] = deque()

        def next_result() -> Any:
            future = running.popleft()
            while True:
                try:
                    return future.result(WORKER_WAIT_SECONDS)
                except TimeoutError:
                    check_workers(client, address)
                except distributed.KilledWorker:
                    raise InputError("The workers crashed or ran out of memory.") from None
                except (CancelledError, OSError) as error:
                    raise InputError(f"Lost the scheduler at {address}.") from error

        for task in tasks:
            running.append(
                client.submit(_apply, shared, OpaqueValue(task), __version__, pure=False)
            )
            while len(running) > _MAX_TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1):
                yield next_result()
        while running:
            yield next_result()
