"""The arrays that the OrdinalMF kernels work on.

Users and items are the two *sides*. A member of a side has a vector: its bias, then its factors,
then zeros up to a multiple of `WIDTH`. It also has a *shape*: a user's is the log gaps between
their cut points, and an item's is the log of its noise scale.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels.lanes import padded


class Rated(NamedTuple):
    """Member m's ratings are positions `starts[m]` up to `starts[m + 1]`."""

    starts: Array  # (n_members + 1,) int64
    partners: Array  # (n_ratings,) uint32, members of the other side
    levels: Array  # (n_ratings,) uint8


class Side(NamedTuple):
    vectors: Array  # (n_members, width) float32
    design: Array  # the same with 1 in place of the bias: the other side's regressors
    shapes: Array  # (n_members, n_shapes) float32
    steps: Array  # (n_members,) float32, the size of each member's Metropolis steps
    # What the other side looks up: the bias, then a user's n_levels + 1 cut points or an item's
    # inverse noise scale.
    summary: Array  # float32


class Prior(NamedTuple):
    """One side's prior, given its hyperparameters."""

    precision: Array  # (rank + 1, rank + 1) float32
    pull: Array  # (n_members, rank + 1) float32, the precision times each member's prior mean
    shape_mean: Array  # (n_shapes,) float32
    shape_root: Array  # (n_shapes, padded) float32, the covariance's upper Cholesky factor
    cut_weights: Array  # (n_levels - 1,) float32; a user's cut points average 0 under these


def new_prior(
    precision: Array, pull: Array, mean: Array, lower_root: Array, weights: Array
) -> Prior:
    root = aligned_zeros((len(mean), padded(len(mean))))
    root[:, : len(mean)] = lower_root.T
    return Prior(precision.astype(np.float32), pull, mean.astype(np.float32), root, weights)


class Scratch(NamedTuple):
    """One thread's working memory."""

    ratings: Array  # (5, room) float32, by the rows named below, for one member's ratings
    proposal: Array  # (4, room) float32: normal draws, a proposed shape, its summary, its gaps
    block: Array  # (n_rows, width) float32, some of one member's weighted regressors
    gram: Array  # (width + 1, width) float32, one member's precision and right-hand side
    systems: Array  # (rank + 2, rank + 1, WIDTH) float32, the same for WIDTH members, one a lane
    relaxations: Array  # (WIDTH,) float32
    stream: Array


MEAN, LOW, HIGH, INVERSE_SCALE, OFFSET = range(5)
BIAS = 0  # columns of a summary
FIRST_CUT = 1
ITEM_INVERSE_SCALE = 1
