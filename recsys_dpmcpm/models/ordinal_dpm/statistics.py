"""The sufficient statistics of a class's factors, and the normal distribution that they define.

Given the latent scores, and with the user's bias integrated out, the log likelihood of the factors
f is `linear @ f - f @ quadratic @ f / 2` plus a constant. A *statistics* vector packs `linear` and
then the lower triangle of `quadratic`, row by row. A class's are the sum of its members'.
"""

import math
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.models.ordinal_mf.gibbs import (
    accumulate_statistics,
    draw_latent_scores,
    gather_ratings,
)
from recsys_dpmcpm.models.ordinal_mf.metropolis import update_link_params
from recsys_dpmcpm.models.ordinal_mf.state import BIAS, Prior, Scratch, SideState, SparseRatings

# The factors' prior is N(0, I / this). It was chosen on validation splits, and matters little, as
# the items' factors learn their scale.
FACTOR_PRECISION = 4.0


class UserStatistics(NamedTuple):
    """All that the class step needs of the users' ratings."""

    packed: Array  # (n_users, n_statistics) float32
    # The bias's conditional distribution given the factors: intercept, slopes, standard deviation.
    bias_regressions: Array  # (n_users, rank + 2) float32


def count_statistics(rank: int) -> int:
    return rank + rank * (rank + 1) // 2


def allocate_statistics(n_users: int, rank: int) -> UserStatistics:
    widths = count_statistics(rank), rank + 2
    return UserStatistics(*(np.zeros((n_users, width), np.float32) for width in widths))


def set_user_vectors(
    users: SideState, statistics: UserStatistics, factors: Array, noise: Array
) -> None:
    """Give the users their `factors`, and biases drawn given those by standard normal `noise`."""
    regressions = statistics.bias_regressions
    means = regressions[:, 0] + (regressions[:, 1:-1] * factors).sum(axis=1)
    users.vectors[:, 0] = users.lookup[:, BIAS] = means + regressions[:, -1] * noise
    columns = slice(1, factors.shape[1] + 1)
    users.vectors[:, columns] = users.design[:, columns] = factors


@kernel
def compute_user_statistics(
    rated: SparseRatings,
    users: SideState,
    items: SideState,
    prior: Prior,
    n_steps: Array,
    adaptation: float,
    seed: int,
    share_seed: bool,
    scratch: Scratch,
    out: UserStatistics,
) -> None:
    """Update each user's cut points, draw their latent scores, and summarise those.

    `prior` is that of the bias alone. With `share_seed`, each user gets the random numbers that
    they would get alone.
    """
    statistics, bias_regressions = out
    rank = bias_regressions.shape[1] - 2
    gram = scratch.gram
    rhs = gram[len(gram) - 1]
    scratch.stream[0] = seed
    for user in range(len(statistics)):
        if share_seed:
            scratch.stream[0] = seed
        begin, end = rated.starts[user], rated.starts[user + 1]
        indices, levels = rated.indices[begin:end], rated.levels[begin:end]
        gather_ratings(users.vectors[user], items, indices, levels, True, scratch.ratings)
        update_link_params(users, prior, user, levels, True, n_steps[user], adaptation, scratch)
        draw_latent_scores(end - begin, scratch.ratings, scratch.stream)
        accumulate_statistics(items.design, indices, rank + 1, scratch)

        # Integrating the bias out leaves the Schur complement of its row and column.
        bias_variance = 1 / (gram[0, 0] + prior.precision[0, 0])
        bias_mean = (rhs[0] + prior.precision_mean[user, 0]) * bias_variance
        bias_regressions[user, 0] = bias_mean
        bias_regressions[user, rank + 1] = math.sqrt(bias_variance)
        index = rank
        for row in range(1, rank + 1):
            slope = -gram[row, 0] * bias_variance
            bias_regressions[user, row] = slope
            statistics[user, row - 1] = rhs[row] - gram[row, 0] * bias_mean
            for column in range(1, row + 1):
                statistics[user, index] = gram[row, column] + slope * gram[column, 0]
                index += 1


@helper
def factorize(statistics: Array, cholesky: Array) -> float:
    """Factorise the posterior of the factors under their normal prior.

    `cholesky`, (rank + 1, rank), gets the lower Cholesky factor of the precision, with reciprocals
    on its diagonal, and in its last row the forward-substituted linear term. Returns the log
    marginal likelihood, up to the constant that the statistics leave out.
    """
    rank = cholesky.shape[1]
    occam_factor, sum_squares = 1.0, 0.0
    index = rank
    for row in range(rank):
        for column in range(row + 1):
            entry = np.float64(statistics[index])
            index += 1
            for inner in range(column):
                entry -= cholesky[row, inner] * cholesky[column, inner]
            if column < row:
                cholesky[row, column] = entry * cholesky[column, column]
            else:  # rounding errors must not undo the prior's precision
                cholesky[row, row] = 1 / math.sqrt(FACTOR_PRECISION + max(entry, 0.0))
        entry = np.float64(statistics[row])
        for inner in range(row):
            entry -= cholesky[row, inner] * cholesky[rank, inner]
        cholesky[rank, row] = entry * cholesky[row, row]
        sum_squares += cholesky[rank, row] ** 2
        occam_factor *= cholesky[row, row] * math.sqrt(FACTOR_PRECISION)
    return sum_squares / 2 + math.log(occam_factor)


@helper
def solve_factors(cholesky: Array, noise: Array, factors: Array) -> None:
    """Fill `factors` with the posterior mean, plus the draw that standard normal `noise` gives."""
    rank = cholesky.shape[1]
    for column in range(rank - 1, -1, -1):
        entry = cholesky[rank, column] + noise[column]
        for row in range(column + 1, rank):
            entry -= cholesky[row, column] * factors[row]
        factors[column] = entry * cholesky[column, column]


@helper
def fill_normals(noise: Array, stream: Array) -> None:
    for offset in range(0, len(noise), WIDTH):
        lanes.store(noise, offset, variates.normals(stream))
