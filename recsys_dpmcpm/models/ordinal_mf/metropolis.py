"""Metropolis steps for the link parameters: a user's cut points or an item's noise scale.

The target is their conditional distribution given the vectors and the other side, with the latent
scores integrated out. A proposal moves part of the way to a fresh draw from the prior
(preconditioned Crank-Nicolson), so the acceptance ratio is the likelihood ratio, and an entity
without ratings gets exact prior draws.
"""

import math

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import helper
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.models.ordinal_mf.normal import INFINITY, interval_probability
from recsys_dpmcpm.models.ordinal_mf.state import (
    FIRST_CUT,
    HIGH,
    INVERSE_SCALE,
    ITEM_INVERSE_SCALE,
    LOW,
    MEAN,
    Prior,
    Scratch,
    SideState,
)

# With more unequal noise scales, the items' weights would overwhelm a float32 Cholesky factor.
MAX_LOG_SCALE = 3.0

_TARGET_ACCEPTANCE = 0.3


@helper
def _decode_proposal(cut_weights: Array, is_user: bool, lookup: Array, scratch: Scratch) -> None:
    """Write to `lookup` the cut points or inverse noise scale of the proposal in `scratch`."""
    params = scratch.proposal[1]
    gaps = scratch.proposal[3]
    if not is_user:
        log_scale = min(max(params[0], -MAX_LOG_SCALE), MAX_LOG_SCALE)
        lookup[ITEM_INVERSE_SCALE] = math.exp(-log_scale)
        return
    for offset in range(0, len(cut_weights) - 1, WIDTH):
        lanes.store(gaps, offset, lanes.exp(lanes.minimum(lanes.load(params, offset), 4.0)))
    n_cuts = len(cut_weights)
    position = np.float32(0)
    weighted_mean = np.float32(0)
    for cut in range(n_cuts):
        if cut:
            position += gaps[cut - 1]
        lookup[FIRST_CUT + 1 + cut] = position
        weighted_mean += cut_weights[cut] * position
    for cut in range(n_cuts):
        lookup[FIRST_CUT + 1 + cut] -= weighted_mean
    lookup[FIRST_CUT], lookup[FIRST_CUT + 1 + n_cuts] = -INFINITY, INFINITY


@helper
def _apply_link(lookup: Array, levels: Array, is_user: bool, ratings: Array) -> None:
    """Set each rating's cut points (for a user) or inverse noise scale (for an item)."""
    if is_user:
        for index in range(len(levels)):
            cut = np.uint64(FIRST_CUT + levels[index])
            ratings[LOW, index], ratings[HIGH, index] = lookup[cut], lookup[cut + np.uint64(1)]
    else:
        inverse_scale = lanes.fill(lookup[ITEM_INVERSE_SCALE])
        row_start = INVERSE_SCALE * ratings.shape[1]
        for offset in range(0, len(levels), WIDTH):
            lanes.store(ratings, row_start + offset, inverse_scale)


@helper
def _log_likelihood(lookup: Array, levels: Array, is_user: bool, ratings: Array) -> float:
    """Return the ordered probit log likelihood of one entity's ratings."""
    _apply_link(lookup, levels, is_user, ratings)
    # A running product with its powers of two set aside needs only one logarithm in all.
    product = lanes.fill(1.0)
    powers = lanes.fill(0.0)
    stride = ratings.shape[1]
    for offset in range(0, len(levels), WIDTH):
        mean = lanes.load(ratings, MEAN * stride + offset)
        inverse_scale = lanes.load(ratings, INVERSE_SCALE * stride + offset)
        low = (lanes.load(ratings, LOW * stride + offset) - mean) * inverse_scale
        high = (lanes.load(ratings, HIGH * stride + offset) - mean) * inverse_scale
        proba = interval_probability(low, high)
        product *= lanes.select_less(lanes.lane_indices(), len(levels) - offset, proba, 1.0)
        power = lanes.exponent(product)
        product = product * lanes.power_of_two(0.0 - power)
        powers = powers + power
    total_power = np.float64(lanes.reduce_sum(powers))
    return float(total_power * math.log(2) + math.log(lanes.reduce_prod(product)))


@helper
def update_link_params(
    side: SideState,
    prior: Prior,
    entity: int,
    levels: Array,
    is_user: bool,
    n_steps: int,
    adaptation: float,
    scratch: Scratch,
) -> float:
    """Take `n_steps` Metropolis steps on one entity's link parameters.

    `adaptation` is the rate at which the step size is tuned. Returns the log likelihood of the
    entity's ratings, or 0 for a user who takes no steps, as the trace is taken from the items.
    """
    params = side.link_params[entity]
    lookup = side.lookup[entity]
    stream = scratch.stream
    noise = scratch.proposal[0]
    proposal = scratch.proposal[1]
    proposed_lookup = scratch.proposal[2]
    for row in range(len(params)):
        proposal[row] = params[row]
    _decode_proposal(prior.cut_weights, is_user, lookup, scratch)
    log_likelihood = 0.0
    cholesky = prior.link_cholesky
    if n_steps or not is_user:
        log_likelihood = _log_likelihood(lookup, levels, is_user, scratch.ratings)
    for _ in range(n_steps if len(params) else 0):
        step_size = side.step_sizes[entity]
        correlation = math.sqrt(1 - step_size * step_size)
        for offset in range(0, len(params), WIDTH):
            lanes.store(noise, offset, variates.normals(stream))
        for offset in range(0, len(params), WIDTH):
            innovation = lanes.fill(0.0)
            for row in range(min(offset + WIDTH, len(params))):
                innovation += lanes.load(cholesky, row * cholesky.shape[1] + offset) * noise[row]
            lanes.store(proposal, offset, innovation * step_size)
        for row in range(len(params)):
            prior_mean = prior.link_mean[row]
            proposal[row] += prior_mean + correlation * (params[row] - prior_mean)
        _decode_proposal(prior.cut_weights, is_user, proposed_lookup, scratch)
        proposed_log_likelihood = _log_likelihood(proposed_lookup, levels, is_user, scratch.ratings)
        log_acceptance_ratio = proposed_log_likelihood - log_likelihood
        accepted = math.log(lanes.first(variates.uniforms(stream))) < log_acceptance_ratio
        if accepted:
            log_likelihood = proposed_log_likelihood
            for row in range(len(params)):
                params[row] = proposal[row]
            for column in range(1, len(lookup)):
                lookup[column] = proposed_lookup[column]
        adjustment = 1 + adaptation * (accepted - _TARGET_ACCEPTANCE)
        side.step_sizes[entity] = min(step_size * adjustment, 1.0)
    _apply_link(lookup, levels, is_user, scratch.ratings)
    return log_likelihood
