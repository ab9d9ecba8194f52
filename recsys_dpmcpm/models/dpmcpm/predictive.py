"""The posterior predictive distribution, with the class tables integrated out.

Predictions are averaged over the kept draws. Labels switch between draws, so classes are never
averaged. Instead the classes of all draws are the columns of one matrix of counts, and each draw's
first column is empty and stands for a new class. A training user is left out of their own class, so
that their ratings do not count twice.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros, group_starts
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.kernels.threads import map_ranges
from recsys_dpmcpm.models.dpmcpm.categories import Categories
from recsys_dpmcpm.models.dpmcpm.state import Observations


class Mixture(NamedTuple):
    """The sufficient statistics of the classes of several draws, a column for each class.

    Draw d owns columns `bounds[d]` up to `bounds[d + 1]`.
    """

    bounds: Array  # (n_draws + 1,) int64
    columns: Array  # (n_users, n_draws) int32, each user's column in each draw
    sizes: Array  # (n_columns,) float32; alpha for a new class
    n_members: Array  # (n_columns,) float32; 0 for a new class
    counts: Array  # (n_rows, n_columns) float32; an item's first row counts all its ratings
    # The log probability of rating nothing: for a non-member, then for a member who is left out.
    log_all_missing: Array  # (2, n_columns) float32
    offsets: Array  # (n_items + 1,) int64
    prior: Array  # (n_rows,) float64
    level_concentration: Array  # (n_items,) float64, the prior summed over an item's levels
    row_items: Array  # (n_rows,) int64


class QueryUsers(NamedTuple):
    """The users to predict for. The i-th one's ratings are `rows[starts[i]:stops[i]]`."""

    users: Array  # (n_query_users,) int64, the training user's code, or -1 for a new user
    starts: Array  # (n_query_users,) int64
    stops: Array  # (n_query_users,) int64
    rows: Array  # uint32


@kernel
def _compute_statistics(data: Observations, mixture: Mixture) -> None:
    """Fill in the mixture's `counts` and `log_all_missing`."""
    counts, columns = mixture.counts, mixture.columns
    offsets, prior = data.offsets, data.prior
    width = counts.shape[1]
    is_member = np.empty(width, np.float32)
    for column in range(width):
        is_member[column] = 0
    for user in range(len(columns)):
        for column in columns[user]:
            is_member[column] = 1
        for position in range(data.starts[user], data.starts[user + 1]):
            row_start = data.rows[position] * width
            for offset in range(0, width, WIDTH):
                updated = lanes.load(counts, row_start + offset) + lanes.load(is_member, offset)
                lanes.store(counts, row_start + offset, updated)
        for column in columns[user]:
            is_member[column] = 0
    for item in range(len(offsets) - 1):
        missing_row = offsets[item]
        for offset in range(0, width, WIDTH):
            n_rated = lanes.fill(0.0)
            for row in range(missing_row + 1, offsets[item + 1]):
                n_rated += lanes.load(counts, row * width + offset)
            lanes.store(counts, missing_row * width + offset, n_rated)
            for n_left_out in range(2):
                n_others = lanes.maximum(lanes.load(mixture.n_members, offset) - n_left_out, 0.0)
                missing_weight = lanes.maximum(n_others - n_rated, 0.0) + prior[missing_row]
                concentration = prior[missing_row] + mixture.level_concentration[item]
                missing_proba = missing_weight / (n_others + concentration)
                index = n_left_out * width + offset
                log_proba = lanes.load(mixture.log_all_missing, index) + lanes.log(missing_proba)
                lanes.store(mixture.log_all_missing, index, log_proba)


def pool_draws(data: Observations, labels: Array, alphas: Array) -> Mixture:
    """Stack draws into one mixture. `labels` is (n_draws, n_users) and `alphas` (n_draws,)."""
    bounds = np.concatenate([[0], np.cumsum(labels.max(axis=1).astype(np.int64) + 2)])
    width = lanes.padded_size(int(bounds[-1]))
    columns = np.ascontiguousarray(labels.T + (bounds[:-1] + 1), dtype=np.int32)
    n_members = np.bincount(columns.ravel(), minlength=width).astype(np.float32)
    sizes = n_members.copy()
    sizes[bounds[:-1]] = alphas
    missing_rows = data.offsets[:-1]
    mixture = Mixture(
        bounds,
        columns,
        sizes,
        n_members,
        aligned_zeros((len(data.prior), width)),
        aligned_zeros((2, width)),
        data.offsets,
        data.prior,
        np.add.reduceat(data.prior, missing_rows) - data.prior[missing_rows],
        np.repeat(np.arange(len(missing_rows)), np.diff(data.offsets)),
    )
    _compute_statistics(data, mixture)
    return mixture


@helper
def _log_likelihoods(
    mixture: Mixture, rows: Array, is_member: Array, use_pattern: bool, out: Array
) -> None:
    """Fill `out` with each class's log predictive probability of a user's ratings, `rows`.

    `is_member` is 1 in the user's own classes, from whose counts the user is left out.
    """
    counts, prior = mixture.counts, mixture.prior
    width = len(is_member)
    for offset in range(0, width, WIDTH):
        as_non_member = lanes.load(mixture.log_all_missing, offset)
        as_member = lanes.load(mixture.log_all_missing, width + offset)
        initial = lanes.select_less(lanes.load(is_member, offset), 0.5, as_non_member, as_member)
        lanes.store(out, offset, initial if use_pattern else lanes.fill(0.0))
    for row in rows:
        item = mixture.row_items[row]
        missing_row = mixture.offsets[item]
        level_prior, missing_prior = prior[row], prior[missing_row]
        concentration = mixture.level_concentration[item]
        for offset in range(0, width, WIDTH):
            n_left_out = lanes.load(is_member, offset)
            n_rated = lanes.load(counts, missing_row * width + offset)
            if use_pattern:  # replace the missing category's term by the level's
                n_missing = lanes.load(mixture.n_members, offset) - n_left_out - n_rated
                denominator = lanes.maximum(n_missing, 0.0) + missing_prior
            else:
                denominator = n_rated - n_left_out + concentration
            count = lanes.load(counts, row * width + offset) - n_left_out
            ratio = (count + level_prior) / denominator
            lanes.store(out, offset, lanes.load(out, offset) + lanes.log(ratio))


@helper
def _class_weights(
    mixture: Mixture,
    query: QueryUsers,
    user_index: int,
    use_pattern: bool,
    is_member: Array,
    weights: Array,
) -> None:
    """Fill `weights` with one user's posterior class probabilities in every draw.

    All draws together sum to 1. `is_member` is working memory.
    """
    bounds, sizes = mixture.bounds, mixture.sizes
    user = query.users[user_index]
    for offset in range(0, len(is_member), WIDTH):
        lanes.store(is_member, offset, lanes.fill(0.0))
    if user >= 0:
        for column in mixture.columns[user]:
            is_member[column] = 1
    rows = query.rows[query.starts[user_index] : query.stops[user_index]]
    # An unknown user without ratings has no observed missingness pattern.
    has_pattern = user >= 0 or len(rows) > 0
    _log_likelihoods(mixture, rows, is_member, use_pattern and has_pattern, weights)
    n_draws = len(bounds) - 1
    for draw in range(n_draws):
        log_max = np.float32(-np.inf)
        for column in range(bounds[draw], bounds[draw + 1]):
            if sizes[column] > is_member[column]:
                log_max = max(log_max, weights[column])
        for column in range(bounds[draw], bounds[draw + 1]):
            weights[column] -= log_max
    for offset in range(0, len(weights), WIDTH):
        n_others = lanes.load(sizes, offset) - lanes.load(is_member, offset)
        likelihood = lanes.exp(lanes.minimum(lanes.load(weights, offset), 0.0))
        lanes.store(weights, offset, n_others * likelihood)
    for draw in range(n_draws):
        total = np.float32(0)
        for column in range(bounds[draw], bounds[draw + 1]):
            total += weights[column]
        scale = np.float32(1 / (total * n_draws))
        for column in range(bounds[draw], bounds[draw + 1]):
            # Weights this small change no sum, and their products would be slow denormals.
            weights[column] = weights[column] * scale if weights[column] > total * 1e-15 else 0


@kernel
def class_probabilities(mixture: Mixture, query: QueryUsers, use_pattern: bool, out: Array) -> None:
    """Fill `out`, (n_query_users, n_columns) float32, with posterior class probabilities."""
    is_member = np.empty(out.shape[1], np.float32)
    for user_index in range(len(query.users)):
        _class_weights(mixture, query, user_index, use_pattern, is_member, out[user_index])


@kernel
def level_probabilities(
    mixture: Mixture,
    query: QueryUsers,
    use_pattern: bool,
    pair_starts: Array,
    items: Array,
    row_levels: Array,
    first_user: int,
    stop_user: int,
    out: Array,
) -> None:
    """Fill `out`, (n_pairs, n_levels), with the rescaled probabilities of the paper's step 6.

    The i-th query user's items are `items[pair_starts[i]:pair_starts[i + 1]]`.
    """
    counts, offsets, width = mixture.counts, mixture.offsets, len(mixture.sizes)
    weights, scaled_weights = np.empty(width, np.float32), np.empty(width, np.float32)
    for user_index in range(first_user, stop_user):
        # `scaled_weights` serves as working memory here, and is overwritten below.
        _class_weights(mixture, query, user_index, use_pattern, scaled_weights, weights)
        for pair in range(pair_starts[user_index], pair_starts[user_index + 1]):
            item = items[pair]
            missing_row, concentration = offsets[item], mixture.level_concentration[item]
            scaled_sum = lanes.fill(0.0)
            for offset in range(0, width, WIDTH):
                n_rated = lanes.load(counts, missing_row * width + offset)
                scaled = lanes.load(weights, offset) / (n_rated + concentration)
                lanes.store(scaled_weights, offset, scaled)
                scaled_sum += scaled
            prior_weight = lanes.reduce_sum(scaled_sum)
            for row in range(missing_row + 1, offsets[item + 1]):
                weighted_counts = lanes.fill(0.0)
                for offset in range(0, width, WIDTH):
                    scaled = lanes.load(scaled_weights, offset)
                    weighted_counts += scaled * lanes.load(counts, row * width + offset)
                prior_term = prior_weight * mixture.prior[row]
                out[pair, row_levels[row]] = lanes.reduce_sum(weighted_counts) + prior_term


class PosteriorPredictive(NamedTuple):
    """The parts of a fitted model that prediction, imputation and inference need."""

    mixture: Mixture
    categories: Categories
    unknown_item_proba: Array  # (n_levels,)
    use_pattern: bool
    n_jobs: int | None

    def predict_proba(self, query: QueryUsers, user_indices: Array, items: Array) -> Array:
        """Return each pair's level probabilities. `user_indices` are positions in `query`."""
        order = np.flatnonzero(items >= 0)
        order = order[np.argsort(user_indices[order], kind="stable")]
        pair_starts = group_starts(user_indices[order], len(query.users))
        sorted_proba = np.zeros((len(order), len(self.unknown_item_proba)))
        args = (self.mixture, query, self.use_pattern, pair_starts, items[order])

        def fill(first: int, stop: int) -> None:
            level_probabilities(*args, self.categories.row_levels, first, stop, sorted_proba)

        map_ranges(fill, len(query.users), self.n_jobs)
        proba = np.tile(self.unknown_item_proba, (len(items), 1))
        proba[order] = sorted_proba / sorted_proba.sum(axis=1, keepdims=True)
        return proba
