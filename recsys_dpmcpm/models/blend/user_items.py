"""Histories aggregated to one entry per user and item, which is the input of Blend's signals."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.recommending.histories import Histories, row_indices

_MIN_WEIGHT = 0.02  # smaller input weights are dropped, which saves time


class UserItems(NamedTuple):
    """Each user's distinct items, in CSR layout. Arrays are (n_pairs,) unless noted."""

    events: Histories
    event_pairs: Array  # (n_events,) the index of each event's pair
    indptr: Array  # (n_users + 1,)
    items: Array
    level_codes: Array
    counts: Array
    basket_ages: Array  # the age of the latest basket that held the item

    @classmethod
    def from_histories(cls, events: Histories) -> "UserItems":
        # In the reversed events, the first occurrence of a pair is its latest.
        keys, latest, event_pairs = np.unique(
            events.pair_keys[::-1], return_index=True, return_inverse=True
        )
        latest, event_pairs = len(event_pairs) - 1 - latest, event_pairs[::-1]
        indptr = np.searchsorted(keys, np.arange(events.n_users + 1) * events.n_items)
        counts = np.bincount(event_pairs, events.counts, len(keys))
        items, level_codes = events.items[latest], events.level_codes[latest]
        return cls(
            events, event_pairs, indptr, items, level_codes, counts, events.basket_ages[latest]
        )

    @property
    def user_rows(self) -> Array:
        return row_indices(self.indptr)

    def basket_counts(self, half_life: float = np.inf) -> Array:
        """Count the baskets that held each item, with a decay whose `half_life` is in baskets."""
        return np.bincount(
            self.event_pairs, 0.5 ** (self.events.basket_ages / half_life), len(self.items)
        )

    def user_totals(self, values: Array) -> Array:
        """Sum `values` by user, and return each pair's user's sum."""
        return np.bincount(self.user_rows, values, self.events.n_users)[self.user_rows]

    def to_csr(self, weights: Array) -> sparse.csr_array:
        """Build the users x items matrix of the pairs' `weights`, without the negligible ones."""
        mask = weights > _MIN_WEIGHT
        indptr = np.append(0, mask.cumsum())[self.indptr]
        shape = (self.events.n_users, self.events.n_items)
        return sparse.csr_array((weights[mask], self.items[mask], indptr), shape)
