"""Rescaling of any rating scale to stars, so that no model's score depends on its units."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array

_HALF_STAR_STEPS = 9  # from 0.5 to 5


class Rescaling(NamedTuple):
    """A linear map of the rating scale: a model sees `rating * factor + shift`."""

    factor: float = 1.0
    shift: float = 0.0

    @classmethod
    def from_range(cls, levels: Array, low: float, high: float) -> "Rescaling":
        """Build the map that takes the lowest level to `low` and the highest to `high`."""
        factor = (high - low) / (float(np.ptp(levels)) or 1.0)
        return cls(factor, low - factor * float(levels[0]))

    def apply(self, ratings: Array) -> Array:
        """Map ratings to the model's scale."""
        if self == Rescaling():
            return ratings
        # Unrounded, a library that cuts off fractions would take 28.999999999999996 for 28.
        return np.round(ratings * self.factor + self.shift, 9)

    def invert(self, estimates: Array) -> Array:
        """Map a model's estimates back to the original scale."""
        return (estimates - self.shift) / self.factor


def count_steps(levels: Array) -> int | None:
    """Return the scale's range in units of its smallest step, or None if it is not on that grid."""
    if len(levels) < 2:
        return 1
    steps = (levels - levels[0]) / np.diff(levels).min()
    return round(steps[-1]) if np.allclose(steps, steps.round(), 0, 1e-6) else None


def make_star_rescaling(levels: Array) -> Rescaling:
    """Return the map onto 1 to 5 stars, for which libraries choose their defaults.

    Ten levels become half stars, and fewer than five stay one star apart, so MovieLens's own scales
    do not change.
    """
    n_steps = count_steps(levels)
    if n_steps == _HALF_STAR_STEPS:
        return Rescaling.from_range(levels, 0.5, 5)
    return Rescaling.from_range(levels, 1, 1 + min(n_steps or 4, 4))
