"""Counting and reporting the lists that have fewer items than were requested."""

from collections import Counter

import numpy as np

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.recommending.histories import row_indices
from recsys_dpmcpm.recommending.lists import TopNLists
from recsys_dpmcpm.recommending.query import Query

# In the order of the conditions in `count_short_lists`. The last is the default.
_CAUSES = (
    "the model scores no more items",
    "the user already has every other item that may be listed; include_seen=True "
    "(--include-seen) lets those return",
    "among and exclude leave no more items",
    "the model knows no more items",
)


def count_short_lists(lists: TopNLists, query: Query) -> Counter[str]:
    """Count the short lists by their cause."""
    lengths = (lists.scores > -np.inf).sum(axis=1)
    rows = np.flatnonzero(lengths < query.request.n)
    if not len(rows):
        return Counter()
    short_query, n_items = query.take(rows), query.user_items.shape[1]
    is_allowed = np.ones((len(rows), n_items), bool)
    if short_query.request.candidates is not None:
        is_allowed &= short_query.request.candidates
    excluded = short_query.batch.excluded
    if excluded is not None:
        is_allowed[row_indices(excluded.indptr), excluded.indices] = False
    # Allowed items pass `among` and `exclude`. Candidates also pass the filter of seen items.
    n_allowed = is_allowed.sum(axis=1)
    n_candidates = (short_query.mask_excluded(np.zeros(is_allowed.shape)) == 0).sum(axis=1)
    causes = np.select(
        [lengths[rows] < n_candidates, n_candidates < n_allowed, n_allowed < n_items], [0, 1, 2], 3
    )
    return Counter(_CAUSES[cause] for cause in causes)


def warn_short_lists(causes: Counter[str], n_users: int, n: int) -> None:
    """Give one warning for each cause."""
    for cause, count in causes.items():
        subject = "The list has" if n_users == 1 else f"{count:,} of {n_users:,} lists have"
        warn(f"{subject} fewer than {n:,} items, since {cause}.", UserWarning)
