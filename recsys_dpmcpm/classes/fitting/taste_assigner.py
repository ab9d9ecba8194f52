"""Placing new people in classes of taste."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, expect_shape, group_starts
from recsys_dpmcpm.checks import check_number, listed
from recsys_dpmcpm.classes.clustering_result import Given
from recsys_dpmcpm.classes.fitting.taste_space import Projection
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.ordinal_mf.fold_in import FoldInSampler
from recsys_dpmcpm.models.ordinal_mf.posterior import Draws, compact

_MOST_LEVELS = 11  # a finer scale is fitted in this many bins of equal counts
_PEOPLE_AT_A_TIME = 5000


def bin_edges(ratings: Ratings) -> Array:
    """A rating's bin is the number of edges below it."""
    levels = ratings.levels
    if len(levels) <= _MOST_LEVELS:
        return np.asarray(levels[:-1] + levels[1:]) / 2
    shares = np.arange(1, _MOST_LEVELS) / _MOST_LEVELS
    tops = np.unique(np.quantile(ratings.values, shares, method="lower"))
    below = np.unique(np.minimum(np.searchsorted(levels, tops), len(levels) - 2))
    return np.asarray(levels[below] + levels[below + 1]) / 2


class TasteAssigner(NamedTuple):
    newcomers: FoldInSampler
    projection: Projection
    centres: Array
    item_places: Array  # each item's code in the model, or -1 if it was too rare to be fitted
    edges: Array

    def place(self, given: Given, train: Ratings) -> Array:
        bins = np.searchsorted(self.edges, checked_ratings(given, train))
        items = self.item_places[given.items]
        starts = group_starts(given.people, given.n_people)
        factors = slice(1, len(self.newcomers.draws.precision))
        found = []
        for first in range(0, given.n_people, _PEOPLE_AT_A_TIME):
            own = starts[first : first + _PEOPLE_AT_A_TIME + 1]
            rows = slice(own[0], own[-1])
            drawn = self.newcomers.fold_in(own - own[0], items[rows], bins[rows])
            drawn = drawn[:, factors, : self.newcomers.n_draws]
            found.append(self.projection.memberships(drawn, self.centres))
        return np.vstack(found)

    def arrays(self) -> dict[str, Array]:
        draws = {name: compact(part) for name, part in self.newcomers.draws._asdict().items()}
        parts = self._asdict() | self.newcomers._asdict() | self.projection._asdict() | draws
        nested = ("newcomers", "projection", "draws")
        return {name: np.asarray(part) for name, part in parts.items() if name not in nested}

    @classmethod
    def of_arrays(cls, parts: dict[str, Array]) -> "TasteAssigner":
        draws = Draws(*(np.ascontiguousarray(parts[name], np.float32) for name in Draws._fields))
        newcomers = FoldInSampler(
            draws,
            int(parts["n_draws"]),
            parts["basis"].astype(np.float32),
            parts["typical_user"].astype(np.float32),
            parts["training_counts"],
            parts["cut_weights"].astype(np.float32),
            int(parts["seed"]),
        )
        # The kernel checks no bounds.
        size, _, room = draws.precision.shape
        n_cuts = len(newcomers.cut_weights)
        expect_shape(parts["edges"], (n_cuts,))
        expect_shape(draws.precision, (size, size, room))
        expect_shape(draws.gap_mean, (n_cuts - 1, room))
        expect_shape(draws.gap_root, (n_cuts - 1, n_cuts - 1, room))
        projection = Projection(parts["loadings"], parts["origins"])
        return cls(newcomers, projection, parts["centres"], parts["item_places"], parts["edges"])


def checked_ratings(given: Given, train: Ratings) -> Array:
    def name(row: int) -> str:
        return f"The rating of {listed([train.items[given.items[row]]])}"

    for row, value in enumerate(given.values):
        if type(value) is not float:
            check_number(name(row), value)
    values = given.values.astype(float)
    levels = train.levels
    # On a continuous scale someone new may go a little past everyone else.
    slack = np.ptp(levels) / 10 if len(levels) > _MOST_LEVELS else 0
    is_off = (values < levels[0] - slack) | (values > levels[-1] + slack)
    if is_off.any():
        row = int(is_off.argmax())
        raise InputError(
            f"{name(row)}, {values[row]:g}, is off the scale of {levels[0]:g} to {levels[-1]:g}."
        )
    return values
