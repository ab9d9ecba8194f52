"""Histories as Blend's signals take them: each of a user's items once."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.recommending.histories import Histories, row_indices

_SMALLEST = 0.02  # of an item's weight in a history; a smaller one is not worth its time


class UserItems(NamedTuple):
    """Each user's distinct items. The arrays are (n_pairs,), unless they say otherwise."""

    events: Histories
    pairs: Array  # (n_events,) the place of each event's pair
    indptr: Array  # (n_users + 1,)
    items: Array
    level_codes: Array
    counts: Array
    basket_ages: Array  # to the latest visit that held the item

    @classmethod
    def from_histories(cls, events: Histories) -> "UserItems":
        keys, latest, pairs = np.unique(
            events.pair_keys[::-1], return_index=True, return_inverse=True
        )
        latest, pairs = len(pairs) - 1 - latest, pairs[::-1]
        starts = np.searchsorted(keys, np.arange(events.n_users + 1) * events.n_items)
        counts = np.bincount(pairs, events.counts, len(keys))
        own = events.items[latest], events.level_codes[latest], counts, events.basket_ages[latest]
        return cls(events, pairs, starts, *own)

    @property
    def user_rows(self) -> Array:
        return row_indices(self.indptr)

    def basket_counts(self, half_life: float = np.inf) -> Array:
        """The visits that held each item, halved for every `half_life` of later ones."""
        return np.bincount(
            self.pairs, 0.5 ** (self.events.basket_ages / half_life), len(self.items)
        )

    def user_totals(self, values: Array) -> Array:
        """For each pair, the sum of its user's `values`."""
        return np.bincount(self.user_rows, values, self.events.n_users)[self.user_rows]

    def to_csr(self, weights: Array) -> sparse.csr_array:
        """Users x items."""
        kept = weights > _SMALLEST
        starts = np.append(0, kept.cumsum())[self.indptr]
        shape = (self.events.n_users, self.events.n_items)
        return sparse.csr_array((weights[kept], self.items[kept], starts), shape)
