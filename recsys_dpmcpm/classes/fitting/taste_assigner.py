"""Assigns new users to classes of taste, by folding them into the fitted OrdinalMF."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, check_shape, group_starts
from recsys_dpmcpm.checks import check_number, format_values
from recsys_dpmcpm.classes.clustering_result import Responses
from recsys_dpmcpm.classes.fitting.taste_space import Projection
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.ordinal_mf.fold_in import FoldInSampler
from recsys_dpmcpm.models.ordinal_mf.posterior import Draws, downcast_lossless

_MAX_LEVELS = 11  # a finer scale is fitted in this many bins of equal counts
_USER_BATCH_SIZE = 5000


def bin_edges(ratings: Ratings) -> Array:
    """Return the edges that bin a fine scale. A rating's bin is the number of edges below it."""
    levels = ratings.levels
    if len(levels) <= _MAX_LEVELS:
        return np.asarray(levels[:-1] + levels[1:]) / 2
    quantiles = np.arange(1, _MAX_LEVELS) / _MAX_LEVELS
    upper_levels = np.unique(np.quantile(ratings.values, quantiles, method="lower"))
    below = np.unique(np.minimum(np.searchsorted(levels, upper_levels), len(levels) - 2))
    return np.asarray(levels[below] + levels[below + 1]) / 2


class TasteAssigner(NamedTuple):
    """Draws a new user's factors from their posterior, and counts the draws nearest each centre."""

    sampler: FoldInSampler
    projection: Projection
    centres: Array
    model_codes: Array  # each item's code in the model, or -1 if it was too rare to be fitted
    edges: Array  # from `bin_edges`

    def predict_proba(self, responses: Responses, train: Ratings) -> Array:
        bins = np.searchsorted(self.edges, check_ratings(responses, train))
        items = self.model_codes[responses.items]
        starts = group_starts(responses.users, responses.n_users)
        factor_rows = slice(1, len(self.sampler.draws.precision))  # row 0 is the bias
        batches = []
        for first in range(0, responses.n_users, _USER_BATCH_SIZE):
            indptr = starts[first : first + _USER_BATCH_SIZE + 1]
            rows = slice(indptr[0], indptr[-1])
            factor_draws = self.sampler.fold_in(indptr - indptr[0], items[rows], bins[rows])
            factor_draws = factor_draws[:, factor_rows, : self.sampler.n_draws]
            batches.append(self.projection.memberships(factor_draws, self.centres))
        return np.vstack(batches)

    def to_arrays(self) -> dict[str, Array]:
        draws = {
            name: downcast_lossless(array) for name, array in self.sampler.draws._asdict().items()
        }
        arrays = self._asdict() | self.sampler._asdict() | self.projection._asdict() | draws
        arrays["item_places"] = arrays.pop("model_codes")  # its key in a file
        nested = ("sampler", "projection", "draws")
        return {name: np.asarray(array) for name, array in arrays.items() if name not in nested}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "TasteAssigner":
        draws = Draws(*(np.ascontiguousarray(arrays[name], np.float32) for name in Draws._fields))
        sampler = FoldInSampler(
            draws,
            int(arrays["n_draws"]),
            arrays["basis"].astype(np.float32),
            arrays["typical_user"].astype(np.float32),
            arrays["training_counts"],
            arrays["cut_weights"].astype(np.float32),
            int(arrays["seed"]),
        )
        # The kernel checks no bounds.
        size, _, n_padded_draws = draws.precision.shape
        n_cuts = len(sampler.cut_weights)
        check_shape(arrays["edges"], (n_cuts,))
        check_shape(draws.precision, (size, size, n_padded_draws))
        check_shape(draws.gap_mean, (n_cuts - 1, n_padded_draws))
        check_shape(draws.gap_root, (n_cuts - 1, n_cuts - 1, n_padded_draws))
        projection = Projection(arrays["loadings"], arrays["origins"])
        return cls(sampler, projection, arrays["centres"], arrays["item_places"], arrays["edges"])


def check_ratings(responses: Responses, train: Ratings) -> Array:
    """Return new users' ratings as floats, and refuse any that lie outside the training scale."""

    def describe(row: int) -> str:
        return f"The rating of {format_values([train.items[responses.items[row]]])}"

    for row, value in enumerate(responses.values):
        if type(value) is not float:
            check_number(describe(row), value)
    values = responses.values.astype(float)
    levels = train.levels
    # On a continuous scale a new user may go a little past the training range.
    tolerance = np.ptp(levels) / 10 if len(levels) > _MAX_LEVELS else 0
    is_out_of_range = (values < levels[0] - tolerance) | (values > levels[-1] + tolerance)
    if is_out_of_range.any():
        row = int(is_out_of_range.argmax())
        raise InputError(
            f"{describe(row)}, {values[row]:g}, is off the scale of "
            f"{levels[0]:g} to {levels[-1]:g}."
        )
    return values
