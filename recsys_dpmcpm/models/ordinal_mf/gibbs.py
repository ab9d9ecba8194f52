"""Half a Gibbs sweep: update every entity of one side, given the other side.

For each entity, in order:
1. Its link parameters take Metropolis steps, with the latent scores integrated out.
2. Each rating's latent score is drawn from a normal distribution, truncated to the interval
   between its level's cut points (Albert and Chib, 1993).
3. Its vector is drawn from the normal conditional of a Bayesian linear regression of those scores
   on the other side's factors, with over-relaxation.

The scores are discarded after the entity's update. None is stored, so neither side has to read them
in the other's order of the ratings.
"""

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH, padded_size
from recsys_dpmcpm.models.ordinal_mf.metropolis import update_link_params
from recsys_dpmcpm.models.ordinal_mf.normal import truncated_normal
from recsys_dpmcpm.models.ordinal_mf.state import (
    BIAS,
    FIRST_CUT,
    HIGH,
    INVERSE_SCALE,
    ITEM_INVERSE_SCALE,
    LOW,
    MEAN,
    OTHER_BIAS,
    Prior,
    Scratch,
    SideState,
    SparseRatings,
)

_STREAM_SPACING = 2**32  # each batch of entities has its own stretch of the random sequence
# This row is reused for the regression's response: (latent score - the other's bias) / noise scale.
_RESPONSE = HIGH
_BLOCK_ROWS = 128  # 16 KB at the larger default rank, which a first-level cache holds


def new_scratch(rated: SparseRatings, rank: int, n_levels: int) -> Scratch:
    """Allocate one thread's working memory."""
    width = padded_size(rank + 1)
    max_ratings = int(np.diff(rated.starts).max())
    return Scratch(
        aligned_zeros((5, padded_size(max_ratings + 1))),
        aligned_zeros((4, padded_size(n_levels + 2))),
        aligned_zeros((_BLOCK_ROWS, width)),
        aligned_zeros((width + 1, width)),
        aligned_zeros((rank + 2, rank + 1, WIDTH)),
        aligned_zeros((WIDTH,)),
        np.zeros(1, np.uint64),
    )


@helper
def gather_ratings(
    vector: Array, other: SideState, indices: Array, levels: Array, is_user: bool, ratings: Array
) -> None:
    """Fill `ratings` with each latent score's mean, and with the other entity's parameters.

    Those are its bias, and its inverse noise scale (an item) or cut points (a user).
    """
    width = len(vector)
    lookup = other.lookup
    leading = lanes.load(vector, 0)
    for index in range(len(indices)):
        other_index = indices[index]
        products = leading * lanes.load(other.design, other_index * width)
        for offset in range(WIDTH, width, WIDTH):
            regressors = lanes.load(other.design, other_index * width + offset)
            products += lanes.load(vector, offset) * regressors
        ratings[OTHER_BIAS, index] = lookup[other_index, BIAS]
        ratings[MEAN, index] = lanes.reduce_sum(products) + lookup[other_index, BIAS]
        if is_user:
            ratings[INVERSE_SCALE, index] = lookup[other_index, ITEM_INVERSE_SCALE]
        else:
            cut = np.uint64(FIRST_CUT + levels[index])
            ratings[LOW, index] = lookup[other_index, cut]
            ratings[HIGH, index] = lookup[other_index, cut + np.uint64(1)]


@helper
def draw_latent_scores(n_ratings: int, ratings: Array, stream: Array) -> None:
    """Draw each rating's latent score from its truncated normal conditional distribution."""
    stride = ratings.shape[1]
    for offset in range(0, n_ratings, WIDTH):
        # Lanes past the end get a harmless interval, so that they never take the slow path.
        index = lanes.lane_indices() + offset
        mean = lanes.load(ratings, MEAN * stride + offset)
        inverse_scale = lanes.load(ratings, INVERSE_SCALE * stride + offset)
        inverse_scale = lanes.select_less(index, n_ratings, inverse_scale, 1.0)
        low = (lanes.load(ratings, LOW * stride + offset) - mean) * inverse_scale
        high = (lanes.load(ratings, HIGH * stride + offset) - mean) * inverse_scale
        low = lanes.select_less(index, n_ratings, low, 0.0)
        high = lanes.select_less(index, n_ratings, high, 1.0)
        noise = truncated_normal(low, high, variates.uniforms(stream))
        linear_term = mean - lanes.load(ratings, OTHER_BIAS * stride + offset)
        lanes.store(ratings, _RESPONSE * stride + offset, linear_term * inverse_scale + noise)


@helper
def accumulate_statistics(design: Array, indices: Array, size: int, scratch: Scratch) -> None:
    """Compute the regression's sufficient statistics, in `scratch.gram`.

    These are the lower triangle of X'WX, and X'Wy in the last row. The weighted rows of X are
    copied a block at a time, so that the passes over them stay in the cache. Four rows of the
    result fit in AVX2's registers.
    """
    width = design.shape[1]
    ratings = scratch.ratings
    gram = scratch.gram
    block = scratch.block
    for offset in range(0, gram.size, WIDTH):
        lanes.store(gram, offset, lanes.fill(0.0))
    for first in range(0, len(indices), len(block)):
        count = min(len(block), len(indices) - first)
        for offset in range(0, width, WIDTH):
            rhs = lanes.load(gram, width * width + offset)
            for row in range(count):
                index = np.uint64(first + row)
                weighted = lanes.load(design, indices[index] * width + offset)
                weighted *= ratings[INVERSE_SCALE, index]
                lanes.store(block, row * width + offset, weighted)
                rhs += weighted * ratings[_RESPONSE, index]
            lanes.store(gram, width * width + offset, rhs)
        for first_row in range(0, size, 4):
            for offset in range(0, first_row + 1, WIDTH):
                a = lanes.load(gram, first_row * width + offset)
                b = lanes.load(gram, (first_row + 1) * width + offset)
                c = lanes.load(gram, (first_row + 2) * width + offset)
                d = lanes.load(gram, (first_row + 3) * width + offset)
                for row in range(count):
                    weighted = lanes.load(block, row * width + offset)
                    multipliers = block[row, np.uint64(first_row) :]
                    a, b = a + weighted * multipliers[0], b + weighted * multipliers[1]
                    c, d = c + weighted * multipliers[2], d + weighted * multipliers[3]
                lanes.store(gram, first_row * width + offset, a)
                lanes.store(gram, (first_row + 1) * width + offset, b)
                lanes.store(gram, (first_row + 2) * width + offset, c)
                lanes.store(gram, (first_row + 3) * width + offset, d)


@helper
def _draw_vectors(systems: Array, relaxations: Array, stream: Array) -> None:
    """Draw the new part of each lane's over-relaxed vector, in place of its right-hand side.

    With precision A, right-hand side b and relaxation a, the draw is from
    N((1 - a) m, (1 - a^2) inverse(A)), where m = inverse(A) b is the conditional mean. The caller
    adds a times the old vector. As b is the last row, the Cholesky factorisation also does its
    forward substitution.
    """
    size = systems.shape[1]
    stride = size * WIDTH
    for column in range(size):
        inverse_diagonal = lanes.fill(0.0)
        for row in range(column, size + 1):
            entry = lanes.load(systems, row * stride + column * WIDTH)
            for offset in range(0, column * WIDTH, WIDTH):
                in_row = lanes.load(systems, row * stride + offset)
                entry -= in_row * lanes.load(systems, column * stride + offset)
            if row == column:  # the diagonal holds its reciprocal
                inverse_diagonal = 1.0 / lanes.sqrt(lanes.maximum(entry, 1e-6))
            factor = inverse_diagonal if row == column else entry * inverse_diagonal
            lanes.store(systems, row * stride + column * WIDTH, factor)
    relaxation = lanes.load(relaxations, 0)
    noise_scale = lanes.sqrt(1.0 - relaxation * relaxation)
    for column in range(size - 1, -1, -1):  # back substitution, with the noise added
        offset = column * WIDTH
        entry = (1.0 - relaxation) * lanes.load(systems, size * stride + offset)
        entry += noise_scale * variates.normals(stream)
        for row in range(column + 1, size):
            factor = lanes.load(systems, row * stride + offset)
            entry -= factor * lanes.load(systems, size * stride + row * WIDTH)
        inverse_diagonal = lanes.load(systems, column * stride + offset)
        lanes.store(systems, size * stride + offset, entry * inverse_diagonal)


@helper
def _store_system(prior: Prior, entity: int, lane: int, gram: Array, systems: Array) -> None:
    """Add the prior to an entity's sufficient statistics, and store them in a lane of `systems`."""
    size = len(prior.precision)
    for row in range(size):
        for column in range(row + 1):
            systems[row, column, np.uint64(lane)] = gram[row, column] + prior.precision[row, column]
        rhs = gram[len(gram) - 1, row] + prior.precision_mean[entity, row]
        systems[size, row, np.uint64(lane)] = rhs


@kernel
def update_side(
    rated: SparseRatings,
    side: SideState,
    other: SideState,
    prior: Prior,
    is_user: bool,
    n_steps: Array,
    adaptation: float,
    relaxation: float,
    seed: int,
    first_entity: int,
    stop_entity: int,
    scratch: Scratch,
    log_likelihoods: Array,
) -> None:
    """Update a range of entities that starts at a multiple of `WIDTH`.

    `n_steps` is each entity's number of Metropolis steps. A `relaxation` below 0 over-relaxes: it
    puts the new vector on the far side of its conditional mean (Adler, 1981). 0 is a plain Gibbs
    step.
    """
    size = len(prior.precision)
    for first in range(first_entity, stop_entity, WIDTH):
        scratch.stream[0] = seed + first * _STREAM_SPACING
        stop = min(first + WIDTH, stop_entity)
        for entity in range(first, stop):
            begin, end = rated.starts[entity], rated.starts[entity + 1]
            indices = rated.indices[begin:end]
            levels = rated.levels[begin:end]
            gather_ratings(side.vectors[entity], other, indices, levels, is_user, scratch.ratings)
            log_likelihoods[entity] = update_link_params(
                side, prior, entity, levels, is_user, n_steps[entity], adaptation, scratch
            )
            draw_latent_scores(end - begin, scratch.ratings, scratch.stream)
            accumulate_statistics(other.design, indices, size, scratch)
            _store_system(prior, entity, entity - first, scratch.gram, scratch.systems)
            # The hyperparameters are drawn with the entities without ratings integrated out, so
            # their old vectors must not be reused.
            scratch.relaxations[entity - first] = relaxation if end > begin else 0.0
        for lane in range(stop - first, WIDTH):  # idle lanes repeat the last entity
            _store_system(prior, stop - 1, lane, scratch.gram, scratch.systems)
        _draw_vectors(scratch.systems, scratch.relaxations, scratch.stream)
        for entity in range(first, stop):
            for row in range(size):
                value = scratch.systems[size, row, entity - first]
                value += scratch.relaxations[entity - first] * side.vectors[entity, row]
                side.vectors[entity, row] = side.design[entity, row] = value
            side.lookup[entity, BIAS] = side.vectors[entity, 0]
            side.design[entity, 0] = 1


@kernel
def update_side_batch_invariant(
    rated: SparseRatings,
    side: SideState,
    other: SideState,
    prior: Prior,
    is_user: bool,
    n_steps: Array,
    adaptation: float,
    relaxation: float,
    seed: int,
    first_entity: int,
    stop_entity: int,
    scratch: Scratch,
    log_likelihoods: Array,
) -> None:
    """Run `update_side` with the random numbers that each entity would get if it were alone."""
    for entity in range(first_entity, stop_entity):
        entity_seed = seed - entity * _STREAM_SPACING
        args = (is_user, n_steps, adaptation, relaxation, entity_seed, entity, entity + 1)
        update_side(rated, side, other, prior, *args, scratch, log_likelihoods)
