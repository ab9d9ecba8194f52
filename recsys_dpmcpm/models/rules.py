"""Decision rules: from a probability for every level to one predicted rating."""

import numpy as np

from recsys_dpmcpm.arrays import Array, nearest_codes
from recsys_dpmcpm.randomness import Seed, generator

RULES = ("mean", "mode", "median", "draw")


def decide(probabilities: Array, levels: Array, rule: str, random_state: Seed = None) -> Array:
    """One rating for each row of `probabilities`, (n, n_levels). Ties go to the lower level."""
    if rule == "mean":
        return np.asarray((probabilities * levels).sum(axis=1))
    if rule == "mode":
        return np.asarray(levels[probabilities.argmax(axis=1)])
    if rule == "median":
        return np.asarray(levels[_first_reaching(probabilities, 0.5)])
    return np.asarray(levels[draw_codes(probabilities, generator(random_state))])


def draw_codes(probabilities: Array, rng: np.random.Generator) -> Array:
    """One column of each row, drawn by its probability."""
    return _first_reaching(probabilities, 1 - rng.random((len(probabilities), 1)))


def _first_reaching(probabilities: Array, share: Array | float) -> Array:
    running = probabilities.cumsum(axis=1)
    return np.asarray((running < share * running[:, -1:]).sum(axis=1))


def nearest_level(estimates: Array, levels: Array) -> Array:
    return np.asarray(levels[nearest_codes(estimates, levels)])
