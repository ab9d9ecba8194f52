"""What a fit has learnt, as inference and imputation take it."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, group_starts
from recsys_dpmcpm.kernels.threads import map_ranges
from recsys_dpmcpm.models.dpmcpm.categories import Categories
from recsys_dpmcpm.models.dpmcpm.predictive import Mixture, Raters, level_probabilities


class Posterior(NamedTuple):
    mixture: Mixture
    categories: Categories
    unknown_item: Array  # (n_levels,)
    use_pattern: bool
    n_jobs: int | None

    def predict(self, raters: Raters, owners: Array, items: Array) -> Array:
        """Probabilities of pairs whose users are `owners`, as positions in `raters`."""
        order = np.flatnonzero(items >= 0)
        order = order[np.argsort(owners[order], kind="stable")]
        starts, wanted = group_starts(owners[order], len(raters.users)), items[order]
        found = np.zeros((len(order), len(self.unknown_item)))
        query = (self.mixture, raters, self.use_pattern, starts, wanted)

        def fill(first: int, stop: int) -> None:
            level_probabilities(*query, self.categories.row_levels, first, stop, found)

        map_ranges(fill, len(raters.users), self.n_jobs)
        result = np.tile(self.unknown_item, (len(items), 1))
        result[order] = found / found.sum(axis=1, keepdims=True)
        return result
