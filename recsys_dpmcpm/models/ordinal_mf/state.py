"""The data and the chain state that the OrdinalMF kernels work on.

Users and items are the two *sides* of the matrix, and an *entity* is one user or one item. An
entity has a vector: its bias, then its factors, then zeros up to a multiple of `WIDTH`. It also has
*link parameters*, those of the ordered probit link: a user's are the log gaps between their
consecutive cut points, and an item's is the log of its noise scale.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels.lanes import padded_size


class SparseRatings(NamedTuple):
    """The ratings in CSR form. Entity e's are at positions `starts[e]` up to `starts[e + 1]`."""

    starts: Array  # (n_entities + 1,) int64
    indices: Array  # (n_ratings,) uint32, entities of the other side
    levels: Array  # (n_ratings,) uint8


class SideState(NamedTuple):
    """The current parameters of all users, or of all items."""

    vectors: Array  # (n_entities, width) float32
    design: Array  # the same with 1 in place of the bias: the other side's regressors
    link_params: Array  # (n_entities, n_link_params) float32
    step_sizes: Array  # (n_entities,) float32, the step size of each entity's Metropolis proposals
    # What the other side's update reads: the bias, then a user's n_levels + 1 cut points or an
    # item's inverse noise scale.
    lookup: Array  # float32


class Prior(NamedTuple):
    """The normal priors of one side's vectors and link parameters, given the hyperparameters."""

    precision: Array  # (rank + 1, rank + 1) float32
    precision_mean: Array  # (n_entities, rank + 1) float32, precision x each prior mean
    link_mean: Array  # (n_link_params,) float32
    link_cholesky: Array  # (n_link_params, padded) float32, the covariance's upper factor
    cut_weights: Array  # (n_levels - 1,) float32; a user's cut points have weighted mean 0


def new_prior(
    precision: Array,
    precision_mean: Array,
    link_mean: Array,
    lower_cholesky: Array,
    cut_weights: Array,
) -> Prior:
    """Build a `Prior` in the kernels' layout, from the link covariance's lower Cholesky factor."""
    upper_cholesky = aligned_zeros((len(link_mean), padded_size(len(link_mean))))
    upper_cholesky[:, : len(link_mean)] = lower_cholesky.T
    return Prior(
        precision.astype(np.float32),
        precision_mean,
        link_mean.astype(np.float32),
        upper_cholesky,
        cut_weights,
    )


class Scratch(NamedTuple):
    """One thread's working memory."""

    ratings: Array  # (5, padded) float32, one entity's ratings, in the rows named below
    # Standard normal noise, the proposed link parameters, their lookup row, and their gaps.
    proposal: Array  # (4, padded) float32
    block: Array  # (n_rows, width) float32, some of one entity's weighted regressors
    gram: Array  # (width + 1, width) float32, one entity's precision and right-hand side
    systems: Array  # (rank + 2, rank + 1, WIDTH) float32, the same for WIDTH entities, one per lane
    relaxations: Array  # (WIDTH,) float32
    stream: Array


# The rows of `Scratch.ratings`: a latent score's mean, the cut points below and above its level,
# the inverse noise scale, and the other entity's bias.
MEAN, LOW, HIGH, INVERSE_SCALE, OTHER_BIAS = range(5)
# The columns of `SideState.lookup`.
BIAS = 0
FIRST_CUT = 1
ITEM_INVERSE_SCALE = 1
