"""Predictions averaged over the kept draws, with the class tables integrated out.

Labels switch between draws, so classes are never averaged. Instead all draws' classes stand side by
side as the columns of one table, each draw led by an empty column for a class not yet born. A
training user is taken out of their own class first, so that their ratings do not count twice.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.models.dpmcpm.state import Observations


class Mixture(NamedTuple):
    """Draw d owns columns `bounds[d]` up to `bounds[d + 1]`."""

    bounds: Array  # (n_draws + 1,) int64
    columns: Array  # (n_users, n_draws) int32, each user's column in each draw
    sizes: Array  # (n_columns,) float32; alpha for a class not yet born
    members: Array  # (n_columns,) float32; 0 for a class not yet born
    counts: Array  # (n_rows, n_columns) float32; an item's first row counts all its ratings
    unrated: Array  # (2, n_columns) float32, log chance of rating nothing: outsider, then member
    offsets: Array  # (n_items + 1,) int64
    prior: Array  # (n_rows,) float64
    level_prior: Array  # (n_items,) float64, the prior summed over an item's levels
    row_items: Array  # (n_rows,) int64


class Raters(NamedTuple):
    """The people to predict for. Rater r's ratings are `rows[starts[r]:stops[r]]`."""

    users: Array  # (n_raters,) int64, the training user, or -1 for someone new
    starts: Array  # (n_raters,) int64
    stops: Array  # (n_raters,) int64
    rows: Array  # uint32


@kernel
def _tally(data: Observations, mixture: Mixture) -> None:
    counts, columns, offsets, prior = mixture.counts, mixture.columns, data.offsets, data.prior
    width = counts.shape[1]
    own = np.empty(width, np.float32)
    for column in range(width):
        own[column] = 0
    for user in range(len(columns)):
        for column in columns[user]:
            own[column] = 1
        for position in range(data.starts[user], data.starts[user + 1]):
            origin = data.rows[position] * width
            for at in range(0, width, WIDTH):
                added = lanes.load(counts, origin + at) + lanes.load(own, at)
                lanes.store(counts, origin + at, added)
        for column in columns[user]:
            own[column] = 0
    for item in range(len(offsets) - 1):
        first = offsets[item]
        for at in range(0, width, WIDTH):
            rated = lanes.fill(0.0)
            for row in range(first + 1, offsets[item + 1]):
                rated += lanes.load(counts, row * width + at)
            lanes.store(counts, first * width + at, rated)
            for inside in range(2):
                others = lanes.maximum(lanes.load(mixture.members, at) - inside, 0.0)
                missing = lanes.maximum(others - rated, 0.0) + prior[first]
                chance = missing / (others + (prior[first] + mixture.level_prior[item]))
                so_far = lanes.load(mixture.unrated, inside * width + at)
                lanes.store(mixture.unrated, inside * width + at, so_far + lanes.log(chance))


def pool_draws(data: Observations, labels: Array, alphas: Array) -> Mixture:
    """Set the draws side by side. `labels` is (n_draws, n_users) and `alphas` (n_draws,)."""
    bounds = np.concatenate([[0], np.cumsum(labels.max(axis=1).astype(np.int64) + 2)])
    width = lanes.padded(int(bounds[-1]))
    columns = np.ascontiguousarray(labels.T + (bounds[:-1] + 1), dtype=np.int32)
    members = np.bincount(columns.ravel(), minlength=width).astype(np.float32)
    sizes = members.copy()
    sizes[bounds[:-1]] = alphas
    firsts = data.offsets[:-1]
    mixture = Mixture(
        bounds,
        columns,
        sizes,
        members,
        aligned_zeros((len(data.prior), width)),
        aligned_zeros((2, width)),
        data.offsets,
        data.prior,
        np.add.reduceat(data.prior, firsts) - data.prior[firsts],
        np.repeat(np.arange(len(firsts)), np.diff(data.offsets)),
    )
    _tally(data, mixture)
    return mixture


@helper
def _log_likelihoods(
    mixture: Mixture, rows: Array, own: Array, use_pattern: bool, scores: Array
) -> None:
    counts, prior, members, width = mixture.counts, mixture.prior, mixture.members, len(own)
    for at in range(0, width, WIDTH):
        outsider, member = lanes.load(mixture.unrated, at), lanes.load(mixture.unrated, width + at)
        start = lanes.select_less(lanes.load(own, at), 0.5, outsider, member)
        lanes.store(scores, at, start if use_pattern else lanes.fill(0.0))
    for row in rows:
        item = mixture.row_items[row]
        first = mixture.offsets[item]
        level, missing, levels = prior[row], prior[first], mixture.level_prior[item]
        for at in range(0, width, WIDTH):
            inside, rated = lanes.load(own, at), lanes.load(counts, first * width + at)
            if use_pattern:  # trade the missing category's term for the level's
                against = lanes.maximum(lanes.load(members, at) - inside - rated, 0.0) + missing
            else:
                against = rated - inside + levels
            ratio = (lanes.load(counts, row * width + at) - inside + level) / against
            lanes.store(scores, at, lanes.load(scores, at) + lanes.log(ratio))


@helper
def _weigh_classes(
    mixture: Mixture, raters: Raters, rater: int, use_pattern: bool, own: Array, weights: Array
) -> None:
    """One rater's class probabilities, scaled so that all draws together sum to 1."""
    bounds, sizes, user = mixture.bounds, mixture.sizes, raters.users[rater]
    for at in range(0, len(own), WIDTH):
        lanes.store(own, at, lanes.fill(0.0))
    if user >= 0:
        for column in mixture.columns[user]:
            own[column] = 1
    rows = raters.rows[raters.starts[rater] : raters.stops[rater]]
    # A stranger is not someone who chose to rate nothing.
    _log_likelihoods(mixture, rows, own, use_pattern and (user >= 0 or len(rows) > 0), weights)
    n_draws = len(bounds) - 1
    for draw in range(n_draws):
        peak = np.float32(-np.inf)
        for column in range(bounds[draw], bounds[draw + 1]):
            if sizes[column] > own[column]:
                peak = max(peak, weights[column])
        for column in range(bounds[draw], bounds[draw + 1]):
            weights[column] -= peak
    for at in range(0, len(weights), WIDTH):
        others = lanes.load(sizes, at) - lanes.load(own, at)
        likelihood = lanes.exp(lanes.minimum(lanes.load(weights, at), 0.0))
        lanes.store(weights, at, others * likelihood)
    for draw in range(n_draws):
        mass = np.float32(0)
        for column in range(bounds[draw], bounds[draw + 1]):
            mass += weights[column]
        scale = np.float32(1 / (mass * n_draws))
        for column in range(bounds[draw], bounds[draw + 1]):
            # Weights this small change no sum, and their products would be slow denormals.
            weights[column] = weights[column] * scale if weights[column] > mass * 1e-15 else 0


@kernel
def class_probabilities(mixture: Mixture, raters: Raters, use_pattern: bool, out: Array) -> None:
    """Fill `out`, (n_raters, n_columns) float32."""
    own = np.empty(out.shape[1], np.float32)
    for rater in range(len(raters.users)):
        _weigh_classes(mixture, raters, rater, use_pattern, own, out[rater])


@kernel
def level_probabilities(
    mixture: Mixture,
    raters: Raters,
    use_pattern: bool,
    pair_starts: Array,
    items: Array,
    row_levels: Array,
    first_rater: int,
    stop_rater: int,
    out: Array,
) -> None:
    """Fill `out`, (n_pairs, n_levels), with the rescaled probabilities of the paper's step 6.

    Rater r's pairs are `items[pair_starts[r]:pair_starts[r + 1]]`.
    """
    counts, offsets, width = mixture.counts, mixture.offsets, len(mixture.sizes)
    weights, shares = np.empty(width, np.float32), np.empty(width, np.float32)
    for rater in range(first_rater, stop_rater):
        _weigh_classes(mixture, raters, rater, use_pattern, shares, weights)
        for pair in range(pair_starts[rater], pair_starts[rater + 1]):
            item = items[pair]
            first, levels = offsets[item], mixture.level_prior[item]
            all_shares = lanes.fill(0.0)
            for at in range(0, width, WIDTH):
                share = lanes.load(weights, at) / (lanes.load(counts, first * width + at) + levels)
                lanes.store(shares, at, share)
                all_shares += share
            prior_share = lanes.total(all_shares)
            for row in range(first + 1, offsets[item + 1]):
                seen = lanes.fill(0.0)
                for at in range(0, width, WIDTH):
                    seen += lanes.load(shares, at) * lanes.load(counts, row * width + at)
                out[pair, row_levels[row]] = lanes.total(seen) + prior_share * mixture.prior[row]
