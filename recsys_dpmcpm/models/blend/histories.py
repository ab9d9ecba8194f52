"""Each user's items, oldest first."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, group_starts
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.recommending.trends import has_times


class Histories(NamedTuple):
    """Not a SciPy matrix, since those sort their rows' items whenever it suits them."""

    starts: Array  # (n_users + 1,)
    items: Array
    levels: Array
    n_items: int

    @classmethod
    def of(cls, ratings: Ratings) -> "Histories":
        """With a last, empty one for an unknown user. Ties in time keep the order of the rows."""
        times = [np.asarray(ratings.timestamps, float)] if has_times(ratings) else []
        order = np.lexsort((*(np.nan_to_num(t, nan=-np.inf) for t in times), ratings.user_codes))
        starts = group_starts(ratings.user_codes, ratings.n_users + 1)
        return cls(starts, ratings.item_codes[order], ratings.level_codes[order], ratings.n_items)

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts)

    @property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def steps_back(self) -> Array:
        """0 for each user's latest item."""
        return np.asarray(np.repeat(self.starts[1:] - 1, self.lengths) - np.arange(len(self.items)))

    def of_users(self, users: Array) -> "Histories":
        users = users % (len(self.starts) - 1)
        firsts = self.starts[users]
        lengths = self.starts[users + 1] - firsts
        starts = np.append(0, lengths.cumsum())
        rows = np.repeat(firsts - starts[:-1], lengths) + np.arange(starts[-1])
        return Histories(starts, self.items[rows], self.levels[rows], self.n_items)

    def weights(self, of_levels: Array, half_life: float = np.inf) -> Array:
        """Each item's, halved for every `half_life` of later ones."""
        fading = 1 if half_life == np.inf else 0.5 ** (self.steps_back / half_life)
        return np.asarray(of_levels[self.levels] * fading, np.float32)

    def matrix(self, weights: Array) -> sparse.csr_array:
        """Users x items, without the weights that are too small to matter."""
        kept = weights > 0.02
        starts = np.append(0, kept.cumsum())[self.starts]
        return sparse.csr_array(
            (weights[kept], self.items[kept], starts), (len(starts) - 1, self.n_items)
        )
