"""The layout of each item's categories as rows of the class tables, and their Dirichlet prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array, group_starts
from recsys_dpmcpm.checks import check_choice, format_values
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.interactions import sort_by_user
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import item_level_counts, level_shares
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.models.dpmcpm.state import Observations

PRIORS = ("flat", "centred")


def allowed_levels(ratings: Ratings, item_levels: Any) -> Array:
    """Return a mask of the levels that each item can take, of shape (n_items, n_levels)."""
    is_observed = item_level_counts(ratings) > 0
    allowed = np.ones_like(is_observed)
    if not isinstance(item_levels, Mapping):
        if check_choice("item_levels", item_levels, ("shared", "observed")) == "shared":
            return allowed
        return np.asarray(is_observed | ~is_observed.any(axis=1, keepdims=True))
    codes = find_codes(list(item_levels), ratings.items)
    for code, (item, levels) in zip(codes, item_levels.items(), strict=True):
        if code < 0:
            raise InputError(f"item_levels names the item {item!r}, which is not in the ratings.")
        if not len(levels) or not np.isin(levels, ratings.levels).all():
            raise InputError(
                f"item_levels[{item!r}] must be some of {format_values(ratings.levels)}."
            )
        allowed[code] = np.isin(ratings.levels, levels)
        if (is_observed[code] & ~allowed[code]).any():
            invalid = format_values(ratings.levels[is_observed[code] & ~allowed[code]])
            raise DataError(f"Item {item!r} was rated {invalid}, outside its item_levels.")
    return allowed


class Categories:
    """The map between (item, level) pairs and table rows; the `state` module has the layout."""

    def __init__(self, allowed: Array) -> None:
        self.allowed = allowed
        self._present = np.column_stack([np.ones(len(allowed), bool), allowed])
        self.offsets = np.concatenate([[0], np.cumsum(self._present.sum(axis=1))])
        self.row_levels = np.nonzero(self._present)[1] - 1  # -1 in a missing row
        row_indices = np.cumsum(self._present).reshape(self._present.shape) - 1
        self.level_rows = row_indices[:, 1:].astype(np.uint32)  # meaningless where not allowed

    def encode(
        self, ratings: Ratings, prior: str, strength: float, missing_is_category: bool
    ) -> Observations:
        """Encode the ratings as table rows, together with the named Dirichlet prior."""
        concentrations = (
            np.ones(self._present.shape) if prior == "flat" else self._centred_prior(ratings)
        )
        ordered = sort_by_user(ratings)
        return Observations(
            group_starts(ordered.user_codes, ratings.n_users).astype(np.uint64),
            self.level_rows[ordered.item_codes, ordered.level_codes],
            self.offsets,
            strength * concentrations[self._present],
            missing_is_category,
        )

    def _centred_prior(self, ratings: Ratings) -> Array:
        """Return Dirichlet parameters whose mean is each item's smoothed category proportions.

        An item's levels have the same total concentration as under the flat prior. The shape is
        (n_items, 1 + n_levels), with the missing category first.
        """
        counts = item_level_counts(ratings)
        n_levels = self.allowed.sum(axis=1, keepdims=True)
        smoothed = (counts + n_levels * level_shares(ratings)) * self.allowed
        n_rated = counts.sum(axis=1, keepdims=True)
        odds_of_missing = (ratings.n_users - n_rated + 1) / (n_rated + 1)
        proportions = smoothed / smoothed.sum(axis=1, keepdims=True)
        return np.asarray(n_levels * np.hstack([odds_of_missing, proportions]))
