"""Half a sweep: every member of one side, given the other side.

Each member draws its ratings' latent scores afresh and forgets them after its own update. No score
is stored, so neither side has to read another's order of the ratings.
"""

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH, padded
from recsys_dpmcpm.models.ordinal_mf.normal import truncated
from recsys_dpmcpm.models.ordinal_mf.shapes import update_shape
from recsys_dpmcpm.models.ordinal_mf.state import (
    BIAS,
    FIRST_CUT,
    HIGH,
    INVERSE_SCALE,
    ITEM_INVERSE_SCALE,
    LOW,
    MEAN,
    OFFSET,
    Prior,
    Rated,
    Scratch,
    Side,
)

_STREAM_SPACING = 2**32  # each batch of members has its own stretch of the random sequence
_TARGET = HIGH  # once the scores are drawn, this row holds them in units of their noise
_BLOCK_ROWS = 128  # 16 KB at the larger default rank, which a first-level cache holds


def new_scratch(rated: Rated, rank: int, n_levels: int) -> Scratch:
    width = padded(rank + 1)
    most = int(np.diff(rated.starts).max())
    return Scratch(
        aligned_zeros((5, padded(most + 1))),
        aligned_zeros((4, padded(n_levels + 2))),
        aligned_zeros((_BLOCK_ROWS, width)),
        aligned_zeros((width + 1, width)),
        aligned_zeros((rank + 2, rank + 1, WIDTH)),
        aligned_zeros((WIDTH,)),
        np.zeros(1, np.uint64),
    )


@helper
def _gather(
    vector: Array, other: Side, partners: Array, levels: Array, is_user: bool, ratings: Array
) -> None:
    """Each rating's mean score, and the partner's part of its interval."""
    width = len(vector)
    summary = other.summary
    leading = lanes.load(vector, 0)
    for place in range(len(partners)):
        partner = partners[place]
        products = leading * lanes.load(other.design, partner * width)
        for at in range(WIDTH, width, WIDTH):
            products += lanes.load(vector, at) * lanes.load(other.design, partner * width + at)
        ratings[OFFSET, place] = summary[partner, BIAS]
        ratings[MEAN, place] = lanes.total(products) + summary[partner, BIAS]
        if is_user:
            ratings[INVERSE_SCALE, place] = summary[partner, ITEM_INVERSE_SCALE]
        else:
            cut = np.uint64(FIRST_CUT + levels[place])
            ratings[LOW, place] = summary[partner, cut]
            ratings[HIGH, place] = summary[partner, cut + np.uint64(1)]


@helper
def _draw_scores(count: int, ratings: Array, stream: Array) -> None:
    room = ratings.shape[1]
    for at in range(0, count, WIDTH):
        # Lanes past the end get a harmless interval, so that they never take the slow path.
        place = lanes.lane_indices() + at
        mean = lanes.load(ratings, MEAN * room + at)
        inverse = lanes.select_less(
            place, count, lanes.load(ratings, INVERSE_SCALE * room + at), 1.0
        )
        low = (lanes.load(ratings, LOW * room + at) - mean) * inverse
        high = (lanes.load(ratings, HIGH * room + at) - mean) * inverse
        low, high = (
            lanes.select_less(place, count, low, 0.0),
            lanes.select_less(place, count, high, 1.0),
        )
        noise = truncated(low, high, variates.uniforms(stream))
        explained = mean - lanes.load(ratings, OFFSET * room + at)
        lanes.store(ratings, _TARGET * room + at, explained * inverse + noise)


@helper
def _accumulate(design: Array, partners: Array, size: int, scratch: Scratch) -> None:
    """The lower triangle of X'WX, and X'Wy in the last row.

    A few weighted rows at a time are copied to where the passes over them stay in the cache. Four
    rows of the result fit in AVX2's registers.
    """
    width = design.shape[1]
    ratings = scratch.ratings
    gram = scratch.gram
    block = scratch.block
    for at in range(0, gram.size, WIDTH):
        lanes.store(gram, at, lanes.fill(0.0))
    for first in range(0, len(partners), len(block)):
        count = min(len(block), len(partners) - first)
        for at in range(0, width, WIDTH):
            side = lanes.load(gram, width * width + at)
            for row in range(count):
                place = np.uint64(first + row)
                weighted = lanes.load(design, partners[place] * width + at)
                weighted *= ratings[INVERSE_SCALE, place]
                lanes.store(block, row * width + at, weighted)
                side += weighted * ratings[_TARGET, place]
            lanes.store(gram, width * width + at, side)
        for top in range(0, size, 4):
            for at in range(0, top + 1, WIDTH):
                a = lanes.load(gram, top * width + at)
                b = lanes.load(gram, (top + 1) * width + at)
                c = lanes.load(gram, (top + 2) * width + at)
                d = lanes.load(gram, (top + 3) * width + at)
                for row in range(count):
                    weighted = lanes.load(block, row * width + at)
                    own = block[row, np.uint64(top) :]
                    a, b = a + weighted * own[0], b + weighted * own[1]
                    c, d = c + weighted * own[2], d + weighted * own[3]
                lanes.store(gram, top * width + at, a)
                lanes.store(gram, (top + 1) * width + at, b)
                lanes.store(gram, (top + 2) * width + at, c)
                lanes.store(gram, (top + 3) * width + at, d)


@helper
def _solve_and_draw(systems: Array, relaxations: Array, stream: Array) -> None:
    """Replace each lane's right-hand side b by a draw from N((1 - a) m, (1 - a^2) inverse(A)),
    where m = inverse(A) b is the conditional mean, and a is the lane's relaxation.

    The right-hand side is the last row, so Cholesky's elimination also solves forward for it.
    """
    size = systems.shape[1]
    stride = size * WIDTH
    for column in range(size):
        scale = lanes.fill(0.0)
        for row in range(column, size + 1):
            entry = lanes.load(systems, row * stride + column * WIDTH)
            for at in range(0, column * WIDTH, WIDTH):
                entry -= lanes.load(systems, row * stride + at) * lanes.load(
                    systems, column * stride + at
                )
            if row == column:  # the diagonal holds its reciprocal
                scale = 1.0 / lanes.sqrt(lanes.maximum(entry, 1e-6))
            lanes.store(
                systems, row * stride + column * WIDTH, scale if row == column else entry * scale
            )
    relaxation = lanes.load(relaxations, 0)
    spread = lanes.sqrt(1.0 - relaxation * relaxation)
    for column in range(size - 1, -1, -1):
        at = column * WIDTH
        entry = (1.0 - relaxation) * lanes.load(systems, size * stride + at)
        entry += spread * variates.normals(stream)
        for row in range(column + 1, size):
            entry -= lanes.load(systems, row * stride + at) * lanes.load(
                systems, size * stride + row * WIDTH
            )
        lanes.store(systems, size * stride + at, entry * lanes.load(systems, column * stride + at))


@helper
def _place_system(prior: Prior, member: int, lane: int, gram: Array, systems: Array) -> None:
    size = len(prior.precision)
    for row in range(size):
        for column in range(row + 1):
            systems[row, column, np.uint64(lane)] = gram[row, column] + prior.precision[row, column]
        systems[size, row, np.uint64(lane)] = gram[len(gram) - 1, row] + prior.pull[member, row]


@kernel
def update_side(
    rated: Rated,
    side: Side,
    other: Side,
    prior: Prior,
    is_user: bool,
    n_steps: Array,
    adaptation: float,
    relaxation: float,
    seed: int,
    first_member: int,
    stop_member: int,
    scratch: Scratch,
    log_likelihoods: Array,
) -> None:
    """Update a range of members that starts at a multiple of `WIDTH`.

    `n_steps` is each member's number of Metropolis steps. A `relaxation` below 0 puts a new vector
    on the far side of its conditional mean (Adler, 1981), and 0 is a plain Gibbs step.
    """
    size = len(prior.precision)
    for first in range(first_member, stop_member, WIDTH):
        scratch.stream[0] = seed + first * _STREAM_SPACING
        stop = min(first + WIDTH, stop_member)
        for member in range(first, stop):
            begin, end = rated.starts[member], rated.starts[member + 1]
            partners = rated.partners[begin:end]
            levels = rated.levels[begin:end]
            _gather(side.vectors[member], other, partners, levels, is_user, scratch.ratings)
            log_likelihoods[member] = update_shape(
                side, prior, member, levels, is_user, n_steps[member], adaptation, scratch
            )
            _draw_scores(end - begin, scratch.ratings, scratch.stream)
            _accumulate(other.design, partners, size, scratch)
            _place_system(prior, member, member - first, scratch.gram, scratch.systems)
            # The priors are drawn with the members without ratings left out, so those start anew.
            scratch.relaxations[member - first] = relaxation if end > begin else 0.0
        for lane in range(stop - first, WIDTH):  # idle lanes repeat the last member
            _place_system(prior, stop - 1, lane, scratch.gram, scratch.systems)
        _solve_and_draw(scratch.systems, scratch.relaxations, scratch.stream)
        for member in range(first, stop):
            for row in range(size):
                value = scratch.systems[size, row, member - first]
                value += scratch.relaxations[member - first] * side.vectors[member, row]
                side.vectors[member, row] = side.design[member, row] = value
            side.summary[member, BIAS] = side.vectors[member, 0]
            side.design[member, 0] = 1


@kernel
def update_one_by_one(
    rated: Rated,
    side: Side,
    other: Side,
    prior: Prior,
    is_user: bool,
    n_steps: Array,
    adaptation: float,
    relaxation: float,
    seed: int,
    first_member: int,
    stop_member: int,
    scratch: Scratch,
    log_likelihoods: Array,
) -> None:
    """`update_side`, with the random numbers that each member would get as the only one."""
    for member in range(first_member, stop_member):
        own_seed = seed - member * _STREAM_SPACING
        how = (is_user, n_steps, adaptation, relaxation, own_seed, member, member + 1)
        update_side(rated, side, other, prior, *how, scratch, log_likelihoods)
