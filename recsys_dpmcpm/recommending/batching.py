"""Making top-N lists for many users, a batch at a time, on threads or on a Dask cluster."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.distributed import map_on_cluster
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.writing import write_batches
from recsys_dpmcpm.kernels.threads import map_threads
from recsys_dpmcpm.recommending.lists import Scores, TopNLists, lists_to_frame, top_n
from recsys_dpmcpm.recommending.query import Query
from recsys_dpmcpm.recommending.short_lists import warn_short_lists
from recsys_dpmcpm.recommending.user_batch import UserBatch

# Maps users to their lists in batches, and to the number of short lists for each cause.
MakeListsFunction = Callable[[UserBatch], tuple[list[TopNLists], Counter[str]]]

_ROWS_PER_WRITE = 50_000  # rows of the output file that are held in memory at once


def iter_lists(
    score: Callable[[Query], Scores],
    query: Query,
    batch_size: int,
    is_thread_safe: bool,
    n_jobs: int | None,
) -> Iterator[tuple[Query, TopNLists]]:
    """Score `batch_size` users of the query at a time, and yield each batch with its lists."""
    n_users = len(query)

    def rank_batch(start: int) -> tuple[Query, TopNLists]:
        batch = query
        if n_users > batch_size:
            batch = query.take(np.arange(start, min(start + batch_size, n_users)))
        return batch, top_n(score(batch), batch)

    yield rank_batch(0)  # on its own, since it fills the caches that the other batches share
    later_starts = range(batch_size, n_users, batch_size)
    if not is_thread_safe or not later_starts:
        yield from map(rank_batch, later_starts)
        return
    with threadpool_limits(1, "blas"):
        results = map_threads(rank_batch, later_starts, n_jobs)
    yield from results


def write_all_lists(
    make_lists: MakeListsFunction,
    users: pd.Index,
    batch: UserBatch,
    train: Ratings,
    n: int,
    path: PathLike,
    *,
    progress: bool,
    scheduler: str | None,
) -> int:
    """Write the lists of `users`, whose data is in `batch`, and return the number of rows."""
    users_per_write = max(_ROWS_PER_WRITE // min(n, train.n_items), 1)
    chunks = np.array_split(
        np.arange(len(users)), range(users_per_write, len(users), users_per_write)
    )
    batches = map(batch.take, chunks)
    if scheduler is None:
        results: Iterator[tuple[list[TopNLists], Counter[str]]] = map(make_lists, batches)
    else:
        results = map_on_cluster(make_lists, batches, scheduler)
    n_short = Counter[str]()

    def iter_frames() -> Iterator[pd.DataFrame]:
        with tqdm(total=len(users), unit="user", disable=not progress) as bar:
            for rows, (lists, causes) in zip(chunks, results, strict=True):
                n_short.update(causes)
                yield lists_to_frame(lists, train, users[rows])
                bar.update(len(rows))

    n_rows = write_batches(iter_frames(), path)
    warn_short_lists(n_short, len(users), n)
    return n_rows
