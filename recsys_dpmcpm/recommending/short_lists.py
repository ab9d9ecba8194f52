"""Why a list came out shorter than was asked."""

from collections import Counter

import numpy as np

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.recommending.histories import row_indices
from recsys_dpmcpm.recommending.lists import TopNLists
from recsys_dpmcpm.recommending.query import Query

_CAUSES = (
    "the model scores no more items",
    "the user already has every other item that may be listed; include_seen=True "
    "(--include-seen) lets those return",
    "among and exclude leave no more items",
    "the model knows no more items",
)


def count_short_lists(lists: TopNLists, query: Query) -> Counter[str]:
    """How many lists are short for each cause."""
    lengths = (lists.scores > -np.inf).sum(axis=1)
    rows = np.flatnonzero(lengths < query.request.n)
    if not len(rows):
        return Counter()
    short, n_items = query.take(rows), query.rated.shape[1]
    is_allowed = np.ones((len(rows), n_items), bool)
    if short.request.candidates is not None:
        is_allowed &= short.request.candidates
    if (excluded := short.batch.excluded) is not None:
        is_allowed[row_indices(excluded.indptr), excluded.indices] = False
    n_allowed = is_allowed.sum(axis=1)
    n_open = (short.mask_excluded(np.zeros(is_allowed.shape)) == 0).sum(axis=1)
    causes = np.select(
        [lengths[rows] < n_open, n_open < n_allowed, n_allowed < n_items], [0, 1, 2], 3
    )
    return Counter(_CAUSES[cause] for cause in causes)


def warn_short_lists(causes: Counter[str], n_users: int, n: int) -> None:
    for cause, count in causes.items():
        which = "The list has" if n_users == 1 else f"{count:,} of {n_users:,} lists have"
        warn(f"{which} fewer than {n:,} items, since {cause}.", UserWarning)
