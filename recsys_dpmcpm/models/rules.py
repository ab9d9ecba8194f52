"""Decision rules, which turn a distribution over the levels into one predicted rating."""

import numpy as np

from recsys_dpmcpm.arrays import Array, nearest_codes
from recsys_dpmcpm.randomness import Seed, make_rng

RULES = ("mean", "mode", "median", "draw")


def apply_rule(probabilities: Array, levels: Array, rule: str, random_state: Seed = None) -> Array:
    """Apply `rule` to each row of `probabilities`, (n, n_levels). Ties go to the lower level."""
    if rule == "mean":
        return np.asarray((probabilities * levels).sum(axis=1))
    if rule == "mode":
        return np.asarray(levels[probabilities.argmax(axis=1)])
    if rule == "median":
        return np.asarray(levels[_quantile_codes(probabilities, 0.5)])
    return np.asarray(levels[draw_codes(probabilities, make_rng(random_state))])


def draw_codes(probabilities: Array, rng: np.random.Generator) -> Array:
    """Draw one column index from each row's categorical distribution."""
    return _quantile_codes(probabilities, 1 - rng.random((len(probabilities), 1)))


def _quantile_codes(probabilities: Array, quantile: Array | float) -> Array:
    """Return the first column of each row whose cumulative probability reaches `quantile`."""
    cumulative = probabilities.cumsum(axis=1)
    return np.asarray((cumulative < quantile * cumulative[:, -1:]).sum(axis=1))


def nearest_level(estimates: Array, levels: Array) -> Array:
    return np.asarray(levels[nearest_codes(estimates, levels)])
