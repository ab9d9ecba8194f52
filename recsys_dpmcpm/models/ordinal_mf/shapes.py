"""Metropolis steps for a user's cut points or an item's noise scale, the scores integrated out.

A proposal moves part of the way to a fresh draw from the prior (preconditioned Crank-Nicolson), so
the likelihood alone decides, and a member without ratings gets exact prior draws.
"""

import math

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import helper
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.models.ordinal_mf.normal import FAR, mass
from recsys_dpmcpm.models.ordinal_mf.state import (
    FIRST_CUT,
    HIGH,
    INVERSE_SCALE,
    ITEM_INVERSE_SCALE,
    LOW,
    MEAN,
    Prior,
    Scratch,
    Side,
)

MOST_LOG_SCALE = 3.0  # further apart, items' weights would swamp float32's Cholesky factor

_TARGET_ACCEPTANCE = 0.3


@helper
def _describe(cut_weights: Array, is_user: bool, summary: Array, scratch: Scratch) -> None:
    """Write the cut points or the inverse noise scale that the scratch's shape stands for."""
    shape = scratch.proposal[1]
    gaps = scratch.proposal[3]
    if not is_user:
        summary[ITEM_INVERSE_SCALE] = math.exp(-min(max(shape[0], -MOST_LOG_SCALE), MOST_LOG_SCALE))
        return
    for at in range(0, len(cut_weights) - 1, WIDTH):
        lanes.store(gaps, at, lanes.exp(lanes.minimum(lanes.load(shape, at), 4.0)))
    n_cuts = len(cut_weights)
    position = np.float32(0)
    centre = np.float32(0)
    for cut in range(n_cuts):
        if cut:
            position += gaps[cut - 1]
        summary[FIRST_CUT + 1 + cut] = position
        centre += cut_weights[cut] * position
    for cut in range(n_cuts):
        summary[FIRST_CUT + 1 + cut] -= centre
    summary[FIRST_CUT], summary[FIRST_CUT + 1 + n_cuts] = -FAR, FAR


@helper
def apply_shape(summary: Array, levels: Array, is_user: bool, ratings: Array) -> None:
    """Fill in the member's own part of each rating's interval."""
    if is_user:
        for place in range(len(levels)):
            cut = np.uint64(FIRST_CUT + levels[place])
            ratings[LOW, place], ratings[HIGH, place] = summary[cut], summary[cut + np.uint64(1)]
    else:
        inverse_scale = lanes.fill(summary[ITEM_INVERSE_SCALE])
        origin = INVERSE_SCALE * ratings.shape[1]
        for at in range(0, len(levels), WIDTH):
            lanes.store(ratings, origin + at, inverse_scale)


@helper
def _log_likelihood(summary: Array, levels: Array, is_user: bool, ratings: Array) -> float:
    apply_shape(summary, levels, is_user, ratings)
    # A running product with its powers of two set aside needs one logarithm, not one a rating.
    product = lanes.fill(1.0)
    powers = lanes.fill(0.0)
    room = ratings.shape[1]
    for at in range(0, len(levels), WIDTH):
        mean = lanes.load(ratings, MEAN * room + at)
        inverse_scale = lanes.load(ratings, INVERSE_SCALE * room + at)
        low = (lanes.load(ratings, LOW * room + at) - mean) * inverse_scale
        high = (lanes.load(ratings, HIGH * room + at) - mean) * inverse_scale
        product *= lanes.select_less(lanes.lane_indices(), len(levels) - at, mass(low, high), 1.0)
        power = lanes.exponent(product)
        product = product * lanes.power_of_two(0.0 - power)
        powers = powers + power
    return float(
        np.float64(lanes.total(powers)) * math.log(2) + math.log(lanes.reduce_prod(product))
    )


@helper
def update_shape(
    side: Side,
    prior: Prior,
    member: int,
    levels: Array,
    is_user: bool,
    n_steps: int,
    adaptation: float,
    scratch: Scratch,
) -> float:
    """Returns the log likelihood of the member's ratings. `adaptation` tunes the step size.

    A user who takes no steps gives 0, as the trace is taken from the items.
    """
    shape = side.shapes[member]
    summary = side.summary[member]
    stream = scratch.stream
    noise = scratch.proposal[0]
    proposal = scratch.proposal[1]
    proposed = scratch.proposal[2]
    for row in range(len(shape)):
        proposal[row] = shape[row]
    _describe(prior.cut_weights, is_user, summary, scratch)
    current = 0.0
    root = prior.shape_root
    if n_steps or not is_user:
        current = _log_likelihood(summary, levels, is_user, scratch.ratings)
    for _ in range(n_steps if len(shape) else 0):
        step = side.steps[member]
        keep = math.sqrt(1 - step * step)
        for at in range(0, len(shape), WIDTH):
            lanes.store(noise, at, variates.normals(stream))
        for at in range(0, len(shape), WIDTH):
            fresh = lanes.fill(0.0)
            for row in range(min(at + WIDTH, len(shape))):
                fresh += lanes.load(root, row * root.shape[1] + at) * noise[row]
            lanes.store(proposal, at, fresh * step)
        for row in range(len(shape)):
            proposal[row] += prior.shape_mean[row] + keep * (shape[row] - prior.shape_mean[row])
        _describe(prior.cut_weights, is_user, proposed, scratch)
        candidate = _log_likelihood(proposed, levels, is_user, scratch.ratings)
        accepted = math.log(lanes.first(variates.uniforms(stream))) < candidate - current
        if accepted:
            current = candidate
            for row in range(len(shape)):
                shape[row] = proposal[row]
            for column in range(1, len(summary)):
                summary[column] = proposed[column]
        side.steps[member] = min(step * (1 + adaptation * (accepted - _TARGET_ACCEPTANCE)), 1.0)
    apply_shape(summary, levels, is_user, scratch.ratings)
    return current
