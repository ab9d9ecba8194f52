"""Running cells on dask.distributed. Workers need this package, but no shared disk."""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from typing import Any

from threadpoolctl import threadpool_limits

from recsys_dpmcpm import __version__
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.cells import Cell, Outcome, attempt
from recsys_dpmcpm.evaluation.workers import Finished

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 120
_ONE_AT_A_TIME = threading.Lock()


class _Parcel:
    """Hides a value from Dask, which would otherwise take containers and dataclasses apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _identity(parcel: _Parcel) -> _Parcel:
    return parcel


def _work(task: _Parcel, data: _Parcel, version: str) -> Outcome:
    if version != __version__:
        return Outcome(error=f"a worker has recsys-dpmcpm {__version__}, not {version}")
    # Seeding Surprise and catching warnings are both process-wide.
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return attempt(task.content, data.content)


def run_on_cluster(cells: Sequence[Cell], data: Mapping[str | None, Any], address: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A scheduler needs the cluster extra: pip install "dask[distributed]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(f"No worker has joined the scheduler at {address}.") from None
        # As a task's result, unlike scattered data, it survives the death of every worker. Each
        # worker fetches it once and keeps it.
        shared = {
            name: client.submit(_identity, _Parcel(data.get(name)), pure=False)
            for name in {cell.data for cell in cells}
        }
        running = {
            client.submit(
                _work, _Parcel(cell.task), shared[cell.data], __version__, pure=False
            ): cell
            for cell in cells
        }
        for future in distributed.as_completed(list(running), loop=client.loop):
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
